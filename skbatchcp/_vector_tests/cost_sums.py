"""The paper's batch-score test, for scores that are sums of item costs.

A pool's slots go to its items from cheapest to dearest. A higher cost then never helps a
vector, as long as the allocation stays the same.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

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
from .cost_bounds import (
    MAX_ITEMS,
    is_one_block,
    live_allocations,
    most_extreme,
    viable_labels,
)
from .nulls.cost_null import CostNull

_FEW_VECTORS = 500
# With more, allocations are few, and bounding under each of them prunes better.
_ITEMS_PER_CLASS = 3
# With more, the live allocations are too many to be worth looking for.
_FEW_CLASSES = 100


class CostSumTest(VectorTest):
    """With one pool the test is monotone. Otherwise bounds go by class or allocation."""

    def __init__(self, setting: Setting, batch: ScoredRows) -> None:
        super().__init__(setting, batch)
        calibration = self.calibration
        traits = self.combination.traits
        assert traits.item_costs is not None
        self._item_costs = traits.item_costs
        self._costs = self.costs_of(batch.proba)
        self.conformity = -self._costs
        arguments = (
            self.n_items,
            setting.n_draws,
            setting.workers,
            calibration.tolerance(batch),
        )
        make = partial(CostNull, traits.item_costs, calibration, *arguments)
        self.null = null = calibration.cache.get((traits.kind, *arguments), make)
        self._n_draws = setting.n_draws
        self.draws_needed = self._needed = draws_needed(self._n_draws, setting.alpha)
        self._has_one_pool = len(calibration.pool_sizes) == 1
        self._can_bound_by_class = (
            self.n_items <= min(MAX_ITEMS, _ITEMS_PER_CLASS * self.n_classes)
            and null.pools_per_block > 0
            and not self._has_one_pool
            and not self.accepts_all
        )
        #: Whether all the tables are at hand, so that short cuts through them pay.
        self._is_tabulated = self._can_bound_by_class and is_one_block(null)
        self.bound_steps = null.vector_steps
        self.pvalue_steps = null.vector_steps * (1 if self._has_one_pool else 2)
        self._row_cells = max(self.n_items, self._n_draws // 16)

    @cached_property
    def pruning(self) -> Pruning:
        if self._has_one_pool:
            return Pruning.TIGHT
        has_many_classes = self.n_classes > _FEW_CLASSES
        if self._is_tabulated or (self._can_bound_by_class and has_many_classes):
            return Pruning.BY_CLASS
        if self._allocations is not None:
            return Pruning.BY_ALLOCATION
        return Pruning.BY_CLASS if self._can_bound_by_class else Pruning.NONE

    def passes(self, vectors: Array, budget: Budget) -> Array:
        if len(vectors) <= 2 and self._is_tabulated:
            totals = at_labels(self._costs, vectors).sum(axis=1).tolist()
            if all(
                total <= self.null.sure_cost(y, self._needed)
                for y, total in zip(vectors, totals, strict=True)
            ):
                budget.spend(0)
                return np.ones(len(vectors), dtype=bool)
        return super().passes(vectors, budget)

    def costs_of(self, proba: Array) -> Array:
        # The items of an empty pool are always drawn, so their cost never counts.
        return self._item_costs(proba) * (self.calibration.denominators > 1)

    def passes_with(self, costs: Array, pools: Array) -> Array:
        """`passes` from vectors' costs and pools, in any batch of this size."""
        order = np.lexsort((costs, pools), axis=1)
        costs, pools = (np.take_along_axis(one, order, axis=1) for one in (costs, pools))

        def of_rows(rows: slice) -> Array:
            return self.null.n_as_extreme(
                pools[rows], costs[rows], TIE_TOLERANCE, Budget.unlimited()
            )

        return in_chunks(of_rows, len(costs), self._n_draws // 4) >= self._needed

    def promising(self) -> Array | None:
        if not self._is_tabulated:
            return None
        costs = self.masked(self._costs, np.inf)
        least = costs.min(axis=1, keepdims=True)
        spare = self.null.sure_cost(costs.argmin(axis=1), self._needed) - least.sum()
        return costs <= least + max(spare, 0)

    def can_pass(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        """A prefix whose own vector passes needs no bound, which costs many tests."""
        if self.pruning in (Pruning.NONE, Pruning.TIGHT):
            return super().can_pass(vectors, fixed, budget)
        if fixed.all():  # The vector's own test follows.
            return np.ones(len(vectors), dtype=bool)
        is_live = self.passes(vectors, budget)
        in_doubt = ~is_live
        fixed = fixed if fixed.ndim == 1 else fixed[in_doubt]
        is_live[in_doubt] = super().can_pass(vectors[in_doubt], fixed, budget)
        return is_live

    def viable(self, budget: Budget) -> Array:
        if self.pruning is not Pruning.BY_CLASS:
            return super().viable(budget)
        viable, steps = self._screened_within(budget)
        budget.spend(steps)
        return viable.copy()

    def walking_order(self, allowed: Array) -> Array:
        if self.pruning is not Pruning.BY_CLASS or self.n_classes == 1:
            return self.items
        # Bounds are loose while uncertain items are free.
        costs = np.sort(np.where(allowed, self._costs, 1e9), axis=1)
        return (costs[:, 1] - costs[:, 0]).argsort(kind="stable")

    def with_level(self, pvalue: float) -> VectorTest:
        n_as_extreme = round(pvalue * (self._n_draws + 1)) - 1
        setting = replace(self.setting, alpha=Fraction(n_as_extreme, self._n_draws + 1))
        stricter = CostSumTest(setting, self.batch)
        stricter.mask = self.mask
        return stricter

    def _screened_within(self, budget: Budget) -> tuple[Array, float]:
        if not self._is_tabulated:
            budget.set_up(self.null.table_steps)
        return self._screened

    @cached_property
    def _screened(self) -> tuple[Array, float]:
        """The viable labels, and the work that they took."""
        viable, budget = self.allowed(), Budget.full()
        start, n_vectors = budget.steps, n_vectors_in(viable)
        while True:
            viable = viable_labels(self.null, self._costs, viable, self._needed, budget)
            before, n_vectors = n_vectors, n_vectors_in(viable)
            # Fewer labels tighten the bound, so a good round is worth another.
            if not _FEW_VECTORS < n_vectors < before / 2:
                return viable, start - budget.steps

    def _pvalues(self, vectors: Array, budget: Budget) -> Array:
        if self._has_one_pool:
            costs = np.sort(at_labels(self._costs, vectors), axis=1)
            pools = np.zeros(vectors.shape, dtype=np.int64)
            counts = self.null.n_as_extreme(pools, costs, TIE_TOLERANCE, budget)
        else:
            codes = at_labels(self._codes, vectors)
            counts = self._n_as_extreme(codes, TIE_TOLERANCE, budget)
        return permutation_pvalues(counts, self._n_draws, self.alpha_fraction)

    def _bounds(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        fixed = np.broadcast_to(fixed, vectors.shape)
        first, groups = distinct_rows(fixed)
        counts = np.empty(len(vectors), dtype=np.int64)
        for mask, rows in zip(
            fixed[first], members_of_groups(groups, len(first)), strict=True
        ):
            counts[rows] = self._most_extreme(vectors[rows], mask, budget)
        return permutation_pvalues(counts, self._n_draws, self.alpha_fraction)

    def _most_extreme(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        """Bound each vector under every live allocation that its fixed items fit.

        The unfilled slots of a class get its lowest costs among the free items.
        """
        if self.pruning is Pruning.BY_CLASS:
            viable, _ = self._screened_within(budget)
            return most_extreme(self.null, self._costs, viable, vectors, fixed, budget)
        allocations = self._allocations
        assert allocations is not None
        filled = allocations_of(vectors[:, fixed], self.n_classes)
        fixed_codes = self._codes[self.items[fixed], vectors[:, fixed]]
        cheapest = np.sort(self._codes[~fixed], axis=0)
        most = np.zeros(len(vectors), dtype=np.int64)
        budget.spend(len(vectors) * allocations.size + work.ROUND)
        for rows in chunks(len(vectors), len(allocations)):
            fits = np.ones((len(filled[rows]), len(allocations)), dtype=bool)
            for label in np.flatnonzero(filled[rows].any(axis=0)):
                fits &= filled[rows, label, None] <= allocations[:, label]
            owners, choices = np.nonzero(fits)
            owners += rows.start
            budget.require(len(owners) * self.bound_steps)
            for pairs in chunks(len(owners), self._row_cells):
                unfilled = allocations[choices[pairs]] - filled[owners[pairs]]
                labels = sorted_vectors_of(unfilled, len(cheapest))
                free_codes = cheapest[places_in_runs(labels), labels]
                codes = np.hstack([fixed_codes[owners[pairs]], free_codes])
                counts = self._n_as_extreme(codes, 2 * TIE_TOLERANCE, budget)
                np.maximum.at(most, owners[pairs], counts)
        return most

    def _n_as_extreme(self, codes: Array, tolerance: float, budget: Budget) -> Array:
        codes = np.sort(codes, axis=1)
        costs = self._sorted_costs.ravel()[codes]
        return self.null.n_as_extreme(codes // self.n_items, costs, tolerance, budget)

    @cached_property
    def _codes(self) -> Array:
        """Number the `(m, K)` labels by class, then by cost."""
        places = self._costs.argsort(axis=0).argsort(axis=0)
        return places + self.n_items * np.arange(self.n_classes)

    @cached_property
    def _sorted_costs(self) -> Array:
        return np.ascontiguousarray(np.sort(self._costs, axis=0).T)

    @cached_property
    def _allocations(self) -> Array | None:
        return live_allocations(self.null, self._sorted_costs, self._needed)
