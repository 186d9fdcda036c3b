"""Conformal selection (Jin and Candes, 2023), and the drift test of confidences."""

import math
from fractions import Fraction

import numpy as np
from scipy.special import kolmogorov

from .._calibration.drift import LEAST_ITEMS
from .._utils.arrays import Array

# With fewer calibration codes than this over alpha, many bags have nothing accepted.
_CODES_PER_ALPHA = 5
# More codes are worth naming if they would accept this much more of a bag.
_WORTHWHILE_GAIN = 0.05
_MULTIPLES_TRIED = (1.5, 2, 3, 5, 10, 20)


def pvalue_numerators(wrong_confidences: Array, confidences: Array) -> Array:
    """Return 1 plus the number of misread calibration codes that are as confident."""
    return 1 + len(wrong_confidences) - np.sort(wrong_confidences).searchsorted(confidences)


def qvalues_of(numerators: Array, denominator: int) -> Array:
    """Return Benjamini and Hochberg's adjusted values of `numerators / denominator`.

    Each is one division of whole numbers, so one that equals alpha is never rounded over
    it.
    """
    order = np.argsort(numerators, kind="stable")
    ranks = np.arange(1, len(order) + 1)
    levels = (numerators[order] * len(order)) / (ranks * denominator)
    qvalues = np.empty(len(order))
    qvalues[order] = np.minimum.accumulate(levels[::-1])[::-1]
    return qvalues


def codes_advised(alpha: Fraction) -> int:
    return math.ceil(_CODES_PER_ALPHA / alpha)


def more_codes(
    numerators: Array, n_codes: int, alpha: Fraction
) -> tuple[int, float] | None:
    """Guess how many more calibration codes would help, and the share then accepted.

    The guess is that they are misread as those at hand are. All that shrinks is then the
    weight of the 1 in each p-value. None says that their number is not what limits.
    """
    error_rates = (np.sort(numerators) - 1) / n_codes
    shares = np.arange(1, len(numerators) + 1) / len(numerators)

    def share_with(size: float) -> float:
        pvalues = (1 + size * error_rates) / (1 + size)
        return float(shares[pvalues <= float(alpha) * shares].max(initial=0))

    least = codes_advised(alpha)
    sizes = [max(least, math.ceil(n_codes * multiple)) for multiple in _MULTIPLES_TRIED]
    now = share_with(n_codes)
    gain = share_with(sizes[-1]) - now
    if gain < _WORTHWHILE_GAIN:
        return None
    size = next(size for size in sizes if share_with(size) >= now + 0.75 * gain)
    return size - n_codes, share_with(size)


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
