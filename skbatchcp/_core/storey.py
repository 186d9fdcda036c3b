"""Storey's estimate of m0 in the general form of the paper's appendix."""

from collections import Counter
from fractions import Fraction

import numpy as np

from .arrays import Array
from .exact import floor_times

# Past this power the exact comparison is slow, and a near tie keeps the vector.
_MAX_EXACT_POWER = 5000


class StoreyEstimate:
    """`kappa(y) * (1 + number of p-values at or above their class's cut)`, for m > 1."""

    def __init__(
        self, lam: Fraction, denominators: Array, by_class: bool, n_items: int
    ) -> None:
        self._n_items = n_items
        self._denominators = denominators
        self._numerators = floor_times(denominators, lam)
        self.cuts = self._numerators / denominators
        self._log_factors = -np.log1p(-self.cuts)
        # The iid form rounds the cut but not the factor in front.
        lowest = self._exact_cut(int(self.cuts.argmin())) if by_class else lam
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
