"""The layout of the null draws of a sum of costs, in which one product tests many vectors.

A *table* is for one pool and one count `c` of batch items in it, and has a column for each
draw. Its first `c` rows are the slots, with 1 where the draw leaves that slot out. Its last
row, the *drawn row*, is minus the summed cost of the calibration rows that were drawn.

Weighting each slot by its item's cost and the drawn row by 1 gives the pool's *excess*, the
costs left out less the costs drawn. A *stack* has many tables, one under the other. Where
it has all of a pool's, they come in the order of their counts:

    count 1: slot 0, drawn;  count 2: slot 0, slot 1, drawn;  count 3: slot 0, ...
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..._utils.arrays import Array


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
    """Make a table from the `(count, draws)` positions drawn, and the pool's own costs."""
    count = len(positions)
    table = np.ones((count + 1, positions.shape[1]))
    # Positions past the calibration rows are slots, and add no cost.
    turns, draws = np.nonzero(positions >= len(costs))
    table[positions[turns, draws] - len(costs), draws] = 0
    table[count] = -np.append(costs, np.zeros(count))[positions].sum(axis=0)
    return table


def all_tables(positions: Array, costs: Array) -> Array:
    """Stack one pool's tables in single precision. A count's draws begin the next one's."""
    counts = range(1, len(positions) + 1)
    return np.vstack([table_of(positions[:c], costs) for c in counts], dtype=np.float32)


def stacked_for(pools: Array, counts: Array) -> tuple[list[tuple[int, int]], Array]:
    """Plan a stack of just these tables: their pools and counts, and each drawn row."""
    width = int(counts.max()) + 1
    keys = pools.astype(np.int64) * width + counts
    used = np.unique(keys)
    ends = (used % width + 1).cumsum()
    return [divmod(key, width) for key in used.tolist()], ends[used.searchsorted(keys)] - 1


def weights_of(
    costs: Array, slots: Array, counts: Array, drawn_rows: Array, n_rows: int
) -> csr_array:
    """Return a row of weights for each vector, whose product with a stack is its excess."""
    n_vectors, n_items = costs.shape
    columns = np.empty((n_vectors, 2 * n_items), dtype=np.int32)
    values = np.empty(columns.shape)
    columns[:, :n_items] = slot_row(drawn_rows, counts, slots)
    values[:, :n_items] = costs
    # A drawn row counts once, so the first item of its pool alone brings it in.
    columns[:, n_items:] = drawn_rows
    values[:, n_items:] = slots == 0
    is_needed = values > 0
    starts = np.zeros(n_vectors + 1, dtype=np.int32)
    is_needed.sum(axis=1).cumsum(out=starts[1:])
    return csr_array(
        (values[is_needed], columns[is_needed], starts), shape=(n_vectors, n_rows)
    )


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
