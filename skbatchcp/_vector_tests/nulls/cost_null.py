"""The exact null of a batch score that is a sum of item costs.

A draw is as extreme as the batch when the calibration costs that it drew sum to at least
the costs of the batch items that it left out. Tables lay that sum out.

A *table* is for one pool and one count `c` of batch items in it, and has a column for each
draw. Its first `c` rows are the slots, with 1 where the draw leaves that slot out. Its last
row, the *drawn row*, is minus the summed cost of the calibration rows that were drawn.

Weighting each slot by its item's cost and the drawn row by 1 gives the pool's *excess*, the
costs left out less the costs drawn. A *stack* has many tables, one under the other. Where
it has all of a pool's, they come in the order of their counts:

    count 1: slot 0, drawn;  count 2: slot 0, slot 1, drawn;  count 3: slot 0, ...
"""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..._calibration.pvalues import Calibration
from ..._utils import work
from ..._utils.arrays import (
    Array,
    allocations_of,
    at_labels,
    chunks,
    distinct_rows,
    in_chunks,
    places_in_runs,
)
from ..._utils.cache import Cache
from ..._utils.work import Budget
from ..._utils.workers import Workers
from .draws import SubsetDraws

#: Bounds in single precision lower the items' costs and raise the drawn costs by this
#: share. It outweighs both the tolerance for ties and the rounding of their sums.
SLACK = 1e-4
_MAX_TABLE_BYTES = 1e8
# This outweighs both the tolerance for ties and the rounding of sums.
_CAP_SLACK = 1e-9


class CostNull:
    """Counts extreme draws for batches of one size. Batches can share it.

    Attributes
    ----------
    has_one_stack, has_single_stack : bool
        Whether all tables of all pools are kept together, which is the fastest way, in
        double and in single precision.
    has_tables : bool
        Whether even one pool's tables fit in memory.
    cells_per_holding : int
        What one row of a bound adds to a chunk, as it may have to bring its pool's tables.
    """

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
        pool_cells = rows_per_pool(n_items) * n_draws
        n_cells = len(self.pool_costs) * pool_cells
        self.has_one_stack = 8 * n_cells <= _MAX_TABLE_BYTES and self.draws.fits_in_memory
        self.has_single_stack = 4 * n_cells <= _MAX_TABLE_BYTES
        self.has_tables = 8 * pool_cells <= _MAX_TABLE_BYTES
        self.cells_per_holding = n_draws // 4 if self.has_single_stack else pool_cells // 64
        self.table_steps = n_cells * work.MAKE_TABLE
        self.highest_row_costs = np.array([c.max(initial=0) for c in self.pool_costs])
        self._cache = Cache()

    @cached_property
    def n_keeping_all(self) -> Array:
        """For each pool, the most draws that leave none of its items out, at any count."""
        each = map(self._summary, range(len(self.pool_costs)))
        return np.array([(drawn == 0).sum(axis=1).max() for _, drawn in each])

    def n_as_extreme(self, pools: Array, costs: Array, budget: Budget) -> Array:
        """Count the extreme draws of each vector.

        Both arrays have shape `(N, m)` and list a vector's items by pool, then by slot.
        The costs have been lowered by the tolerance for ties.
        """
        draws = self.draws
        n_vectors, n_items = pools.shape
        budget.spend(n_vectors * self.vector_steps + work.ROUND)
        drawing_steps = draws.n_draws * n_items * work.DRAW_POSITION
        if draws.fits_in_memory:
            budget.set_up(drawing_steps)
        else:
            budget.spend(drawing_steps)
        # Each item finds its table by its pool, and by that pool's count in the vector.
        allocations = allocations_of(pools, len(self.pool_costs))
        counts = allocations[np.arange(n_vectors)[:, None], pools]
        slots = places_in_runs(pools)
        if self.has_one_stack:
            stack, drawn_rows = self._stacked(pools, counts)
            weights = weights_of(costs, slots, counts, drawn_rows, len(stack))
            return np.count_nonzero(weights @ stack <= 0, axis=1)
        # Otherwise only the tables in use are stacked, for one block of draws at a time.
        tables, drawn_rows = stacked_for(pools, counts)
        n_rows = int(drawn_rows.max()) + 1
        weights = weights_of(costs, slots, counts, drawn_rows, n_rows)
        budget.spend(2 * draws.n_draws * n_rows + work.STACK_TABLE * len(tables))
        count = partial(self._count_in_block, weights, tables)
        return np.sum(self._workers.map(count, draws.block_starts, threads=True), axis=0)

    def sure_cost(self, pools: Array, needed: int) -> float:
        """Return a total cost up to which every vector with the (m,) `pools` passes.

        At least `needed` draws reach that cost with their calibration rows alone. It does
        not depend on the batch, so it is cached.
        """
        key = "sure", needed, *sorted(pools.tolist())
        if (cost := self._cache.find(key)) is None:
            counts = np.bincount(pools)
            stack, drawn_rows = self._stacked(counts.nonzero()[0], counts[counts > 0])
            drawn = -np.partition(stack[drawn_rows].sum(axis=0), needed - 1)[needed - 1]
            cost = self._cache.put(key, float(drawn))
        return cost

    def thresholds(self, needed: int) -> "CostThresholds":
        return self._cache.get(
            ("thresholds", needed), partial(CostThresholds, self, needed)
        )

    def brackets(self, pools: Array, needed: int) -> tuple[Array, Array]:
        """Return the (N,) sure costs and the (N, m + 1) caps of vectors of pools.

        The vectors have shape (N, m), and each is sorted.

        `CostThresholds` defines both.
        """
        counts = np.take_along_axis(allocations_of(pools, len(self.pool_costs)), pools, 1)
        stack, drawn_rows = self._stacked(pools, counts)
        slots = places_in_runs(pools)
        weights = weights_of(np.zeros(pools.shape), slots, counts, drawn_rows, len(stack))
        # The drawn rows' costs in falling order, after one that no sum can exceed.
        highest = -np.sort(weights @ stack, axis=1)[:, :needed]
        highest = np.column_stack([np.full(len(pools), np.inf), highest])

        rows, places = np.unique(slot_row(drawn_rows, counts, slots), return_inverse=True)
        is_hit = (stack[rows] == 0)[places.reshape(pools.shape)]
        # The items of an empty pool cost nothing, so a draw gains nothing by hitting them.
        is_hit[self.draws.pool_sizes[pools] == 0] = False
        in_draw = is_hit.view(np.uint8).sum(axis=1, dtype=np.uint8)
        n_once, n_twice = (np.count_nonzero(in_draw > n, axis=1)[:, None] for n in (0, 1))
        of_slots = np.sort(is_hit.view(np.uint8).sum(axis=2, dtype=np.int32), axis=1)
        n_free = np.hstack([np.minimum(of_slots[:, ::-1].cumsum(axis=1), n_once), n_twice])
        caps = np.take_along_axis(highest, np.maximum(needed - n_free, 0), axis=1)
        return highest[:, -1], caps * (1 + _CAP_SLACK) + _CAP_SLACK

    def single_tables(self, pools: Array, most: int, budget: Budget) -> tuple[Array, Array]:
        """Return tables in single precision, and the index of each of `pools` in them.

        The tables have shape (pools, rows, draws), and cover at least the counts up to
        `most`. If those of all pools are too large to keep, each call pays for its own.
        """
        if self.has_single_stack:
            make = partial(self._expanded, range(len(self.pool_costs)), self.draws.n_items)
            return self._cache.get("all pools", make), pools
        distinct, places = np.unique(pools, return_inverse=True)
        budget.spend(work.expand(len(distinct) * rows_per_pool(most), self.draws.n_draws))
        return self._expanded(distinct.tolist(), most), places

    def _expanded(self, pools: Iterable[int], most: int) -> Array:
        """Build the (pools, rows, draws) tables of the counts up to `most`."""
        turns, drawn = np.stack([self._summary(pool)[:, :most] for pool in pools], axis=1)
        tables = np.empty((len(turns), rows_per_pool(most), self.draws.n_draws), np.float32)
        for count, end in enumerate(drawn_row(np.arange(1, most + 1)).tolist(), start=1):
            tables[:, end - count : end] = turns[:, :count] >= count
            tables[:, end] = drawn[:, count - 1]
        return tables

    def _summary(self, pool: int) -> Array:
        """Return what determines all of a pool's tables, in shape (2, m, draws).

        The draws for one count are the first turns of those for the next. So it is enough
        to know the turn at which each slot is drawn, which is m if it never is, and the
        drawn row of each count.
        """
        if (summary := self._cache.find(("pool", pool))) is None:
            draws, costs = self.draws, self.pool_costs[pool] * (1 + SLACK)
            blocks = [draws.positions(at, pool, draws.n_items) for at in draws.block_starts]
            positions = np.hstack(blocks)
            summary = np.full((2, *positions.shape), draws.n_items, dtype=np.float32)
            turns, columns = np.nonzero(positions >= len(costs))
            summary[0, positions[turns, columns] - len(costs), columns] = turns
            summary[1] = -np.append(costs, [0] * draws.n_items)[positions].cumsum(axis=0)
            self._cache.put(("pool", pool), summary)
        return summary

    def _stacked(self, pools: Array, counts: Array) -> tuple[Array, Array]:
        """With `has_one_stack`: return that stack, and the drawn rows of these tables."""
        per_pool = rows_per_pool(self.draws.n_items)
        make = partial(Stack, len(self.pool_costs) * per_pool, self.draws.n_draws)
        stack = self._cache.get("stack", make)
        drawn_rows = pools.astype(np.int64) * per_pool + drawn_row(counts)
        if (is_new := ~stack.is_filled[drawn_rows]).any():
            new = zip(pools[is_new].tolist(), counts[is_new].tolist(), strict=True)
            for pool, count in set(new):
                blocks = [self._table(at, pool, count) for at in self.draws.block_starts]
                stack.fill(pool * per_pool + drawn_row(count), np.hstack(blocks))
        return stack.rows, drawn_rows

    def _count_in_block(
        self, weights: csr_array, tables: list[tuple[int, int]], start: int
    ) -> Array:
        stack = np.concatenate([self._table(start, *table) for table in tables])
        return np.count_nonzero(weights @ stack <= 0, axis=1)

    def _table(self, start: int, pool: int, count: int) -> Array:
        """Return a table for the block of draws that begins at `start`."""

        def make() -> Array:
            return table_of(self.draws.positions(start, pool, count), self.pool_costs[pool])

        is_kept = self.draws.fits_in_memory and not self.has_one_stack
        return self._cache.get((start, pool, count), make) if is_kept else make()


class CostThresholds:
    """For every allocation, the costs at which a vector must pass, or must fail.

    A draw depends on the batch only through the slots that it *hits*, which are the batch
    items that it includes. Ignoring the help of all hits gives the `sure` total, up to
    which a vector passes. Assuming that every draw is extreme if it hits one of the r items
    of highest cost gives a *cap* on the sum of those costs, above which a vector fails. The
    last cap applies to all items except the one of highest cost, as a draw must reach their
    sum unless it hits two items.

    The allocations of the first items are the *nodes* of a tree, level by level. A node's
    caps are the highest caps of the allocations that it can grow into.
    """

    def __init__(self, null: CostNull, needed: int) -> None:
        n_pools = len(null.pool_costs)
        nodes = np.zeros((1, 0), dtype=np.int64)
        self._children = []
        for _ in range(null.draws.n_items):
            added = np.tile(np.arange(n_pools), len(nodes))
            longer = np.sort(np.column_stack([nodes.repeat(n_pools, axis=0), added]))
            first, groups = distinct_rows(longer)
            self._children.append(groups.reshape(-1, n_pools))
            nodes = longer[first]
        parts = chunks(len(nodes), null.draws.n_draws // 4)
        brackets = [null.brackets(nodes[rows], needed) for rows in parts]
        self.sure, caps = map(np.concatenate, zip(*brackets, strict=True))
        #: For each number of fixed items, of shape (node, m + 1).
        self.caps = [caps]
        for children in reversed(self._children):
            self.caps.insert(0, self.caps[0][children].max(axis=1))
        self.nbytes = sum(one.nbytes for one in self.caps + self._children)

    def nodes(self, pools: Array) -> Array:
        """Return the (N,) nodes of prefixes, given their (N, depth) fixed pools."""
        nodes = np.zeros(len(pools), dtype=np.int64)
        for children, column in zip(self._children, pools.T, strict=False):
            nodes = children.take(nodes * children.shape[1] + column)
        return nodes

    def sure_cost(self, pools: Iterable[int]) -> float:
        """Return the total cost up to which one vector of m pools must pass."""
        node = 0
        for children, pool in zip(self._children, pools, strict=True):
            node = children.item(node, pool)
        return float(self.sure.item(node))


def rows_per_pool(most: Any) -> Any:
    """Count the rows of the tables for the counts from 1 to `most`."""
    return most * (most + 3) // 2


def drawn_row(count: Any) -> Any:
    """Return where a table ends, among those of its pool."""
    return rows_per_pool(count) - 1


def slot_row(drawn: Any, count: Any, slot: Any) -> Any:
    """Return the row of a slot, in any stack, from that of its table's drawn row."""
    return drawn - count + slot


def table_of(positions: Array, costs: Array) -> Array:
    """Return a (count + 1, draws) table from (count, draws) positions in `costs`."""
    count = len(positions)
    table = np.ones((count + 1, positions.shape[1]))
    # Positions past the calibration rows are slots, and add no cost.
    turns, draws = np.nonzero(positions >= len(costs))
    table[positions[turns, draws] - len(costs), draws] = 0
    table[count] = -np.append(costs, np.zeros(count))[positions].sum(axis=0)
    return table


def stacked_for(pools: Array, counts: Array) -> tuple[list[tuple[int, int]], Array]:
    """Plan a stack with only the tables of the (N, m) `pools` and `counts`.

    The results are the pool and the count of each table, and each item's drawn row in shape
    (N, m).
    """
    width = int(counts.max()) + 1
    keys = pools.astype(np.int64) * width + counts
    used = np.unique(keys)
    ends = (used % width + 1).cumsum()
    return [divmod(key, width) for key in used.tolist()], ends[used.searchsorted(keys)] - 1


def weights_of(
    costs: Array, slots: Array, counts: Array, drawn_rows: Array, n_rows: int
) -> csr_array:
    """Return a row of weights for each vector, whose product with a stack is its excess.

    The arrays broadcast to shape (vectors, items). They give each item's cost, its slot,
    and the count and the drawn row of its table. An infinite cost stands for no item.
    """
    n_vectors, n_items = costs.shape
    columns = np.empty((n_vectors, 2 * n_items), dtype=np.int32)
    values = np.empty(columns.shape, dtype=costs.dtype)
    columns[:, :n_items] = slot_row(drawn_rows, counts, slots)
    values[:, :n_items] = costs
    # A drawn row counts once, so the first item of its pool alone brings it in.
    columns[:, n_items:] = drawn_rows
    values[:, n_items:] = (slots == 0) & (counts > 0)
    is_needed = (values > 0) & (values < np.inf)
    starts = np.zeros(n_vectors + 1, dtype=np.int32)
    is_needed.sum(axis=1).cumsum(out=starts[1:])
    return csr_array((values[is_needed], columns[is_needed], starts), (n_vectors, n_rows))


class Stack:
    """Room for all tables of all pools. Memory that is never written costs nothing."""

    def __init__(self, n_rows: int, n_draws: int) -> None:
        self.rows = np.empty((n_rows, n_draws))
        #: True at the drawn row of each table that has been written.
        self.is_filled = np.zeros(n_rows, dtype=bool)
        self.nbytes = self.rows.nbytes

    def fill(self, drawn: int, table: Array) -> None:
        self.rows[drawn + 1 - len(table) : drawn + 1] = table
        self.is_filled[drawn] = True
