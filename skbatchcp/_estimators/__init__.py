"""The entry points: scikit-learn estimators, plain functions, and helpers for Pipelines.

Read `classifier.py` first, and then `base.py` for fitting and calibration. All entry points
calibrate through `calibrate.py`, and produce their results through `results.py`.
"""
