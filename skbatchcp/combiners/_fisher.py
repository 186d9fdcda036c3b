"""Fisher's combination."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaincc, gammaln

from .._utils.arrays import Array
from .._utils.storage import stored
from .._vector_tests.traits import Labelling, Traits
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

    def _traits(self) -> Traits:
        return Traits(
            Fisher,
            statistic=self._statistic,
            comparable=self._comparable,
            is_log_sum=True,
            releases_gil=True,
            is_built_in=True,
        )

    def _statistic(self, ordered: Array, labelling: Labelling) -> Array:
        """Sum the logarithms of (..., m) p-values, which orders vectors as (15) does."""
        return np.log(ordered).sum(axis=-1)

    def _comparable(self, ordered: Array, labelling: Labelling) -> Array:
        """Return the chi-squared tail of (..., m) p-values, without underflow."""
        evidence = -self._statistic(ordered, labelling)
        return comparable_from_log(log_gamma_tail(ordered.shape[-1], evidence))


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
