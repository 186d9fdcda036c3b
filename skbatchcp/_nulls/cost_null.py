"""The exact null of a batch score that is a sum of item costs.

A draw is as extreme as the batch when the calibration costs that it drew sum to at least
the costs of the batch items that it left out.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from .._arrays import Array, allocations_of, at_labels, in_chunks, places_in_runs
from .._pvalues.calibration import Calibration
from .._resources import work
from .._resources.budget import Budget
from .._resources.cache import Cache
from .._resources.workers import Workers
from .subset_draws import SubsetDraws


class CostNull:
    """Counts extreme draws for batches of one size. Batches can share it."""

    def __init__(
        self,
        item_costs: Callable[[Array], Array],
        calibration: Calibration,
        n_items: int,
        n_draws: int,
        workers: Workers,
        tolerance: float,
    ) -> None:
        self.draws = SubsetDraws.of(calibration, n_items, n_draws)
        self._workers = workers
        proba, labels = calibration.rows.proba, calibration.labels
        own_costs = in_chunks(
            lambda rows: at_labels(item_costs(proba[rows]), labels[rows]), *proba.shape
        )
        # Each drawn row replaces an item, and both costs may be off by the tolerance.
        own_costs = own_costs + 2 * tolerance
        self.pool_costs = [own_costs[pool] for pool in calibration.pools]
        self.nbytes = own_costs.nbytes
        self.vector_steps = work.compare_costs(n_draws, n_items, len(self.pool_costs))
        self._cache = Cache()

    def n_as_extreme(
        self, pools: Array, costs: Array, tolerance: float, budget: Budget
    ) -> Array:
        """Count the extreme draws of each vector.

        Both arrays have shape `(N, m)` and list a vector's items by pool, then by slot.
        """
        draws, (n_vectors, n_items) = self.draws, pools.shape
        budget.spend(n_vectors * self.vector_steps + work.ROUND)
        table_steps = draws.n_draws * n_items * work.DRAW_POSITION
        if draws.fits_in_memory:
            budget.set_up(table_steps)
        else:
            budget.spend(table_steps)
        weights, groups = _weights(pools, costs * (1 - tolerance), len(self.pool_costs))
        budget.spend(2 * draws.n_draws * weights.shape[1] + work.STACK_TABLE * len(groups))
        count = partial(self._count_in_block, weights, groups)
        return np.sum(self._workers.map(count, draws.block_starts, threads=True), axis=0)

    def _count_in_block(
        self, weights: csr_array, groups: list[tuple[int, int]], start: int
    ) -> Array:
        table = np.concatenate([self._table(start, *group) for group in groups])
        return np.count_nonzero(weights @ table <= 0, axis=1)

    def _table(self, start: int, pool: int, count: int) -> Array:
        """One row for each slot, 1 where it is left out; then the drawn cost, negated."""
        table = self._cache.find((start, pool, count))
        if table is None:
            positions = self.draws.positions(start, pool, count)
            costs = self.pool_costs[pool]
            table = np.ones((count + 1, positions.shape[1]))
            steps, draws = np.nonzero(positions >= len(costs))
            table[positions[steps, draws] - len(costs), draws] = 0
            table[count] = -np.append(costs, np.zeros(count))[positions].sum(axis=0)
            if self.draws.fits_in_memory:
                self._cache.put((start, pool, count), table)
        return table


def _weights(
    pools: Array, costs: Array, n_pools: int
) -> tuple[csr_array, list[tuple[int, int]]]:
    """Lay vectors out against the stacked tables of the (pool, count) pairs they use."""
    n_vectors, n_items = pools.shape
    counts = np.take_along_axis(allocations_of(pools, n_pools), pools, axis=1)
    keys = pools.astype(np.int64) * (n_items + 1) + counts
    slots = places_in_runs(pools)
    is_first = slots == 0
    used = np.unique(keys[is_first])
    used_pools, used_counts = np.divmod(used, n_items + 1)
    ends = (used_counts + 1).cumsum()
    total_rows = ends[used.searchsorted(keys)] - 1
    columns = np.hstack([total_rows - counts + slots, total_rows])
    values = np.hstack([costs, is_first])
    is_needed = values > 0
    starts = np.append(0, is_needed.sum(axis=1).cumsum())
    weights = csr_array(
        (values[is_needed], columns[is_needed], starts), shape=(n_vectors, ends[-1])
    )
    return weights, list(zip(used_pools.tolist(), used_counts.tolist(), strict=True))
