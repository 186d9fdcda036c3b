"""Simes and Bonferroni, whose verdicts need whole numbers alone."""

from functools import cached_property

import numpy as np

from .._utils import work
from .._utils.arrays import Array, at_labels, in_chunks, index_dtype
from .._utils.budget import Budget
from .ladder import Estimates, LadderTest


class SimesTest(LadderTest):
    """A label's *level* is the least l with `p <= alpha * l / m`, or m + 1.

    A vector passes when, for every l, fewer than l of its levels are at most l.
    """

    def passes(self, vectors: Array, budget: Budget) -> Array:
        budget.spend(len(vectors) * work.simes_verdict(self.n_items))

        def of_rows(rows: slice) -> Array:
            levels = at_labels(self._levels, vectors[rows])
            levels.sort(axis=1)
            return np.asarray((levels > self._places).all(axis=1))

        return in_chunks(of_rows, len(vectors), self.n_items)

    def viable(self, budget: Budget) -> Array:
        budget.spend(work.SIMES_LEVEL * self._levels.size)
        levels = self.masked(self._levels, 0)
        best = levels.max(axis=1)
        n_low = np.bincount(best, minlength=self.n_items + 1).cumsum()
        room = self.items - n_low[1 : self.n_items + 1]
        if room.min() < 0:
            return np.zeros(self._levels.shape, dtype=bool)
        # A label may not take its item down across a level that has no room left.
        n_full_below = np.zeros(self.n_items + 2, dtype=np.int32)
        (room == 0).cumsum(out=n_full_below[2:])
        viable = n_full_below.take(levels) == n_full_below.take(best)[:, None]
        return viable if self.mask is None else viable & self.mask

    def verdict_keys(self) -> Array:
        return self._levels

    @cached_property
    def _places(self) -> Array:
        return (self.items + 1).astype(self._levels.dtype)

    @cached_property
    def _levels(self) -> Array:
        numerator, denominator = self.alpha_fraction.as_integer_ratio()
        ranks, sizes = self._ranks, self.calibration.denominators
        if self.n_items * denominator * (len(self.calibration.labels) + 1) >= 2**62:
            ranks, sizes = ranks.astype(object), sizes.astype(object)
        levels = -(ranks * (-self.n_items * denominator) // (sizes * numerator))
        return self._capped(levels).astype(index_dtype(self.n_items + 1), order="C")

    def _capped(self, levels: Array) -> Array:
        return np.minimum(levels, self.n_items + 1)

    def estimates(self, ordered: Array, places: Array, vectors: Array | None) -> Estimates:
        m0 = np.full(len(ordered), float(self.n_items))
        return Estimates(m0, 1.0, lambda row, bound: self.n_items > bound)


class BonferroniTest(SimesTest):
    """Simes' test with its first rung alone."""

    is_ladder = False

    def _capped(self, levels: Array) -> Array:
        return np.where(levels > 1, self.n_items + 1, 1)

    def _divisors(self, places: Array) -> Array:
        return np.ones_like(places)
