"""Bounds on the class counts of a batch."""
