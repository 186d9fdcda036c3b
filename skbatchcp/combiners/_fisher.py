"""Fisher's combination."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincc, gammaln

from .._utils.arrays import Array
from .._utils.storage import stored
from .._vector_tests.statistic import SortedPvalues, Statistic
from ._base import Combiner, MonotoneAsWritten, comparable_from_log


@stored
class Fisher(Combiner):
    """Fisher's combination, which accumulates weak evidence from many items.

    This is equation (15) of the paper.

    Parameters
    ----------
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" uses permutations. The chi-squared tail is not a valid p-value here, as
        the items share one calibration set, so "alpha" has no guarantee.

    See Also
    --------
    Simes : Better with a strong model.
    MinCombiner : Joins combiners in one test.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> from skbatchcp.combiners import Fisher
    >>> print(Fisher().combine([0.1, 0.1]).round(3))
    0.056
    """

    monotone = MonotoneAsWritten()

    def combine(self, pvalues: Array) -> Array:
        """Return the chi-squared tail at ``-2 * sum(log(p))``, for shape (..., m)."""
        return gammaincc(np.shape(pvalues)[-1], -np.log(pvalues).sum(axis=-1))

    def _statistic(self) -> Statistic:
        return Statistic(
            Fisher,
            of_sorted=_log_sum,
            comparable=_comparable,
            is_log_sum=True,
            is_built_in=True,
        )


def _log_sum(pvalues: SortedPvalues) -> Array:
    """Sum the logarithms of the p-values, which orders vectors as equation (15) does."""
    logs = np.log(pvalues.values)
    if pvalues.places[-1] > len(pvalues.places):
        logs *= np.diff(pvalues.places, prepend=0)
    return logs.sum(axis=-1)


def _comparable(pvalues: SortedPvalues) -> Array:
    """Return the chi-squared tail, without underflow."""
    return comparable_from_log(log_gamma_tail(pvalues.places[-1], -_log_sum(pvalues)))


def log_gamma_tail(shape: int, points: Array) -> Array:
    """Return `log(gammaincc(shape, points))`, also where the tail underflows."""
    tails = gammaincc(shape, points)
    is_far = tails < 1e-280
    logs = np.log(np.where(is_far, 1, tails))
    if is_far.any():
        # The tail is a Poisson sum; add its terms from the largest down.
        far = points[is_far]
        term, total = np.ones_like(far), np.ones_like(far)
        for factor in range(shape - 1, 0, -1):
            term *= factor / far
            total += term
            if term.max() < 1e-18:
                break
        logs[is_far] = (shape - 1) * np.log(far) - far - gammaln(shape) + np.log(total)
    return logs
