"""From probabilities to scores to conformal p-values."""
