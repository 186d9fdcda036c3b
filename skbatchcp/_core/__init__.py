"""Scores, conformal p-values and the small tools that every layer uses."""
