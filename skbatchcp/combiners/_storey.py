"""Simes' test with Storey's estimate of m0, as in equations (16) and (17) of the paper."""

from __future__ import annotations

from collections import Counter
from fractions import Fraction
from typing import Any

import numpy as np

from .._utils.arguments import check_share
from .._utils.arrays import Array
from .._utils.exact import as_typed, floor_times
from .._utils.storage import stored
from .._vector_tests.statistic import SortedPvalues, Statistic, least_slope
from ._base import Combiner, MonotoneAsWritten

# Above this power the exact comparison is slow, so a near tie keeps the vector instead.
_MAX_EXACT_POWER = 5000


@stored
class StoreySimes(Combiner):
    """Simes' combination with Storey's estimate of the number of correct labels.

    This is equation (13) of the paper with the estimate in equation (11), and Theorem 2.4
    gives its guarantee. In a set, `lam` is rounded down to the grid of each class's
    p-values, as in equation (16). A batch of one item gets Simes' test.

    Parameters
    ----------
    lam : float, default=0.5
        P-values at or above it count as right labels.
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" compares with alpha.

    See Also
    --------
    QuantileSimes : Another estimate of the number of right labels.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> from skbatchcp.combiners import StoreySimes
    >>> print(StoreySimes().combine([0.1, 0.2, 0.4, 0.4]))
    0.2
    """

    monotone = MonotoneAsWritten()

    def __init__(self, lam: float = 0.5, *, threshold: str = "auto") -> None:
        self.lam = lam
        self.threshold = threshold

    def combine(self, pvalues: Array) -> Array:
        """Return the combination, `lam` unrounded, for sorted p-values (..., m)."""
        pvalues, lam = np.asarray(pvalues), float(self.lam)
        if pvalues.shape[-1] == 1:
            return pvalues[..., 0]
        return (1 + (pvalues >= lam).sum(axis=-1)) / (1 - lam) * least_slope(pvalues)

    def _validate(self) -> None:
        super()._validate()
        check_share("lam", self.lam, 0.5)

    def _statistic(self) -> Statistic:
        return Statistic(
            StoreySimes,
            {"lam": self.lam},
            proven_under=("class", "pooled", "full"),
            of_sorted=self._of_sorted,
            exceeds=self._exceeds,
            reads_labels=lambda sizes: bool(
                np.ptp(floor_times(sizes, as_typed(self.lam)) / sizes)
            ),
            is_simes_type=True,
            is_built_in=True,
        )

    def _of_sorted(self, pvalues: SortedPvalues) -> Array:
        """Return the statistic with `lam` rounded for each class, as the tests need it."""
        if pvalues.places[-1] == 1:
            return pvalues.values[..., 0]
        estimate = StoreyEstimate(as_typed(self.lam), pvalues)
        return (
            estimate.kappa()
            * estimate.counts()
            * least_slope(pvalues.values, pvalues.places)
        )

    def _exceeds(self, pvalues: SortedPvalues, alpha: Fraction) -> bool:
        slope: Any = least_slope(pvalues.fractions(), pvalues.places)
        if pvalues.places[-1] == 1:
            return slope > alpha
        estimate = StoreyEstimate(as_typed(self.lam), pvalues)
        return estimate.kappa_exceeds(alpha / slope / int(estimate.counts()))


class StoreyEstimate:
    """Storey's estimate for m > 1, equation (16) of the paper.

    It is `kappa(y) * (1 + number of p-values at or above their class's cut)`. A class's
    *cut* is `lam` rounded down to a multiple of one over its denominator.
    """

    def __init__(self, lam: Fraction, pvalues: SortedPvalues) -> None:
        self._pvalues, self._labels = pvalues, pvalues.labels
        self._n_items = int(pvalues.places[-1])
        self._numerators = floor_times(pvalues.denominators, lam)
        self._cuts = self._numerators / pvalues.denominators
        if not np.ptp(self._cuts):
            self._labels = "upper"
        # The iid form rounds the cut but not the factor in front.
        lowest = lam if pvalues.is_iid else self._exact_cut(int(self._cuts.argmin()))
        self._least_kappa = 1 / (1 - lowest)

    def counts(self) -> Array:
        """Return 1 plus the number of high p-values of each vector."""
        pvalues = self._pvalues
        if not isinstance(self._labels, str):
            return 1 + (pvalues.unsorted >= self._cuts[self._labels]).sum(axis=-1)
        cut = self._cuts.min() if self._labels == "upper" else self._cuts.max()
        return 1 + (pvalues.values >= cut) @ np.diff(pvalues.places, prepend=0)

    def kappa(self) -> Array | float:
        logs = -np.log1p(-self._cuts)
        logs -= logs.min()
        if isinstance(self._labels, str):
            total = logs.max() * self._n_items * (self._labels == "upper")
        else:  # Sorted terms give the same sum for any order of the items.
            total = np.sort(logs[self._labels], axis=-1).sum(axis=-1)
        return float(self._least_kappa) * np.exp(total / (self._n_items - 1))

    def kappa_exceeds(self, bound: Fraction) -> bool:
        """Decide `kappa > bound` exactly, for one vector or for the upper bound."""
        if isinstance(self._labels, str):
            counts = {int(self._cuts.argmax()): self._n_items}
        else:
            counts = Counter(self._labels.tolist())
        raising = {k: n for k, n in counts.items() if self._cuts[k] > self._cuts.min()}
        if not raising:
            return self._least_kappa > bound
        if self._n_items > _MAX_EXACT_POWER:
            return True
        excess_power = Fraction(1)
        for label, count in raising.items():
            excess_power /= (self._least_kappa * (1 - self._exact_cut(label))) ** count
        return excess_power > (bound / self._least_kappa) ** (self._n_items - 1)

    def _exact_cut(self, label: int) -> Fraction:
        return Fraction(
            int(self._numerators[label]), int(self._pvalues.denominators[label])
        )
