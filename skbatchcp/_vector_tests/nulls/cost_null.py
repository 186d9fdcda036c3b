"""The exact null of a batch score that is a sum of item costs.

A draw is as extreme as the batch when its *excess* is at most 0. That is the costs of the
batch items that it leaves out, minus the costs of the calibration rows that it draws.
Tables turn this into a matrix product.

A *table* is for one pool and one count `c` of batch items in it, and has a column for each
draw. Its first `c` rows are the slots (see `draws.py`), with 1 where the draw leaves that
slot out. Its last row is minus the summed cost of the calibration rows that were drawn.
Weighting each slot by its item's cost and the last row by 1 gives the pool's *part* of the
excess.
"""

import threading
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._calibration.pvalues import Calibration
from ..._utils.arrays import Array, allocations_of, at_labels, in_chunks, places_in_runs
from ..._utils.cache import Cache
from ..._utils.work import Budget, unlimited
from ..._utils.workers import Workers
from .draws import SubsetDraws

_MAX_STACK_BYTES = 1e8
#: Drawing a position is as much work as comparing this many draws.
DRAWS_PER_POSITION = 120


class Steps(NamedTuple):
    """What each step of a pool's draws adds: a calibration row, or now and then a slot."""

    #: The costs of the drawn rows, raised by the slack, in shape (steps, draws).
    drawn: Array
    #: The flat positions at which a slot is drawn instead, and those slots.
    hits: Array
    slots: Array
    #: The hits that draw the slot which that very step has added.
    lasts: Array

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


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
        self.highest_row_costs = np.array([c.max(initial=0) for c in self.pool_costs])
        #: Bounds in single precision lower the items' costs and raise the drawn costs by
        #: this share. It outweighs both the tolerance for ties and the rounding of sums.
        self.slack = 1e-4 + 1e-6 * n_items
        self.nbytes = own_costs.nbytes
        self.cache = Cache()

    @cached_property
    def n_keeping_all(self) -> Array:
        """For each pool, the most draws that leave none of its items out, at any count."""
        sizes = enumerate(self.draws.pool_sizes.tolist())
        return np.array([(self.draws.all_positions(k, 1) == n).sum() for k, n in sizes])

    def n_as_extreme(self, pools: Array, costs: Array, budget: Budget) -> Array:
        """Count the extreme draws of each vector.

        Both arrays have shape (N, m) and list a vector's items by pool, then by slot. The
        costs have been lowered by the tolerance for ties.
        """
        allocations = allocations_of(pools, len(self.pool_costs))
        counts = allocations[np.arange(len(pools))[:, None], pools]
        items = pools, counts, places_in_runs(pools), costs
        if self.draws.fits_in_memory:
            return count_true(self.stack(np.float64).excesses(*items, budget) <= 0)
        budget.spend(pools.size, self.draws.n_draws * DRAWS_PER_POSITION)
        count = partial(self._count_in_block, items)
        return np.sum(
            self._workers.map(count, self.draws.block_starts, threads=True), 0, int
        )

    def stack(self, dtype: type) -> "Stack":
        """Return the tables: exact in double precision, or for bounds in single."""
        return self.cache.get(dtype, partial(Stack, self, self.draws.block_starts, dtype))

    def steps(self, pool: int, count: int) -> Steps:
        """Describe the first `count` steps of a pool's draws."""

        def make() -> Steps:
            positions = self.draws.all_positions(pool, count)
            costs = np.append(self.pool_costs[pool] * (1 + self.slack), np.zeros(count))
            hits = np.flatnonzero(positions >= len(costs) - count)
            slots = positions.take(hits) - (len(costs) - count)
            lasts = hits[slots == hits // self.draws.n_draws]
            return Steps(costs.astype(np.float32).take(positions), hits, slots, lasts)

        return self.cache.get(("steps", pool, count), make)

    def _count_in_block(
        self, items: tuple[Array, Array, Array, Array], start: int
    ) -> Array:
        stack = Stack(self, [start], np.float64)
        return count_true(stack.excesses(*items, unlimited()) <= 0)


class Stack:
    """The tables that have been needed so far, one under the other."""

    def __init__(self, null: CostNull, starts: Sequence[int], dtype: type) -> None:
        self._draws, self._starts, self._dtype = null.draws, starts, dtype
        self._pool_costs = null.pool_costs
        self._scale = 1 if dtype is np.float64 else 1 + null.slack
        self._n_draws = sum(map(null.draws.block_size, starts))
        m, row_bytes = null.draws.n_items, self._n_draws * np.dtype(dtype).itemsize
        n_rows = len(null.pool_costs) * m * (m + 3) // 2
        self._has_room_for_all = n_rows * row_bytes <= _MAX_STACK_BYTES
        self._n_rows = min(n_rows, int(_MAX_STACK_BYTES // row_bytes))
        self.nbytes = self._n_rows * row_bytes
        self._lock = threading.Lock()
        self._clear(0)

    def excesses(
        self, pools: Array, counts: Array, slots: Array, costs: Array, budget: Budget
    ) -> Array:
        """Return the excess of each vector in each draw, in shape (vectors, draws).

        The arrays broadcast to shape (vectors, items). They give each item's pool, the
        number of items in that pool, its slot and its cost, which is infinite for no item.
        """
        rows, ends = self.tables(pools, counts, budget)
        n_vectors, n_items = costs.shape
        columns = np.empty((n_vectors, 2 * n_items), dtype=np.int32)
        values: Array = np.empty(columns.shape, dtype=self._dtype)
        columns[:, :n_items], values[:, :n_items] = ends - counts + slots, costs
        # The last row of a table counts once, so the first item of its pool brings it in.
        columns[:, n_items:], values[:, n_items:] = ends, (slots == 0) & (counts > 0)
        is_needed = (values > 0) & (values < np.inf)
        starts = np.zeros(n_vectors + 1, dtype=np.int32)
        is_needed.sum(axis=1).cumsum(out=starts[1:])
        shape = n_vectors, len(rows)
        return csr_array((values[is_needed], columns[is_needed], starts), shape) @ rows

    def tables(self, pools: Array, counts: Array, budget: Budget) -> tuple[Array, Array]:
        """Return the stack, and the last rows of the tables for these pools and counts."""
        width = self._draws.n_items + 1
        keys = pools.astype(np.int64) * width + counts
        if not self._has_room_for_all:  # Otherwise, making them all takes little work.
            distinct = np.unique(keys)
            n_rows = (distinct % width + 1).sum()
            # Tables that fill half of the stack are likely to be made again for each call.
            budget.spend(n_rows * (30 if 2 * n_rows > self._n_rows else 1), self._n_draws)
            names = distinct.tolist()
            budget.spend_once(names, 30 * n_rows / len(names), self._n_draws)
        with self._lock:
            if (is_new := self._ends[keys] < 0).any():
                new = np.unique(keys[is_new])
                if self._n_used + (new % width + 1).sum() > len(self._rows):
                    new = np.unique(keys[counts.reshape(keys.shape) > 0])
                    self._clear(int((new % width + 1).sum()))
                for key in new.tolist():
                    self._add(*divmod(key, width))
            return self._rows, self._ends[keys]

    def _clear(self, n_rows: int) -> None:
        """Start with new arrays, as other threads may still be reading the old ones."""
        ends = np.full((len(self._pool_costs), self._draws.n_items + 1), -1, np.int32)
        ends[:, 0] = 0  # A count of 0 needs no table.
        # Memory that is never written costs nothing.
        rows: Array = np.empty((max(n_rows, self._n_rows), self._n_draws), self._dtype)
        self._ends, self._rows, self._n_used = ends.ravel(), rows, 0

    def _add(self, pool: int, count: int) -> None:
        positions = np.hstack(
            [self._draws.positions(at, pool, count) for at in self._starts]
        )
        costs, first = self._pool_costs[pool], self._n_used
        self._n_used += count + 1
        table = self._rows[first : first + count + 1]
        # Positions past the calibration rows are slots, and add no cost.
        hits = np.flatnonzero(positions >= len(costs))
        table[:count] = 1
        table[positions.take(hits) - len(costs), hits % self._n_draws] = 0
        table[count] = -self._scale * np.append(costs, np.zeros(count))[positions].sum(
            axis=0
        )
        self._ends[pool * (self._draws.n_items + 1) + count] = first + count


def count_true(is_extreme: Array) -> Array:
    """Count along the last axis. This is several times faster than `count_nonzero`."""
    dtype = np.uint16 if is_extreme.shape[-1] < 2**16 - 1 else np.uint32
    return is_extreme.view(np.uint8).sum(axis=-1, dtype=dtype)
