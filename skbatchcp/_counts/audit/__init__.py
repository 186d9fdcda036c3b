"""Bounds from the true labels of a uniform random sample. The manual has the proof."""
