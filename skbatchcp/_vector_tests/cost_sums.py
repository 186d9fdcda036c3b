"""Algorithm 2 of the paper, for a batch score that is a sum of item costs, such as "lrt".

A pool's slots (see `nulls/draws.py`) are assigned to its items in order of rising cost. A
higher cost then never helps a vector to pass, as long as every item stays in its pool. That
allows the bounds in `cost_bounds.py`, without which every vector would need its own test.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from .._calibration.pools import over_pools
from .._calibration.pvalues import ScoredRows
from .._utils import work
from .._utils.arrays import (
    Array,
    allocations_of,
    at_labels,
    chunks,
    distinct_rows,
    in_chunks,
    members_of_groups,
    n_vectors_in,
    places_in_runs,
    sorted_vectors_of,
)
from .._utils.constants import TIE_TOLERANCE
from .._utils.exact import draws_needed, permutation_pvalues
from .._utils.work import Budget
from .base import Pruning, Setting, VectorTest
from .cost_allocations import live_allocations
from .cost_bounds import MAX_ITEMS, PrefixBounds, highest_costs
from .nulls.cost_null import CostNull

_FEW_VECTORS = 500
# With more items for each pool, bounds under each allocation prune better.
_ITEMS_PER_POOL = 6
_MANY_CHOICES = 40  # See `walking_order`.


class CostSumTest(VectorTest):
    """The test for a sum of costs.

    With one pool, the test is monotone and needs no other bound. With several pools,
    prefixes are bounded by pool or by allocation, whichever prunes better at the size of
    the batch.
    """

    def __init__(self, setting: Setting, batch: ScoredRows) -> None:
        super().__init__(setting, batch)
        calibration, traits = self.calibration, self.combination.traits
        assert traits.item_costs is not None
        self._item_costs = traits.item_costs
        self._costs = self.costs_of(batch.proba)
        self.conformity = -self._costs
        self._n_draws, tolerance = setting.n_draws, calibration.tolerance(batch)
        arguments = self.n_items, self._n_draws, setting.workers, tolerance
        make = partial(CostNull, traits.item_costs, calibration, *arguments)
        self.null = null = calibration.cache.get((traits.kind, *arguments), make)
        self.draws_needed = self._needed = draws_needed(self._n_draws, setting.alpha)
        self._pools, self._n_pools = calibration.pool_of_class, len(calibration.pool_sizes)
        self.searches_pools_first = 1 < self._n_pools < self.n_classes
        self._has_sure_costs = self._n_pools > 1 and null.has_one_stack and self._needed > 0
        self.bound_steps = null.vector_steps
        self.pvalue_steps = null.vector_steps * min(self._n_pools, 2)
        self._row_cells = max(self.n_items, self._n_draws // 16)

    @cached_property
    def pruning(self) -> Pruning:
        """The best kind of bound that fits in memory for this size of batch."""
        if self._n_pools == 1:
            return Pruning.TIGHT
        has_tables = self.n_items <= MAX_ITEMS and self.null.has_tables and self._needed
        if has_tables and self.n_items <= _ITEMS_PER_POOL * self._n_pools:
            return Pruning.BY_POOL
        if self._allocations is not None:
            return Pruning.BY_ALLOCATION
        return Pruning.BY_POOL if has_tables else Pruning.NONE

    def passes(self, vectors: Array, budget: Budget) -> Array:
        """Accept a cheap vector by its total cost, and otherwise count the draws."""
        if len(vectors) <= 2 and self._has_sure_costs:
            totals = at_labels(self._costs, vectors).sum(axis=1).tolist()
            sure = (self.null.sure_cost(y, self._needed) for y in self._pools[vectors])
            if all(total <= cost for total, cost in zip(totals, sure, strict=True)):
                budget.spend(0)
                return np.ones(len(vectors), dtype=bool)
        return super().passes(vectors, budget)

    def costs_of(self, proba: Array) -> Array:
        """Return the cost of every label, in the shape of `proba`."""
        # The items of an empty pool are always drawn, so their cost never counts.
        return self._item_costs(proba) * (self.calibration.denominators > 1)

    def passes_with(self, costs: Array, pools: Array) -> Array:
        """Test vectors of any batch of this size, from their (N, m) costs and pools."""

        def of_rows(rows: slice) -> Array:
            return self._n_as_extreme(pools[rows], costs[rows], 1, Budget.unlimited())

        return in_chunks(of_rows, len(costs), self._n_draws // 4) >= self._needed

    def promising(self) -> Array | None:
        if not self._has_sure_costs or self.pruning is not Pruning.BY_POOL:
            return None
        costs = self.masked(self._costs, np.inf)
        least = costs.min(axis=1, keepdims=True)
        sure = self.null.sure_cost(self._pools[costs.argmin(axis=1)], self._needed)
        return costs <= least + max(sure - least.sum(), 0)

    def can_pass(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        """Test each prefix's own vector first, as that is cheaper than a bound."""
        if self.pruning in (Pruning.NONE, Pruning.TIGHT):
            return super().can_pass(vectors, fixed, budget)
        if fixed.all():  # The vector's own test follows.
            return np.ones(len(vectors), dtype=bool)
        is_live = self.passes(vectors, budget)
        in_doubt = ~is_live
        fixed = fixed if fixed.ndim == 1 else fixed[in_doubt]
        is_live[in_doubt] = super().can_pass(vectors[in_doubt], fixed, budget)
        return is_live

    def children_can_pass(
        self, prefixes: Array, fixed: Array, item: int, allowed: Array, budget: Budget
    ) -> Array:
        bounds = PrefixBounds(self.null, self._pool_costs(allowed), fixed, budget)
        new = self._pools[allowed[item]]
        return bounds.children_can_pass(self._pools[prefixes], item, new, self._needed)

    def viable(self, budget: Budget) -> Array:
        if self.pruning is not Pruning.BY_POOL:
            return super().viable(budget)
        budget.set_up(self.null.table_steps)
        viable, steps = self._screened
        budget.spend(steps)
        return viable.copy()

    def walking_order(self, allowed: Array) -> Array:
        """Fix the surest items first, unless some item has very many pools to choose from.

        Sure items keep the early levels narrow. But while an item with many choices is
        free, some pool gains from it in almost every draw, and the bounds prune little.
        `examples/benchmarks/likelihood_ratio.py` compares this rule with both orders.
        """
        if self.pruning is not Pruning.BY_POOL:
            return self.items
        costs = np.sort(np.where(allowed, self._costs, 1e9), axis=1)
        margins = costs[:, 1] - costs[:, 0]
        has_many_choices = allowed.sum(axis=1).max() > _MANY_CHOICES
        return (margins if has_many_choices else -margins).argsort(kind="stable")

    def with_level(self, pvalue: float) -> VectorTest:
        n_as_extreme = round(pvalue * (self._n_draws + 1)) - 1
        setting = replace(self.setting, alpha=Fraction(n_as_extreme, self._n_draws + 1))
        stricter = CostSumTest(setting, self.batch)
        stricter.mask = self.mask
        return stricter

    def _pool_costs(self, allowed: Array) -> Array:
        """Return each item's cheapest allowed cost in each pool, in shape (m, P)."""
        return over_pools(np.minimum, np.where(allowed, self._costs, np.inf), self._pools)

    @cached_property
    def _screened(self) -> tuple[Array, float]:
        """The viable labels, and the work that finding them took."""
        viable, budget = self.allowed(), Budget.full()
        start, n_vectors = budget.steps, n_vectors_in(viable)
        while True:
            costs = self._pool_costs(viable)
            highest = highest_costs(self.null, costs, self._needed, budget)
            viable &= self._costs <= highest[self._pools]
            before, n_vectors = n_vectors, n_vectors_in(viable)
            # Fewer labels tighten the bound, so a good round is worth another.
            if not _FEW_VECTORS < n_vectors < before / 2:
                return viable, start - budget.steps

    def _pvalues(self, vectors: Array, budget: Budget) -> Array:
        costs = at_labels(self._costs, vectors)
        counts = self._n_as_extreme(self._pools[vectors], costs, 1, budget)
        return permutation_pvalues(counts, self._n_draws, self.alpha_fraction)

    def _bounds(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        """Bound together the prefixes that fix the same items."""
        fixed = np.broadcast_to(fixed, vectors.shape)
        first, groups = distinct_rows(fixed)
        counts = np.empty(len(vectors), dtype=np.int64)
        for rows in members_of_groups(groups, len(first)):
            mask = fixed[rows[0]]
            if self.pruning is Pruning.BY_ALLOCATION:
                counts[rows] = self._by_allocation(vectors[rows], mask, budget)
                continue
            budget.set_up(self.null.table_steps)
            costs = self._pool_costs(self._screened[0])
            bounds = PrefixBounds(self.null, costs, mask, budget)
            counts[rows] = bounds.n_extreme(self._pools[vectors[rows]])
        return permutation_pvalues(counts, self._n_draws, self.alpha_fraction)

    def _by_allocation(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        """Bound the extreme draws of prefixes under each live allocation that they fit.

        The unfilled slots of a pool get its lowest costs among the free items.
        """
        allocations = self._allocations
        assert allocations is not None
        own_pools = self._pools[vectors[:, fixed]]
        own_costs = self._costs[self.items[fixed], vectors[:, fixed]]
        filled = allocations_of(own_pools, self._n_pools)
        cheapest = np.sort(self._least_costs[~fixed], axis=0)
        most = np.zeros(len(vectors), dtype=np.int64)
        budget.spend(len(vectors) * allocations.size + work.ROUND)
        for rows in chunks(len(vectors), len(allocations)):
            fits = np.ones((len(filled[rows]), len(allocations)), dtype=bool)
            for pool in np.flatnonzero(filled[rows].any(axis=0)):
                fits &= filled[rows, pool, None] <= allocations[:, pool]
            owners, choices = np.nonzero(fits)
            owners += rows.start
            budget.require(len(owners) * self.bound_steps)
            for pairs in chunks(len(owners), self._row_cells):
                some = owners[pairs]
                unfilled = allocations[choices[pairs]] - filled[some]
                free = sorted_vectors_of(unfilled, len(cheapest))
                costs = np.hstack([own_costs[some], cheapest[places_in_runs(free), free]])
                pools = np.hstack([own_pools[some], free])
                # A bound is summed in another order than a test, so it gets more room.
                np.maximum.at(most, some, self._n_as_extreme(pools, costs, 2, budget))
        return most

    def _n_as_extreme(self, pools: Array, costs: Array, room: int, budget: Budget) -> Array:
        """Count extreme draws from (N, m) pools and costs, with `room` tie tolerances."""
        if self._n_pools == 1:
            costs = np.sort(costs, axis=1)
        else:  # Complex numbers sort by their real part, and then by their imaginary part.
            pairs = np.sort(pools + 1j * costs, axis=1)
            pools, costs = pairs.real.astype(np.int64), pairs.imag
        return self.null.n_as_extreme(pools, costs * (1 - room * TIE_TOLERANCE), budget)

    @cached_property
    def _least_costs(self) -> Array:
        return over_pools(np.minimum, self._costs, self._pools)

    @cached_property
    def _allocations(self) -> Array | None:
        return live_allocations(self.null, np.sort(self._least_costs.T), self._needed)
