"""Bonferroni, Simes, and Simes with a user's estimate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._utils.arguments import check_returned
from .._utils.arrays import Array
from .._utils.storage import stored
from .._vector_tests.statistic import Statistic, least_slope
from ._base import Combiner, MonotoneAsWritten


@stored
class Bonferroni(Combiner):
    """Bonferroni's combination: m times the smallest p-value.

    Its set is a product of per-item sets at level ``alpha / m``, as in equations (6) and
    (7) of the paper.

    Parameters
    ----------
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" compares with alpha.

    See Also
    --------
    Simes : Never gives a larger set.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> from skbatchcp.combiners import Bonferroni
    >>> print(Bonferroni().combine([0.25, 0.3]))
    0.5
    """

    monotone = MonotoneAsWritten()

    def combine(self, pvalues: Array) -> Array:
        """Return ``m * p_(1)`` for sorted p-values of shape (..., m)."""
        pvalues = np.asarray(pvalues)
        return pvalues.shape[-1] * pvalues[..., 0]

    def _statistic(self) -> Statistic:
        return Statistic(
            Bonferroni,
            proven_under=("class", "pooled", "full"),
            has_levels=True,
            is_built_in=True,
        )


@stored
class Simes(Combiner):
    """Simes' combination, whose set always lies inside Bonferroni's.

    This is equation (9) of the paper, and Theorem 2.2 gives its guarantee.

    Parameters
    ----------
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" compares with alpha.

    See Also
    --------
    StoreySimes, QuantileSimes, AdaptiveSimes : Its adaptive forms.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> from skbatchcp.combiners import Simes
    >>> print(Simes().combine([0.25, 0.3]))
    0.3
    """

    monotone = MonotoneAsWritten()

    def combine(self, pvalues: Array) -> Array:
        """Return the least ``m * p_(l) / l``, for sorted p-values of shape (..., m)."""
        return np.shape(pvalues)[-1] * least_slope(pvalues)

    def _statistic(self) -> Statistic:
        return Statistic(
            Simes,
            proven_under=("class", "pooled", "full"),
            is_simes_type=True,
            has_levels=True,
            is_built_in=True,
        )


@stored
class AdaptiveSimes(Combiner):
    """Simes' combination with your own estimate of the number of correct labels.

    This is equation (13) of the paper. The quantity to estimate is m0, in equation (10).

    Parameters
    ----------
    m0 : callable or list of callables
        Each maps sorted p-values of shape (..., m) to estimates of shape (...). The
        smallest estimate is used.
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" uses permutations.
    monotone : bool, default=False
        Declares that no estimate decreases when a p-value increases. That enables the
        pruned search and the shortcut for count bounds.

    See Also
    --------
    StoreySimes, QuantileSimes : Built-in estimates of the number of right labels.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> import numpy as np
    >>> from skbatchcp.combiners import AdaptiveSimes
    >>> combiner = AdaptiveSimes(lambda p: 1 + 2 * p.sum(axis=-1), monotone=True)
    >>> print(combiner.combine(np.array([0.25, 0.75])))
    0.75
    """

    def __init__(
        self,
        m0: Callable[[Array], Any] | Sequence[Callable[[Array], Any]],
        *,
        threshold: str = "auto",
        monotone: bool = False,
    ) -> None:
        self.m0 = m0
        self.threshold = threshold
        self.monotone = monotone

    def combine(self, pvalues: Array) -> Array:
        """Return the least ``m0 * p_(l) / l`` for sorted p-values of shape (..., m)."""
        pvalues = np.asarray(pvalues)
        estimates = [
            check_returned("The m0 callable", m0(pvalues.copy()), pvalues.shape[:-1])
            for m0 in self._estimators()
        ]
        smallest = np.min(estimates, axis=0)
        if np.any(smallest < 0):
            raise ValueError(
                "The m0 callable returned a negative number. It estimates a count of "
                "items, so return 0 or more."
            )
        return smallest * least_slope(pvalues)

    def _estimators(self) -> list[Any]:
        return list(self.m0) if isinstance(self.m0, list | tuple) else [self.m0]

    def _validate(self) -> None:
        super()._validate()
        if not self._estimators() or not all(map(callable, self._estimators())):
            raise ValueError(
                f"m0 must be a callable or a non-empty list of them; got {self.m0!r}."
            )

    def _statistic(self) -> Statistic:
        return Statistic(AdaptiveSimes, is_monotone=bool(type(self).monotone))
