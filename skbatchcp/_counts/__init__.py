"""Bounds on the class counts of a batch.

Read `count_bounds.py` first for the result, and `targets.py` for what is bounded.
`methods/` computes bounds from calibration rows, and `audit/` from a labelled sample of the
batch.
"""
