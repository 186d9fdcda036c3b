"""Bounds on the number of wrong predictions among the most confident items of a batch.

`martingale.py` has the mathematics, and `result.py` has `ErrorBounds`.
"""
