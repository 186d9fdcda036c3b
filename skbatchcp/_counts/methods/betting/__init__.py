"""Betting bounds, which test whole count vectors. The manual has the proof."""

from .method import betting_bounds

__all__ = ["betting_bounds"]
