"""Any combiner, with thresholds calibrated by permutations."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache
from itertools import combinations, islice

import numpy as np

from .._core.arrays import Array, allocations_of, distinct_rows, members_of_groups
from .._core.budget import Budget, OverBudget
from .._core.calibration import Calibration
from .._core.exact import TIE_TOLERANCE, draws_needed, permutation_pvalues, raised
from .._core.scores import ScoredRows
from .._nulls.combiner_null import CombinerNull
from ..combiners import Combiner, QuantileSimes, Simes, StoreySimes
from ..combiners._base import is_built_in
from .of_pvalues import CombinerTest, Tally

# The shortcut keeps the floor for a count that has more allocations than this.
MAX_ALLOCATIONS_PER_COUNT = 5000


class PermutationTest(CombinerTest):
    """Each allocation has its own null, and bounds use the floor under all of them."""

    def __init__(
        self,
        combiner: Combiner,
        calibration: Calibration,
        batch: ScoredRows,
        alpha: Fraction,
        null: CombinerNull,
    ) -> None:
        super().__init__(combiner, calibration, batch, alpha)
        self._null = null
        self._needed = draws_needed(null.n_draws, alpha)
        self._has_one_null = len(calibration.pool_sizes) == 1
        self.accepts_all = self._needed == 0
        self.has_steps = is_built_in(combiner, Simes, StoreySimes, QuantileSimes)
        self.tight = self.prunes and self._has_one_null
        if not self._has_one_null:
            self.exact_steps += null.allocation_steps + 1e4

    def tally_can_pass(self, tally: Tally, budget: Budget) -> bool:
        if self.accepts_all:
            return True
        return bool(self._reach(tally) >= self._null.floor(budget)[self._needed - 1])

    def typical_slope(self, vectors: Array, budget: Budget) -> float:
        pvalues = self._picked(vectors, budget)
        m0 = self._statistics(pvalues, vectors) / Simes().combine(np.sort(pvalues))
        pools = self._calibration.pool_of_class[vectors[:1]]
        allocation = allocations_of(pools, len(self._calibration.pool_sizes))
        (null,) = self._null.of_allocations(allocation, budget)
        threshold = min(null[max(self._needed - 1, 0)], 1e12)
        return threshold / self.n_items / np.minimum(m0, 1e12).mean()

    def first_count(
        self,
        label: int,
        counts: range,
        tally_of: Callable[[int], Tally],
        budget: Budget,
    ) -> int | None:
        if self._has_one_null or self.accepts_all:
            return counts[0]

        @cache
        def reach(count: int) -> float:
            budget.spend(self.bound_steps + 1e5)
            return self._reach(tally_of(count))

        # Thresholds need not be monotone in the count, so this scans and never bisects.
        pending = self._allocations_with(label, counts)
        n_at_once, count = 4, counts[0]
        try:
            while some := list(islice(pending, n_at_once)):
                count = some[0][label]
                budget.spend(len(some) * (3e3 + 100 * self.n_classes))
                nulls = self._null.of_allocations(np.array(some), budget)
                for allocation, null in zip(some, nulls, strict=True):
                    count = allocation[label]
                    if reach(count) >= null[self._needed - 1]:
                        return count
                n_at_once += min(n_at_once // 2, 64)
        except OverBudget:
            return count
        return next(filter(self._has_too_many_allocations, counts), None)

    def _has_too_many_allocations(self, count: int) -> bool:
        n_bars = self.n_classes - 2
        return math.comb(self.n_items - count + n_bars, n_bars) > MAX_ALLOCATIONS_PER_COUNT

    def _allocations_with(self, label: int, counts: range) -> Iterator[list[int]]:
        n_bars = self.n_classes - 2
        for count in counts:
            if self._has_too_many_allocations(count):
                return
            n_places = self.n_items - count + n_bars
            for bars in combinations(range(n_places if n_bars else 0), n_bars):
                edges = zip((-1, *bars), (*bars, n_places), strict=True)
                others = [end - start - 1 for start, end in edges]
                yield [*others[:label], count, *others[label:]]

    def _reach(self, tally: Tally) -> float:
        return self._upper_statistics(tally.expanded()[None])[0]

    def _upper_statistics(self, pvalues: Array) -> Array:
        # A bound is summed in another order than what it bounds, so it gets more room.
        tolerance = TIE_TOLERANCE * (1 if self.tight else 2)
        return raised(self._statistics(pvalues, "upper"), tolerance)

    def _pvalues(self, vectors: Array, budget: Budget) -> Array:
        observed = raised(self._statistics(self._picked(vectors, budget), vectors))
        if self._has_one_null:
            return self._against_floor(observed, budget)
        first, groups = distinct_rows(np.sort(vectors, axis=1))
        budget.spend(300 * len(vectors) + (5e3 + 20 * self.n_classes) * len(first))
        allocations = allocations_of(vectors[first], self.n_classes)
        nulls = self._null.of_allocations(allocations, budget)
        n_as_extreme = np.empty(len(vectors), dtype=int)
        for rows, null in zip(members_of_groups(groups, len(first)), nulls, strict=True):
            n_as_extreme[rows] = null.searchsorted(observed[rows], side="right")
        return permutation_pvalues(n_as_extreme, self._null.n_draws, self.exact_alpha)

    def _bounds(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        upper = self._upper_statistics(self._picked(vectors, budget))
        return self._against_floor(upper, budget)

    def _against_floor(self, statistics: Array, budget: Budget) -> Array:
        n_as_extreme = self._null.floor(budget).searchsorted(statistics, side="right")
        return permutation_pvalues(n_as_extreme, self._null.n_draws, self.exact_alpha)
