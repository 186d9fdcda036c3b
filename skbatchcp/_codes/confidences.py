"""The test for drift in a bag of codes: Kolmogorov and Smirnov's, on the confidences."""

import math

import numpy as np
from scipy.special import kolmogorov

from .._calibration.drift import LEAST_ITEMS
from .._utils.arrays import Array


def confidence_pvalue(of_calibration: Array, of_bag: Array, slack: float) -> float:
    """Values within `slack` are ties, or a model's last bits would look like drift."""
    sizes = len(of_calibration), len(of_bag)
    if min(sizes) < LEAST_ITEMS:
        return math.nan
    first, second = np.sort(of_calibration), np.sort(of_bag)
    distance = max(_lead(first, second, slack), _lead(second, first, slack))
    root = math.sqrt(math.prod(sizes) / sum(sizes))
    return float(kolmogorov(root * distance))


def _lead(values: Array, others: Array, slack: float) -> float:
    """Return how far the distribution function of `values` ever lies above the others'."""
    own = np.arange(1, len(values) + 1) / len(values)
    return float((own - others.searchsorted(values + slack, "right") / len(others)).max())
