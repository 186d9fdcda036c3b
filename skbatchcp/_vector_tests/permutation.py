"""The test for any combiner, with thresholds from permutations.

This is Algorithm 1 of the paper, or Algorithm 5 with one pool. Theorem 2.5 gives the
guarantee.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import combinations, islice
from typing import Any

import numpy as np

from .._calibration.pools import over_pools
from .._utils.arrays import Array, allocations_of, distinct_rows, members_of_groups
from .._utils.constants import MAX_ALLOCATIONS_PER_COUNT, TIE_TOLERANCE
from .._utils.exact import permutation_pvalues, raised_for_ties
from .._utils.work import Budget, OverBudget
from .nulls.combiner_null import CombinerNull
from .of_pvalues import CombinerTest, Tally
from .statistic import SortedPvalues


class PermutationTest(CombinerTest):
    """A test in which each allocation has its own null distribution.

    The bounds use the *lowest null*, which lies below all those distributions.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        options = self.n_items, self.n_draws, self.procedure.workers
        make = partial(CombinerNull, self.statistic, self.calibration, *options)
        self.null = self.procedure.cache.get(self.n_items, make)
        self._pools, self._n_pools = (
            self.calibration.pool_of_class,
            len(self.calibration.pool_sizes),
        )
        self.is_tight = self.is_monotone and self._n_pools == 1

    @property
    def vector_work(self) -> float:
        return super().vector_work + (self._n_pools > 1) * self.null.work / self.n_items

    def first_count(
        self, inside: Array, counts: range, tally_of: Callable[[int], Tally], budget: Budget
    ) -> int | None:
        """Scan the allocations of each count, as in Algorithm 4 of the paper."""
        if self._n_pools == 1 or self.accepts_all:
            return counts[0]

        @cache
        def reach(count: int) -> float:
            tally = tally_of(count)
            budget.spend(
                len(tally[0]) if self.statistic.of_sorted else self.n_items, self.work
            )
            return self._highest(self._of_tally(tally))[0]

        # Thresholds need not be monotone in the count, so this scans and never bisects.
        pending = self._allocations_with(inside, counts)
        n_at_once, count = (
            4 if self.null.is_quick or not self.statistic.is_log_sum else 256,
            counts[0],
        )
        try:
            while some := list(islice(pending, n_at_once)):
                count = some[0][0]
                budget.spend(len(some) * (30 + self.n_classes), 200)
                by_pool = over_pools(np.add, np.array([h for _, h in some]), self._pools)
                nulls = self.null.of_allocations(by_pool, budget)
                for (count, _), null in zip(some, nulls, strict=True):
                    if reach(count) >= null[self.n_needed - 1]:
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

    def _pvalues(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        """Rank each vector's statistic in the null distribution of its allocation."""
        observed, (allocations, groups) = (
            self._observed(vectors, owners),
            self._grouped(vectors, budget),
        )
        nulls = self.null.of_allocations(allocations, budget)
        n_as_extreme = np.empty(len(vectors), dtype=np.int64)
        for rows, null in zip(
            members_of_groups(groups, len(allocations)), nulls, strict=True
        ):
            n_as_extreme[rows] = null.searchsorted(observed[rows], side="right")
        return permutation_pvalues(n_as_extreme, self.n_draws, self.alpha_fraction)

    def _passes(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        return self._observed(vectors, owners) >= self._thresholds(vectors, budget)

    def _thresholds(self, vectors: Array, budget: Budget) -> Array:
        if self.accepts_all:
            return np.full(len(vectors), -np.inf)
        allocations, groups = self._grouped(vectors, budget)
        return self.null.thresholds(allocations, self.n_needed, budget)[groups]

    def _reaches(self, pvalues: SortedPvalues, budget: Budget) -> Array:
        lowest = (
            -np.inf if self.accepts_all else self.null.lowest(budget)[self.n_needed - 1]
        )
        return self._highest(pvalues) >= lowest

    def _observed(self, vectors: Array, owners: Array) -> Array:
        return raised_for_ties(self.statistic.value(self._sorted(vectors, owners, vectors)))

    def _highest(self, pvalues: SortedPvalues) -> Array:
        # A bound is summed in another order than what it bounds, so it gets more room.
        return raised_for_ties(
            self.statistic.value(pvalues), TIE_TOLERANCE * (1 if self.is_tight else 2)
        )

    def _grouped(self, vectors: Array, budget: Budget) -> tuple[Array, Array]:
        """Return the distinct allocations over pools, and each vector's index in them."""
        if self._n_pools == 1:
            return np.array([[self.n_items]]), np.zeros(len(vectors), dtype=int)
        pools = self._pools.astype(vectors.dtype)[vectors]
        first, groups = distinct_rows(np.sort(pools, axis=1))
        budget.spend(vectors.size + len(first) * (50 + self._n_pools), 30)
        return allocations_of(pools[first], self._n_pools), groups


def _splits(total: int, n_parts: int) -> Iterator[list[int]]:
    """Yield every way to share `total` items among some classes."""
    n_places = total + n_parts - 1
    for bars in combinations(range(n_places if n_parts > 1 else 0), n_parts - 1):
        edges = zip((-1, *bars), (*bars, n_places), strict=True)
        yield [end - start - 1 for start, end in edges]
