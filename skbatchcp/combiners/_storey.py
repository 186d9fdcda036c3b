"""Simes' test with Storey's estimate of m0, as in equations (16) and (17) of the paper."""

from __future__ import annotations

from collections import Counter
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._calibration.pvalues import ScoredRows
from .._utils.arguments import check_share
from .._utils.arrays import Array, at_labels
from .._utils.exact import as_typed, floor_times
from .._utils.storage import stored
from .._vector_tests.base import Pruning, Setting
from .._vector_tests.simes_type import Estimates, SimesTest, SimesTypeTest, least_slope
from .._vector_tests.traits import Labelling, Traits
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

    def _traits(self) -> Traits:
        return Traits(
            StoreySimes,
            {"lam": self.lam},
            proven_under=("class", "pooled", "full"),
            statistic=self._statistic,
            is_simes_type=True,
            releases_gil=True,
            is_built_in=True,
        )

    def _statistic(self, ordered: Array, labelling: Labelling) -> Array:
        """Return the adaptive Simes statistic of sorted (..., m) p-values."""
        n_items, labels = ordered.shape[-1], labelling.labels
        if n_items == 1:
            return ordered[..., 0]
        estimate = StoreyEstimate(
            as_typed(self.lam), labelling.denominators, labelling.is_iid, n_items
        )
        excess: Array | float
        if not isinstance(labels, str):
            cuts, excess = estimate.cuts[labels], estimate.kappa_excess(labels)
        elif labels == "upper":
            cuts, excess = estimate.cuts.min(), estimate.greatest_kappa_excess
        else:
            cuts, excess = estimate.cuts.max(), 1.0
        n_high = (labelling.pvalues >= cuts).sum(axis=-1)
        m0 = float(estimate.least_kappa) * excess * (1 + n_high)
        return m0 * least_slope(ordered)


class StoreyEstimate:
    """Storey's estimate for m > 1, equation (16) of the paper.

    It is `kappa(y) * (1 + number of p-values at or above their class's cut)`. A class's
    *cut* is `lam` rounded down to a multiple of `1 / denominators[k]`, and `denominators`
    has shape (K,).
    """

    def __init__(
        self, lam: Fraction, denominators: Array, is_iid: bool, n_items: int
    ) -> None:
        self._n_items = n_items
        self._denominators = denominators
        self._numerators = floor_times(denominators, lam)
        self.cuts = self._numerators / denominators
        self._log_factors = -np.log1p(-self.cuts)
        # The iid form rounds the cut but not the factor in front.
        lowest = lam if is_iid else self._exact_cut(int(self.cuts.argmin()))
        self.least_kappa = 1 / (1 - lowest)
        self.depends_on_labels = bool(self.cuts.min() < self.cuts.max())

    def kappa_excess(self, labels: Array) -> Array:
        """Return `kappa(y) / least_kappa` for vectors of shape `(..., m)`."""
        excess = (self._log_factors - self._log_factors.min())[labels]
        return np.exp(np.sort(excess, axis=-1).sum(axis=-1) / (self._n_items - 1))

    @property
    def greatest_kappa_excess(self) -> float:
        spread = np.ptp(self._log_factors)
        return float(np.exp(spread * self._n_items / (self._n_items - 1)))

    def kappa_exceeds(self, labels: Array | None, bound: Fraction) -> bool:
        """Decide `kappa(y) > bound` exactly; with no labels, for the greatest kappa."""
        if labels is None:
            counts = {int(self.cuts.argmax()): self._n_items}
        else:
            counts = Counter(labels.tolist())
        raising = {k: n for k, n in counts.items() if self.cuts[k] > self.cuts.min()}
        if not raising:
            return self.least_kappa > bound
        if self._n_items > _MAX_EXACT_POWER:
            return True
        excess_power = Fraction(1)
        for label, count in raising.items():
            excess_power /= (self.least_kappa * (1 - self._exact_cut(label))) ** count
        return excess_power > (bound / self.least_kappa) ** (self._n_items - 1)

    def _exact_cut(self, label: int) -> Fraction:
        return Fraction(int(self._numerators[label]), int(self._denominators[label]))


class StoreyTest(SimesTypeTest):
    """The test of `StoreySimes`.

    If the classes have different cuts, the estimate depends on the labels, and bounds use
    its maximum over all labels.
    """

    @property
    def pruning(self) -> Pruning:
        if not self._storey.depends_on_labels:
            return Pruning.TIGHT
        return Pruning.LOOSE if self.combination.is_monotone else Pruning.NONE

    @cached_property
    def _storey(self) -> StoreyEstimate:
        calibration = self.calibration
        return StoreyEstimate(
            as_typed(self.combination.traits.parameters["lam"]),
            calibration.denominators,
            calibration.kind == "full",
            self.n_items,
        )

    def estimates(self, ordered: Array, places: Array, vectors: Array | None) -> Estimates:
        """Return Storey's estimates, or upper bounds on them if `vectors` is None."""
        storey = self._storey
        excess: Array | float
        if vectors is None or not storey.depends_on_labels:
            n_low = (ordered < storey.cuts.min()).sum(axis=1)
            counts = 1 + self.n_items - np.append(0, places)[n_low]
            excess = storey.greatest_kappa_excess
        else:
            is_high = at_labels(self.item_pvalues, vectors) >= storey.cuts[vectors]
            counts = 1 + is_high.sum(axis=1)
            excess = storey.kappa_excess(vectors)

        def exceeds(row: int, bound: Fraction) -> bool:
            labels = None if vectors is None else vectors[row]
            return storey.kappa_exceeds(labels, bound / int(counts[row]))

        numerator, denominator = map(float, storey.least_kappa.as_integer_ratio())
        return Estimates(counts * numerator * excess, denominator, exceeds)


def storey_test(setting: Setting, batch: ScoredRows) -> SimesTypeTest:
    """Return Storey's test, or Simes' test for one item, as kappa divides by m - 1."""
    return (StoreyTest if len(batch) > 1 else SimesTest)(setting, batch)
