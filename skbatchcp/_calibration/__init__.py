"""The calibration rows: their scores, conformal p-values, pools, and the drift check.

Read `pvalues.py` first. It defines `Calibration`, which everything else is built on.
"""
