"""Betting bounds, which test whole count vectors. The manual has the proof."""
