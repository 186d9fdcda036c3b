"""Storey's and the quantile form of Simes, compared with alpha."""

from fractions import Fraction
from functools import cached_property

import numpy as np

from .._core.arrays import Array, picked
from .._core.exact import as_typed
from .._core.storey import StoreyEstimate
from .steps import Estimates, StepTest


class StoreyTest(StepTest):
    """Where classes round lambda differently, bounds use the estimate's envelope."""

    @property
    def tight(self) -> bool:  # type: ignore[override]
        return not self._storey.depends_on_labels

    @cached_property
    def _storey(self) -> StoreyEstimate:
        calibration = self._calibration
        return StoreyEstimate(
            as_typed(self._combiner.lam),
            calibration.denominators,
            calibration.by_class,
            self.n_items,
        )

    def _estimates(self, ordered: Array, places: Array, vectors: Array | None) -> Estimates:
        storey = self._storey
        excess: Array | float
        if vectors is None or self.tight:
            n_low = (ordered < storey.cuts.min()).sum(axis=1)
            counts = 1 + self.n_items - np.append(0, places)[n_low]
            excess = storey.greatest_kappa_excess
        else:
            is_high = picked(self.item_pvalues, vectors) >= storey.cuts[vectors]
            counts = 1 + is_high.sum(axis=1)
            excess = storey.kappa_excess(vectors)

        def exceeds(row: int, bound: Fraction) -> bool:
            labels = None if vectors is None else vectors[row]
            return storey.kappa_exceeds(labels, bound / int(counts[row]))

        numerator, denominator = map(float, storey.least_kappa.as_integer_ratio())
        return Estimates(counts * numerator * excess, denominator, exceeds)


class QuantileTest(StepTest):
    """A quantile p-value of 1 gives an infinite estimate, and the vector passes."""

    def _estimates(self, ordered: Array, places: Array, vectors: Array | None) -> Estimates:
        place = self._combiner._place(self.n_items)
        quantiles = ordered[:, places.searchsorted(place)]
        ranks, sizes = self._fractions(quantiles)
        n_above = self.n_items - place + 1

        def exceeds(row: int, bound: Fraction) -> bool:
            return n_above > bound * (1 - self._exact(quantiles[row]))

        return Estimates(n_above * sizes, sizes - ranks, exceeds)
