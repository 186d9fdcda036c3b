"""The exact null of a batch score that is a sum of item costs.

A draw is as extreme as the batch when the calibration costs that it drew sum to at least
the costs of the batch items that it left out.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from .._arrays import Array, allocations_of, at_labels, in_chunks, places_in_runs
from .._pvalues.calibration import Calibration
from .._resources import work
from .._resources.budget import Budget
from .._resources.cache import Cache
from .._resources.workers import Workers
from .subset_draws import SubsetDraws

_MAX_TABLE_CELLS = 1.2e7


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
        n_rows = len(self.pool_costs) * n_items * (n_items + 3) // 2
        #: Whether the tables of all pools and counts fit in one, which saves stacking.
        self.has_one_table = (
            n_rows * n_draws <= _MAX_TABLE_CELLS and self.draws.fits_in_memory
        )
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
        counts = allocations_of(pools, len(self.pool_costs))
        counts = counts[np.arange(n_vectors)[:, None], pools]
        slots, costs = places_in_runs(pools), costs * (1 - tolerance)
        if self.has_one_table:
            table, total_rows = self._one_table(pools, counts)
            weights = _weights(costs, slots, counts, total_rows, len(table))
            return np.count_nonzero(weights @ table <= 0, axis=1)
        keys = pools.astype(np.int64) * (n_items + 1) + counts
        used = np.unique(keys[slots == 0])
        used_pools, used_counts = np.divmod(used, n_items + 1)
        ends = (used_counts + 1).cumsum()
        weights = _weights(
            costs, slots, counts, ends[used.searchsorted(keys)] - 1, ends[-1]
        )
        groups = list(zip(used_pools.tolist(), used_counts.tolist(), strict=True))
        budget.spend(2 * draws.n_draws * weights.shape[1] + work.STACK_TABLE * len(groups))
        count = partial(self._count_in_block, weights, groups)
        return np.sum(self._workers.map(count, draws.block_starts, threads=True), axis=0)

    def excesses(self, pools: Array, counts: Array, costs: Array, budget: Budget) -> Array:
        """Return `left-out costs - drawn costs` within single pools, of shape `(N, draws)`.

        Row r fills the `counts[r] > 0` slots of `pools[r]` with the first of `costs[r]`,
        and has 0 after them. This needs `has_one_table`.
        """
        budget.spend(work.class_excesses(self.draws.n_draws, len(pools), counts.sum()))
        table, total_rows = self._one_table(pools, counts)
        slots = np.arange(costs.shape[1])
        return (
            _weights(costs, slots, counts[:, None], total_rows[:, None], len(table)) @ table
        )

    def sure_cost(self, pools: Array, needed: int) -> float:
        """Return a total cost up to which every vector with these pools passes.

        That many draws reach it with their calibration rows alone. Batches share it.
        """
        key = "sure", needed, *sorted(pools.tolist())
        if (cost := self._cache.find(key)) is None:
            counts = np.bincount(pools)
            table, last_rows = self._one_table(counts.nonzero()[0], counts[counts > 0])
            drawn = -np.partition(table[last_rows].sum(axis=0), needed - 1)[needed - 1]
            cost = self._cache.put(key, float(drawn))
        return cost

    def tables_by_pool(self) -> Array:
        """Return all tables, in single precision, of shape `(pools, rows, draws)`."""

        def make() -> Array:
            pools, counts = np.nonzero(np.diff(self._last_rows))
            table, _ = self._one_table(pools, counts + 1)
            return table.astype(np.float32).reshape(
                len(self.pool_costs), -1, table.shape[1]
            )

        return self._cache.get("by pool", make)

    def _one_table(self, pools: Array, counts: Array) -> tuple[Array, Array]:
        """Return all tables stacked, with these filled in, and the last row of each."""
        stack = self._cache.get(
            "stack", partial(_Stack, self._last_rows, self.draws.n_draws)
        )
        last_rows = self._last_rows[pools, counts]
        if not (is_filled := stack.is_filled[last_rows]).all():
            for pool, count in set(
                zip(pools[~is_filled].tolist(), counts[~is_filled].tolist(), strict=True)
            ):
                last = self._last_rows[pool, count]
                parts = [
                    self._table(start, pool, count) for start in self.draws.block_starts
                ]
                stack.rows[last - count : last + 1] = np.hstack(parts)
                stack.is_filled[last] = True
        return stack.rows, last_rows

    @cached_property
    def _last_rows(self) -> Array:
        sizes = np.arange(1, self.draws.n_items + 2) * (
            np.arange(self.draws.n_items + 1) > 0
        )
        return np.tile(sizes, len(self.pool_costs)).cumsum().reshape(-1, len(sizes)) - 1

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
            if self.draws.fits_in_memory and not self.has_one_table:
                self._cache.put((start, pool, count), table)
        return table


class _Stack:
    """Room for all tables. Memory that is never written costs nothing."""

    def __init__(self, last_rows: Array, n_draws: int) -> None:
        self.rows = np.empty((last_rows.max() + 1, n_draws))
        self.is_filled = np.zeros(len(self.rows), dtype=bool)
        self.nbytes = self.rows.nbytes


def _weights(
    costs: Array, slots: Array, counts: Array, last_rows: Array, n_rows: int
) -> csr_array:
    """Lay costs out against stacked tables: each on its slot's row, and 1 on the last."""
    n_vectors, n_items = costs.shape
    columns = np.empty((n_vectors, 2 * n_items), dtype=np.int32)
    values = np.empty(columns.shape)
    columns[:, :n_items], columns[:, n_items:] = last_rows - counts + slots, last_rows
    values[:, :n_items], values[:, n_items:] = costs, slots == 0
    is_needed = values > 0
    starts = np.zeros(n_vectors + 1, dtype=np.int32)
    is_needed.sum(axis=1).cumsum(out=starts[1:])
    return csr_array(
        (values[is_needed], columns[is_needed], starts), shape=(n_vectors, n_rows)
    )
