"""Bounds that prune the search for a sum of costs, pool by pool.

A null draw is as extreme as a vector when its *excess*, the costs of the items that it
leaves out minus the costs of the calibration rows that it draws, is at most 0. The excess
is a sum of one *part* for each pool. At a given number of items, a higher cost never lowers
a pool's part. So if every pool takes its cheapest free items, in the number that minimises
its part, the sum is a lower bound on the excess of every completion of a prefix.

Costs have shape (m, P) here. They hold each item's cheapest allowed label in each of the P
pools, and infinity where it has none. All sums are in single precision and are rounded
outwards, so they only screen: each vector that survives gets the exact test.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, pairwise

import numpy as np
from scipy.sparse import csr_array

from .._utils import work
from .._utils.arrays import Array, chunks, in_chunks
from .._utils.work import Budget
from .nulls.cost_null import SLACK, CostNull, drawn_row, rows_per_pool, slot_row, weights_of

# The fixed items of a pool are the low bits of one integer, below the pool's number.
MAX_ITEMS = 40
_BLOCK_CELLS = 1 << 19
_MAX_KEPT_CELLS = 2.5e7
# With fewer pools than this, the refinements for many pools do not repay their cost.
_MANY_POOLS = 16
_N_QUANTILES = 5


def highest_costs(null: CostNull, costs: Array, needed: int, budget: Budget) -> Array:
    """Return the highest cost that a member can have in each pool, in shape (P,).

    A member is a vector with at least `needed` extreme draws.

    Among many pools, most can be ruled out without their tables. Each item that a draw
    leaves out is replaced by a calibration row. So if a pool's items cost more than any of
    its rows by some gap, its part is at least that gap, unless no item is left out.
    """
    most, n_draws = int(np.isfinite(costs).sum(axis=0).max()), null.draws.n_draws
    cheapest = np.sort(costs * (1 - SLACK), axis=0).T[:, :most]
    size = max(1, _BLOCK_CELLS // (rows_per_pool(len(costs)) * n_draws))

    def screens_of(pools: Array) -> Iterator[_Screen]:
        budget.spend(work.screen_labels(len(pools), rows_per_pool(most), n_draws, most))
        starts = range(0, len(pools), size)
        return (_Screen(null, pools[at : at + size], cheapest, budget) for at in starts)

    gaps = cheapest[:, 0] - null.highest_row_costs * (1 + SLACK)
    is_screened = gaps < (0 if len(gaps) > _MANY_POOLS else np.inf)
    pools = is_screened.nonzero()[0]
    fits = len(pools) * rows_per_pool(most) * n_draws <= _MAX_KEPT_CELLS
    kept = list(screens_of(pools)) if fits else []
    shares = np.zeros((len(gaps), n_draws), dtype=np.float32)
    for screen in kept or screens_of(pools):
        shares[screen.pools] = screen.least
    # A pool that holds an item leaves at most m - 1 items to the other pools.
    shares[pools], total = _shares_of_total(shares[pools], len(costs) - 1)
    screens: Iterable[_Screen] = kept or screens_of(pools)
    if len(gaps) > _MANY_POOLS:
        n_extreme = null.n_keeping_all + np.sort(total).searchsorted(-gaps, side="right")
        others = ~is_screened & np.isfinite(gaps) & (n_extreme >= needed)
        screens = chain(screens, screens_of(others.nonzero()[0]))
    highest = np.full(len(gaps), -np.inf)
    for screen in screens:
        highest[screen.pools] = screen.highest_costs(shares[screen.pools] - total, needed)
    return highest / (1 - SLACK)


class _Screen:
    """The parts of some pools at each number of items, if they take their cheapest."""

    def __init__(
        self, null: CostNull, pools: Array, cheapest: Array, budget: Budget
    ) -> None:
        self.pools, self._cheapest, most = pools, cheapest[pools], cheapest.shape[1]
        tables, at = null.single_tables(pools, most, budget)
        is_range = at[-1] - at[0] == len(at) - 1  # A slice needs no copy.
        tables = tables[slice(at[0], at[-1] + 1) if is_range else at, : rows_per_pool(most)]
        lasts, slots, slot_rows, drawn_rows = _rows_up_to(most)
        is_missing = np.isinf(self._cheapest)
        weights = np.zeros((len(pools), most, rows_per_pool(most)), dtype=np.float32)
        weights[:, lasts, slot_rows] = np.where(is_missing, 0, self._cheapest)[:, slots]
        weights[:, np.arange(most), drawn_rows] = 1
        self._tables, self._last_rows = tables, drawn_rows - 1
        #: Of shape (pool, last slot, draw). The number of items is the last slot plus 1.
        self._parts = weights @ tables
        self._parts[is_missing] = np.inf
        #: Each pool's least part in each draw. Taking no item gives 0.
        self.least = self._parts.min(axis=1, initial=0)

    def highest_costs(self, room: Array, needed: int) -> Array:
        """Return the highest cost at which a part fits into `room` in `needed` draws."""
        pools, lasts = np.nonzero(_count(self._parts <= room[:, None]) >= needed)
        # A pool's costliest item has its last slot. `spare` is how much more it may cost.
        spare = room[pools] - self._parts[pools, lasts]
        # A draw that keeps the last slot is extreme or not whatever that slot costs.
        spare[(self._tables[pools, self._last_rows[lasts]] == 0) & (spare >= 0)] = np.inf
        spare.partition(-needed, axis=1)
        highest = np.full(len(room), -np.inf)
        np.maximum.at(highest, pools, self._cheapest[pools, lasts] + spare[:, -needed])
        return highest


@lru_cache(MAX_ITEMS)
def _rows_up_to(most: int) -> tuple[Array, Array, Array, Array]:
    """Index a pool's tables for 1 to `most` items.

    The first three arrays have an entry for each slot of each table: the table's last
    slot, the slot itself, and its row. The fourth has each table's drawn row.
    """
    lasts, slots = np.tril_indices(most)
    drawn_rows = drawn_row(np.arange(1, most + 1))
    return lasts, slots, slot_row(drawn_rows[lasts], lasts + 1, slots), drawn_rows


def _shares_of_total(least: Array, n_items: int) -> tuple[Array, Array]:
    """Bound the summed parts of pools that have at most `n_items` items between them.

    `least` has each pool's least part, which is at most 0, in shape (pools, draws). The
    results are each pool's share of the bound, and the bound. Subtracting some pools'
    shares gives a bound for the remaining pools.

    At most `n_items` pools have a part at all. For any `level` of at most 0, such a part is
    at least `level` plus the amount by which the pool's least part lies below `level`. The
    level that is chosen here leaves the sum of the `n_items` lowest parts.
    """
    level: Array | float = 0
    if len(least) > max(_MANY_POOLS, 3 * n_items) and n_items:
        level = np.partition(np.ascontiguousarray(least.T), n_items)[:, n_items]
        least = np.minimum(least - level, 0)
    total = (least.sum(axis=0, dtype=float) + n_items * level) * (1 + SLACK)
    return least, total.astype(np.float32)


class PrefixBounds:
    """Bounds for all the prefixes that fix the same items, given as a mask of shape (m,).

    The bound for no fixed items is summed over the pools once. A prefix then replaces the
    parts of the pools that it uses, so its work does not depend on the number of pools.
    Such a part depends only on the pool's *holding*, the fixed items that it has, and many
    prefixes share each holding.
    """

    def __init__(self, null: CostNull, costs: Array, fixed: Array, budget: Budget) -> None:
        self._null, self._budget = null, budget
        self._costs, self._fixed = costs * (1 - SLACK), fixed
        self._free_costs = np.sort(self._costs[~fixed], axis=0).T
        used = np.flatnonzero(np.isfinite(self._free_costs).any(axis=1))
        self._shares = np.zeros((costs.shape[1], null.draws.n_draws), dtype=np.float32)
        least = self._changes(used << MAX_ITEMS)
        budget.spend(work.sort_draws(*least.shape))
        self._shares[used], self._total = _shares_of_total(least, int((~fixed).sum()))

    def n_extreme(self, pools: Array) -> Array:
        """Bound the number of extreme draws of prefixes, given as pools in shape (N, m)."""
        holdings, is_first = _holdings(pools, self._fixed.nonzero()[0])
        distinct, places = np.unique(holdings[is_first], return_inverse=True)
        return _count(self._excesses(self._changes(distinct), places, is_first) <= 0)

    def children_can_pass(self, pools: Array, item: int, new: Array, needed: int) -> Array:
        """Tell which prefixes can pass once they give `item` each of the pools in `new`.

        The prefixes are pools in shape (N, m), and fix all the fixed items except `item`.
        The result has shape (N, len(new)).
        """
        holdings, is_first = _holdings(pools, np.setdiff1d(self._fixed.nonzero()[0], item))
        holdings, bit = holdings[is_first], 1 << item
        joined, options = np.nonzero(holdings[:, None] >> MAX_ITEMS == new)
        wanted = [holdings, holdings[joined] + bit, (new << MAX_ITEMS) + bit]
        distinct, places = np.unique(np.concatenate(wanted), return_inverse=True)
        before, after, alone = np.split(places, [len(holdings), len(places) - len(new)])
        changes = self._changes(distinct)
        room = -self._excesses(changes, before, is_first)

        # A child that joins a pool in use swaps the row of one holding for another.
        def of_joined(rows: slice) -> Array:
            swaps = changes[after[rows]] - changes[before[joined[rows]]]
            return _count(swaps <= room[owners[rows]]) >= needed

        # Most children put the item alone into a pool, and add that one row to the parent.
        def of_alone(rows: slice) -> Array:
            return _count(changes[alone[columns[rows]]] <= room[parents[rows]]) >= needed

        owners, n_draws = is_first.nonzero()[0][joined], room.shape[1]
        can_pass = self._may_fit(changes[alone], room, needed)
        can_pass[owners, options] = False
        parents, columns = can_pass.nonzero()
        self._budget.spend(work.compare_draws(len(parents) + 2 * len(owners), n_draws))
        can_pass[parents, columns] = in_chunks(of_alone, len(parents), n_draws)
        can_pass[owners, options] = in_chunks(of_joined, len(owners), n_draws)
        return can_pass

    def _may_fit(self, changes: Array, room: Array, needed: int) -> Array:
        """Compare a few quantiles, to rule out most pairs without comparing their draws.

        If a change fits into the room in `needed` draws, then for every j the j-th largest
        room is at least the (needed + 1 - j)-th smallest change.
        """
        may_fit = np.ones((len(room), len(changes)), dtype=bool)
        if len(changes) > _MANY_POOLS:
            n_sorted = work.sort_draws(sum(may_fit.shape), room.shape[1])
            self._budget.spend(n_sorted + _N_QUANTILES * may_fit.size)
            room, changes = np.sort(room, axis=1), np.sort(changes, axis=1)
            for j in np.linspace(1, needed, _N_QUANTILES).astype(int).tolist():
                may_fit &= changes[:, needed - j] <= room[:, -j, None]
        return may_fit

    def _excesses(self, changes: Array, places: Array, is_first: Array) -> Array:
        """Return the bound of each prefix in each draw, from the rows of its holdings."""
        n_rows = len(places) + 2 * len(is_first)
        self._budget.spend(work.add_draws(n_rows, len(self._total)))
        starts = np.append(0, is_first.sum(axis=1).cumsum())
        ones, shape = np.ones(len(places), np.float32), (len(is_first), len(changes))
        return csr_array((ones, places, starts), shape=shape) @ changes + self._total

    def _changes(self, holdings: Array) -> Array:
        """Return by how much each holding changes the bound, in shape (holdings, draws)."""
        changes = np.empty((len(holdings), self._shares.shape[1]), dtype=np.float32)
        for rows in chunks(len(holdings), self._null.cells_per_holding):
            pools, items = np.divmod(holdings[rows], 1 << MAX_ITEMS)
            is_held = (items[:, None] >> np.arange(len(self._costs)) & 1).astype(bool)
            held = np.sort(np.where(is_held, self._costs.T[pools], np.inf), axis=1)
            least = self._least_parts(pools, held[:, : is_held.sum(axis=1).max()])
            np.subtract(least, self._shares[pools], out=changes[rows])
        return changes

    def _least_parts(self, pools: Array, held: Array) -> Array:
        """Minimise parts over the number of free items that each pool adds to its own.

        `held` has the costs of each pool's own items in rising order, then infinities.
        """
        free = self._free_costs[pools]
        n_free = np.isfinite(free).sum(axis=1)
        most = int(n_free.max())
        # Each pool is repeated for every number that it can add, the low numbers first.
        n_added, owners = np.nonzero(np.arange(most + 1)[:, None] <= n_free)
        added = np.where(np.arange(most) < n_added[:, None], free[owners, :most], np.inf)
        costs = np.sort(np.hstack([held[owners], added]), axis=1)
        counts = np.isfinite(costs).sum(axis=1, keepdims=True)
        tables, at = self._null.single_tables(pools, counts.max(initial=1), self._budget)
        drawn_rows = at[owners, None] * tables.shape[1] + drawn_row(counts)
        stack, slots = tables.reshape(-1, tables.shape[2]), np.arange(costs.shape[1])
        weights = weights_of(costs.astype("f4"), slots, counts, drawn_rows, len(stack))
        self._budget.spend(work.add_draws(weights.nnz + 3 * len(owners), stack.shape[1]))
        parts = weights @ stack
        least = parts[: len(pools)]
        for start, end in pairwise(np.bincount(n_added).cumsum().tolist()):
            rows = owners[start:end]
            least[rows] = np.minimum(least[rows], parts[start:end], out=parts[start:end])
        return least


def _holdings(pools: Array, items: Array) -> tuple[Array, Array]:
    """Return the holding of each item's pool, and whether the item is the first in it.

    `pools` has shape (N, m), and both results have shape (N, len(items)).
    """
    own, bits = pools[:, items].astype(np.int64), 1 << items
    held = (own[:, :, None] == own[:, None, :]) @ bits
    return (own << MAX_ITEMS) + held, held & -held == bits


def _count(is_extreme: Array) -> Array:
    """Count along the last axis. This is several times faster than `count_nonzero`."""
    dtype = np.uint16 if is_extreme.shape[-1] < 2**16 else np.uint32
    return is_extreme.view(np.uint8).sum(axis=-1, dtype=dtype)
