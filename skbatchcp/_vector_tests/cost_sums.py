"""Algorithm 2 of the paper, for a batch score that is a sum of item costs, such as "lrt".

A pool's slots (see `nulls/draws.py`) are assigned to its items in order of rising cost. A
higher cost then never helps a vector to pass, as long as every item stays in its pool. That
allows the bounds in `cost_bounds.py`, without which every vector would need its own test.
"""

from functools import partial
from typing import Any

import numpy as np

from .._calibration.pools import over_pools
from .._utils.arrays import Array, n_vectors_in
from .._utils.constants import TIE_TOLERANCE
from .._utils.exact import permutation_pvalues
from .._utils.work import Budget
from .base import LabelFilter, VectorTest
from .cost_bounds import PrefixBounds, highest_costs
from .nulls.cost_null import DRAWS_PER_POSITION, CostNull

_FEW_VECTORS = 500


class CostSumTest(VectorTest):
    """The test for a sum of costs. With one pool, it is monotone."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        calibration, item_costs = self.calibration, self.statistic.item_costs
        assert item_costs is not None
        # The items of an empty pool are always drawn, so their cost never counts.
        self.costs = item_costs(self.proba) * (calibration.denominators > 1)
        self.conformity = -self.costs
        options = (
            self.n_items,
            self.n_draws,
            self.procedure.workers,
            calibration.tolerance(self.rows),
        )
        make = partial(CostNull, item_costs, calibration, *options)
        self.null = calibration.cache.get((self.statistic.kind, *options), make)
        self.pools = calibration.pool_of_class
        self.is_monotone = self.is_tight = len(calibration.pool_sizes) == 1
        self.work = self.n_draws * (0.5 + 2 / self.n_items) + 100
        self.chunk_cells = min(
            self.chunk_cells, self.n_items * (1 + (1 << 20) // self.n_draws)
        )

    @property
    def has_bounds(self) -> bool:
        return self.is_monotone or (self.null.draws.fits_in_memory and not self.accepts_all)

    def label_filter(
        self, viable: Array, item: int, is_free: Array, budget: Budget
    ) -> LabelFilter:
        if self.is_monotone:
            return super().label_filter(viable, item, is_free, budget)
        costs = np.where(viable[0], self.costs[0], np.inf)
        return PrefixBounds(
            self.null, costs, self.pools, item, is_free, self.n_needed, budget
        )

    def sure_labels(self, budget: Budget) -> Array:
        """Mark the labels that are cheap enough to replace one label of the best vector.

        A vector passes if enough draws reach its cost with their calibration rows alone.
        This bounds those rows' costs for all such vectors at once.
        """
        best, null = self.best(self.allowed)[0], self.null
        counts = np.bincount(self.pools[best], minlength=len(null.pool_costs))
        budget.spend((counts + 3).sum() * self.n_draws, DRAWS_PER_POSITION)
        kept, (added, last) = (
            np.zeros(self.n_draws),
            np.zeros((2, len(counts), self.n_draws)),
        )
        for pool, count in enumerate(counts.tolist()):
            positions = null.draws.all_positions(pool, min(count + 1, self.n_items))
            drawn = np.append(null.pool_costs[pool], np.zeros(count + 1))[positions]
            kept += drawn[:count].sum(axis=0)
            added[pool], last[pool] = (
                drawn[count:].sum(axis=0),
                drawn[:count][-1:].sum(axis=0),
            )
        # The item leaves one pool, which loses its last drawn row, and joins another.
        reach = np.partition(kept - last.max(axis=0) + added, -self.n_needed)[
            :, -self.n_needed
        ]
        own = self.costs[0, self.items, best]
        is_same = self.pools == self.pools[best][:, None]
        sure = np.where(
            is_same, np.partition(kept, -self.n_needed)[-self.n_needed], reach[self.pools]
        )
        return self.allowed[0] & (
            own.sum() - own[:, None] + self.costs[0] <= sure * (1 - null.slack)
        )

    def _viable_labels(self, budget: Budget) -> Array:
        if self.is_monotone or not self.has_bounds:
            return super()._viable_labels(budget)
        viable, costs = self.allowed[0], self.costs[0]
        n_vectors = n_vectors_in(viable)
        while n_vectors:
            least = over_pools(np.minimum, np.where(viable, costs, np.inf), self.pools)
            before, n_labels = n_vectors, viable.sum()
            viable = viable & (
                costs <= highest_costs(self.null, least, self.n_needed, budget)[self.pools]
            )
            n_vectors = n_vectors_in(viable)
            # Fewer labels tighten the bound, so a good round is worth another.
            if n_vectors <= _FEW_VECTORS or (
                2 * n_vectors > before and 2 * viable.sum() > n_labels
            ):
                break
        return viable[None]

    def _pvalues(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        counts = self._n_as_extreme(vectors, owners, budget)
        return permutation_pvalues(counts, self.n_draws, self.alpha_fraction)

    def _passes(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        return self._n_as_extreme(vectors, owners, budget) >= self.n_needed

    def _n_as_extreme(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        # Complex numbers sort by their real part, and then by their imaginary part.
        pairs = np.sort(
            self.pools[vectors] + 1j * self.at(self.costs, vectors, owners), axis=1
        )
        return self.null.n_as_extreme(
            pairs.real.astype(np.int64), pairs.imag * (1 - TIE_TOLERANCE), budget
        )
