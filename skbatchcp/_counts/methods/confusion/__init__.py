"""Exact bounds from right and wrong predictions. The manual has the proofs."""

from .bounds import confusion_bounds

__all__ = ["confusion_bounds"]
