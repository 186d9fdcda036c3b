"""The test for any combiner, with thresholds from permutations.

This is Algorithm 1 of the paper, or Algorithm 5 with one pool. Theorem 2.5 gives the
guarantee.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import combinations, islice

import numpy as np

from .._calibration.pools import over_pools
from .._calibration.pvalues import ScoredRows
from .._utils import work
from .._utils.arrays import Array, allocations_of, distinct_rows, members_of_groups
from .._utils.constants import MAX_ALLOCATIONS_PER_COUNT, TIE_TOLERANCE
from .._utils.exact import draws_needed, permutation_pvalues, raised_for_ties
from .._utils.work import Budget, OverBudget
from .base import Pruning, Setting
from .nulls.combiner_null import CombinerNull
from .of_pvalues import CombinerTest, Tally
from .simes_type import least_slope


class PermutationTest(CombinerTest):
    """A test in which each allocation has its own null distribution.

    The bounds use a floor that lies below all those distributions.
    """

    def __init__(self, setting: Setting, batch: ScoredRows) -> None:
        super().__init__(setting, batch)
        calibration, sizes = self.calibration, (self.n_items, setting.n_draws)
        make = partial(CombinerNull, self.combination, calibration, *sizes, setting.workers)
        self.null = null = setting.cache.get(self.n_items, make)
        self.draws_needed = self._needed = draws_needed(null.n_draws, setting.alpha)
        self._pools, self._n_pools = calibration.pool_of_class, len(calibration.pool_sizes)
        self._has_one_null = self._n_pools == 1
        self.is_simes_type = self.combination.traits.is_simes_type
        if not self._has_one_null:
            self.pvalue_steps += null.allocation_steps + work.SEARCH_NULL

    @property
    def pruning(self) -> Pruning:
        if not self.combination.is_monotone:
            return Pruning.NONE
        return Pruning.TIGHT if self._has_one_null else Pruning.LOOSE

    def tally_can_pass(self, tally: Tally, budget: Budget) -> bool:
        if self.accepts_all:
            return True
        return bool(self._reach(tally) >= self.null.floor(budget)[self._needed - 1])

    def can_pass_with(self, pvalues: Array) -> Array:
        """Do `can_pass` from the (N, m) p-values of vectors of any batch of this size."""
        floor = self.null.floor(Budget.unlimited())
        return self._upper_statistics(pvalues) >= floor[self._needed - 1]

    def passes_with(self, pvalues: Array, vectors: Array) -> Array:
        """Do `passes` from the (N, m) p-values and labels of any batch of this size."""
        observed = raised_for_ties(self.statistics(pvalues, vectors))
        if self._has_one_null:
            return observed >= self.null.floor(Budget.unlimited())[self._needed - 1]
        return observed >= self.null.thresholds(self._pools[vectors], self._needed)

    def typical_slope(self, vectors: Array, budget: Budget) -> float:
        pvalues = self.vector_pvalues(vectors, budget)
        simes = self.n_items * least_slope(np.sort(pvalues))
        m0 = self.statistics(pvalues, vectors) / simes
        allocation = allocations_of(self._pools[vectors[:1]], self._n_pools)
        (null,) = self.null.of_allocations(allocation, budget)
        threshold = min(null[max(self._needed - 1, 0)], 1e12)
        return threshold / self.n_items / np.minimum(m0, 1e12).mean()

    def first_count(
        self, inside: Array, counts: range, tally_of: Callable[[int], Tally], budget: Budget
    ) -> int | None:
        """Scan the allocations of each count, as in Algorithm 4 of the paper."""
        if self._has_one_null or self.accepts_all:
            return counts[0]

        @cache
        def reach(count: int) -> float:
            budget.spend(self.bound_steps + work.ROUND)
            return self._reach(tally_of(count))

        # Thresholds need not be monotone in the count, so this scans and never bisects.
        pending = self._allocations_with(inside, counts)
        n_at_once, count = 4, counts[0]
        try:
            while some := list(islice(pending, n_at_once)):
                count = some[0][0]
                budget.spend(len(some) * work.scan_allocation(self.n_classes))
                by_pool = over_pools(np.add, np.array([h for _, h in some]), self._pools)
                nulls = self.null.of_allocations(by_pool, budget)
                for (count, _), null in zip(some, nulls, strict=True):
                    if reach(count) >= null[self._needed - 1]:
                        return count
                n_at_once += min(n_at_once // 2, 64)
        except OverBudget:
            return count
        return next(filter(partial(self._has_too_many_allocations, inside), counts), None)

    def _has_too_many_allocations(self, inside: Array, count: int) -> bool:
        """Tell whether too many allocations put `count` items into a (K,) mask."""
        n_in, n_out = int(inside.sum()), int((~inside).sum())
        n_ways = math.comb(count + n_in - 1, n_in - 1)
        n_ways *= math.comb(self.n_items - count + n_out - 1, n_out - 1)
        return n_ways > MAX_ALLOCATIONS_PER_COUNT

    def _allocations_with(
        self, inside: Array, counts: range
    ) -> Iterator[tuple[int, Array]]:
        """Yield each count with its (K,) allocations, until a count has too many.

        An allocation has that many items among the classes of the (K,) mask `inside`.
        """
        places = np.argsort(~inside, kind="stable").argsort()
        n_inside = int(inside.sum())
        for count in counts:
            if self._has_too_many_allocations(inside, count):
                return
            for own in _splits(count, n_inside):
                for others in _splits(self.n_items - count, self.n_classes - n_inside):
                    yield count, np.array(own + others)[places]

    def _reach(self, tally: Tally) -> float:
        """Return an upper bound on the statistic of any vector with these p-values."""
        return self._upper_statistics(tally.expanded()[None])[0]

    def _upper_statistics(self, pvalues: Array) -> Array:
        # A bound is summed in another order than what it bounds, so it gets more room.
        tolerance = TIE_TOLERANCE * (1 if self.pruning is Pruning.TIGHT else 2)
        return raised_for_ties(self.statistics(pvalues, "upper"), tolerance)

    def _pvalues(self, vectors: Array, budget: Budget) -> Array:
        """Rank each vector's statistic in the null distribution of its allocation."""
        observed = raised_for_ties(
            self.statistics(self.vector_pvalues(vectors, budget), vectors)
        )
        if self._has_one_null:
            return self._against_floor(observed, budget)
        pools = self._pools.astype(vectors.dtype)[vectors]
        first, groups = distinct_rows(np.sort(pools, axis=1))
        budget.spend(work.find_nulls(len(vectors), len(first), self._n_pools))
        allocations = allocations_of(pools[first], self._n_pools)
        nulls = self.null.of_allocations(allocations, budget)
        n_as_extreme = np.empty(len(vectors), dtype=np.int64)
        for rows, null in zip(members_of_groups(groups, len(first)), nulls, strict=True):
            n_as_extreme[rows] = null.searchsorted(observed[rows], side="right")
        return permutation_pvalues(n_as_extreme, self.null.n_draws, self.alpha_fraction)

    def _bounds(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        """Rank an upper bound on each statistic in the floor."""
        upper = self._upper_statistics(self.vector_pvalues(vectors, budget))
        return self._against_floor(upper, budget)

    def _against_floor(self, statistics: Array, budget: Budget) -> Array:
        """Return the (N,) p-values of statistics, with the floor as their null."""
        n_as_extreme = self.null.floor(budget).searchsorted(statistics, side="right")
        return permutation_pvalues(n_as_extreme, self.null.n_draws, self.alpha_fraction)


def _splits(total: int, n_parts: int) -> Iterator[list[int]]:
    """Yield every way to share `total` items among some classes."""
    n_places = total + n_parts - 1
    for bars in combinations(range(n_places if n_parts > 1 else 0), n_parts - 1):
        edges = zip((-1, *bars), (*bars, n_places), strict=True)
        yield [end - start - 1 for start, end in edges]
