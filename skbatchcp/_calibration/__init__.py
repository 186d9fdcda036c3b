"""The calibration rows: scores, p-values, the mix of classes, and the drift check."""
