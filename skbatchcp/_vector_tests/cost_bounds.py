"""Safe bounds on a sum of costs: class by class, and under each live allocation.

A draw is as extreme as a vector when its *excess*, the costs left out less the costs drawn,
is at most 0. The excess is a sum over the classes, and at a given count a higher cost never
lowers a class's part. So giving each class its cheapest free items, in the number that
minimises its part, bounds the excess of every completion from below, draw by draw.

Classes are taken in blocks whose tables fit in memory, so the cost grows with their number.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from .._utils import work
from .._utils.arrays import Array, chunks
from .._utils.work import Budget, OverBudget
from .nulls.cost_null import CostNull, drawn_row, rows_per_pool, slot_row

# The fixed items of a class are the bits of one integer, beside the class itself.
MAX_ITEMS = 40
# This outweighs both the tolerance for ties and rounding in single precision.
_SLACK = 1e-4
_MAX_CLASSES_TO_SUM = 1000  # Sums over more could lose that much in single precision.
_UNUSED = 1e6
MAX_ALLOCATIONS = 20_000
_STEPS = 5e8


def is_one_block(null: CostNull) -> bool:
    return null.has_one_stack and len(null.pool_costs) <= _MAX_CLASSES_TO_SUM


def viable_labels(
    null: CostNull, costs: Array, allowed: Array, needed: int, budget: Budget
) -> Array:
    """Return the allowed labels that cost no more than their class's last slot can bear."""
    n_allowed = allowed.sum(axis=0)
    most = int(n_allowed.max())
    blocks = _blocks(null, n_allowed > 0)
    n_classes = sum(map(len, blocks))
    budget.spend(
        work.screen_labels(n_classes, rows_per_pool(most), null.draws.n_draws, most)
    )
    costs = costs * (1 - _SLACK)
    cheapest = np.sort(np.where(allowed, costs, _UNUSED), axis=0).T[:, :most]

    def screen_of(labels: Array) -> _Screen:
        return _Screen(null.tables_of_pools(labels), cheapest[labels], n_allowed[labels])

    bearable = np.full(len(n_allowed), -np.inf)
    if is_one_block(null):
        screen = screen_of(blocks[0])
        # The most that a class's part can be, with all the others at their least.
        room = screen.least - screen.least.sum(axis=0) * np.float32(1 + _SLACK)
        bearable = screen.bearable(room, needed)
    elif blocks:
        # Screens are made twice, as holding them all is what does not fit.
        lowest = _lowest_parts([screen_of(labels).least for labels in blocks], len(costs))
        for labels in blocks:
            screen = screen_of(labels)
            bearable[labels] = screen.bearable(_room_among(lowest, screen.least), needed)
    return allowed & (costs <= bearable)


class _Screen:
    """The excess of some classes at each count, when they take their cheapest items."""

    def __init__(self, tables: Array, cheapest: Array, n_allowed: Array) -> None:
        n_classes, most = cheapest.shape
        self._tables = tables[:, : rows_per_pool(most)]
        self._cheapest = cheapest
        lasts, slots, slot_rows, drawn_rows = _rows_up_to(most)
        weights = np.zeros((n_classes, most, rows_per_pool(most)), dtype=np.float32)
        weights[:, lasts, slot_rows] = cheapest[:, slots]
        weights[:, np.arange(most), drawn_rows] = 1 + _SLACK
        #: Of shape (class, last slot, draw). The count is the last slot plus one.
        self._excess = weights @ self._tables
        self._excess[np.arange(most) >= n_allowed[:, None]] = np.inf
        #: Each class's least part in each draw. Taking no item gives 0.
        self.least = self._excess.min(axis=1, initial=0)

    def bearable(self, room: Array, needed: int) -> Array:
        """Return the highest cost in each class at which `needed` draws can be extreme."""
        is_extreme = self._excess <= room[:, None]
        n_extreme = is_extreme.view(np.uint8).sum(axis=2, dtype=np.int32)
        labels, lasts = np.nonzero(n_extreme >= needed)
        # A class's dearest item has its last slot. `spare` is how much more it may cost.
        spare = room[labels] - self._excess[labels, lasts]
        # A draw that keeps the last slot is extreme or not whatever that slot costs.
        last_rows = slot_row(drawn_row(lasts + 1), lasts + 1, lasts)
        spare[(self._tables[labels, last_rows] == 0) & (spare >= 0)] = np.inf
        spare.partition(-needed, axis=1)
        bearable = np.full(len(room), -np.inf)
        np.maximum.at(bearable, labels, self._cheapest[labels, lasts] + spare[:, -needed])
        return bearable


@lru_cache(MAX_ITEMS)
def _rows_up_to(most: int) -> tuple[Array, Array, Array, Array]:
    """Return, for every slot of every count, the last slot, itself and its row; and each
    count's drawn row."""
    lasts, slots = np.tril_indices(most)
    drawn_rows = drawn_row(np.arange(1, most + 1))
    return lasts, slots, slot_row(drawn_rows[lasts], lasts + 1, slots), drawn_rows


def _lowest_parts(least: list[Array], n_items: int) -> Array:
    """Return the `n_items` lowest parts of each draw, in rising order."""
    no_items = np.zeros((n_items, least[0].shape[1]), dtype=np.float32)
    parts = np.partition(np.vstack([*least, no_items]), n_items - 1, axis=0)
    return np.sort(parts[:n_items], axis=0)


def _room_among(lowest: Array, own: Array) -> Array:
    """Return the most that each class's part can be, if it has one of the m items.

    At most m - 1 other classes then have any. Their lowest parts are the m lowest without
    the class's own if it is among those, and else the m - 1 lowest: the larger sum of two.
    """
    without_own = lowest.sum(axis=0) * np.float32(1 + _SLACK) - own
    without_last = lowest[:-1].sum(axis=0) * np.float32(1 + _SLACK)
    return -np.maximum(without_own, without_last)


def most_extreme(
    null: CostNull,
    costs: Array,
    viable: Array,
    vectors: Array,
    fixed: Array,
    budget: Budget,
) -> Array:
    """Bound the number of extreme draws of any viable completion of each vector.

    A class must take the fixed items that the vector gives it, and may add free ones. Two
    classes may add the same item, which can only lower the excess.
    """
    costs = costs * (1 - _SLACK)
    fixed_labels = vectors[:, fixed]
    free_costs = np.sort(np.where(viable, costs, np.inf)[~fixed], axis=0).T
    is_used = viable[~fixed].sum(axis=0) > 0
    is_used[fixed_labels] = True
    excess = np.zeros((len(vectors), null.draws.n_draws))
    for labels in _blocks(null, is_used):
        holdings, holding_of = _holdings(labels, fixed_labels, costs[fixed])
        least, n_tried = _least_parts(null, holdings, free_costs, budget)
        budget.spend(work.class_excesses(least.shape[1], n_tried, holding_of.size))
        excess += _sums_of_rows(least, holding_of)
    return (excess <= 0).sum(axis=1)


@dataclass
class _Holdings:
    """Classes, each with some fixed items. Many vectors share one, and so its part."""

    labels: Array
    n_items: Array
    #: The costs of those items, rising, and then infinities.
    costs: Array


def _holdings(labels: Array, fixed_labels: Array, costs: Array) -> tuple[_Holdings, Array]:
    """Return the distinct holdings of some classes, and each vector's for each class."""
    n_vectors, n_fixed = fixed_labels.shape
    bits = 1 << np.arange(n_fixed)
    subsets = np.zeros((n_vectors, costs.shape[1]), dtype=np.int64)
    for bit, of_item in zip(bits, fixed_labels.T, strict=True):
        subsets[np.arange(n_vectors), of_item] += bit
    keys = subsets[:, labels] * len(labels) + np.arange(len(labels))
    distinct, holding_of = np.unique(keys.ravel(), return_inverse=True)
    held, places = np.divmod(distinct, len(labels))
    has_item = held[:, None] & bits > 0
    n_items = has_item.sum(axis=1)
    own_costs = np.sort(np.where(has_item, costs.T[labels[places]], np.inf), axis=1)
    holdings = _Holdings(labels[places], n_items, own_costs[:, : n_items.max()])
    return holdings, holding_of.reshape(keys.shape)


def _least_parts(
    null: CostNull, holdings: _Holdings, free_costs: Array, budget: Budget
) -> tuple[Array, int]:
    """Minimise each holding's part over the number of free items that it adds.

    Return shape `(holdings, draws)`, and the number of choices that were tried.
    """
    free_costs = free_costs[holdings.labels]
    n_free = np.isfinite(free_costs).sum(axis=1)
    most = int(n_free.max())
    # A choice is a holding and a number to add. Those that add fewer come first.
    n_added, owners = np.nonzero(np.arange(most + 1)[:, None] <= n_free)
    counts = holdings.n_items[owners] + n_added
    # A class with no items has no table, and its part is 0.
    n_added = n_added[counts > 0]
    owners = owners[counts > 0]
    counts = counts[counts > 0]
    is_added = np.arange(most) < n_added[:, None]
    added_costs = np.where(is_added, free_costs[owners, :most], np.inf)
    slot_costs = np.sort(np.hstack([holdings.costs[owners], added_costs]), axis=1)
    slot_costs[np.isinf(slot_costs)] = 0
    parts = null.excesses(holdings.labels[owners], counts, slot_costs, budget)

    # Start from adding nothing, and then take in one number of added items at a time.
    least = np.zeros((len(holdings.labels), parts.shape[1]))
    ends = np.bincount(n_added, minlength=1).cumsum().tolist()
    least[owners[: ends[0]]] = parts[: ends[0]]
    for start, end in pairwise(ends):
        rows = owners[start:end]
        least[rows] = np.minimum(least[rows], parts[start:end], out=parts[start:end])
    return least, len(parts)


def _sums_of_rows(values: Array, rows: Array) -> Array:
    """Return `values[rows].sum(axis=1)`, without the large array in between."""
    starts = np.arange(0, rows.size + 1, rows.shape[1])
    shape = len(rows), len(values)
    return csr_array((np.ones(rows.size), rows.ravel(), starts), shape=shape) @ values


def _blocks(null: CostNull, is_used: Array) -> list[Array]:
    """Return the classes to look at, in blocks. One block has all, and is kept ready."""
    if is_one_block(null):
        return [np.arange(len(is_used))]
    labels = np.flatnonzero(is_used)
    size = null.pools_per_block
    return [labels[start : start + size] for start in range(0, len(labels), size)]


def live_allocations(null: CostNull, sorted_costs: Array, needed: int) -> Array | None:
    """Return `(A, K)` allocations that include every member's, or None if too many.

    `sorted_costs` has each class's item costs in rising order, and a member needs
    `needed` extreme draws.
    """
    n_classes, n_items = sorted_costs.shape
    n_draws = null.draws.n_draws
    budget = Budget(_STEPS, setup=0)
    try:
        budget.spend(sorted_costs.size * n_draws * (work.DRAW_POSITION + n_items / 2))
        gains = [_gains(null, *pair) for pair in enumerate(sorted_costs)]
        best_of_rest = _best_of_rest(gains)
        found, n_found = [np.empty((0, n_classes), dtype=np.int64)], 0
        stack = [(np.empty((1, 0), dtype=np.int64), np.zeros((1, n_draws)))]
        while stack and n_found <= MAX_ALLOCATIONS:
            heads, totals = stack.pop()
            label, left = heads.shape[1], n_items - heads.sum(axis=1)
            if label == n_classes - 1:
                found.append(np.column_stack([heads, left]))
                n_found += len(heads)
                continue
            parents, counts = np.nonzero(np.arange(n_items + 1) <= left[:, None])
            budget.spend(len(parents) * n_draws * work.EXTEND_ALLOCATION)
            totals = totals[parents] + gains[label][counts]
            reach = totals + best_of_rest[label + 1][left[parents] - counts]
            is_live = np.count_nonzero(reach >= 0, axis=1) >= needed
            heads = np.column_stack([heads[parents], counts])[is_live]
            totals = totals[is_live]
            for rows in chunks(len(heads), n_items * n_draws // 16):
                stack.append((heads[rows], totals[rows]))
    except OverBudget:
        return None
    return np.concatenate(found) if n_found <= MAX_ALLOCATIONS else None


def _gains(null: CostNull, pool: int, costs: Array) -> Array:
    """Bound `drawn costs - batch costs` for each count of one class: `(m + 1, draws)`."""
    draws = null.draws
    positions = np.hstack(
        [draws.positions(start, pool, len(costs)) for start in draws.block_starts]
    )
    drawn = np.append(null.pool_costs[pool], costs)[positions]
    gains = np.zeros((len(costs) + 1, draws.n_draws))
    # The margin outweighs both the tolerance for ties and the rounding of these sums.
    np.cumsum(drawn * (1 + 1e-9) - costs[:, None] * (1 - 1e-9), axis=0, out=gains[1:])
    return gains


def _best_of_rest(gains: list[Array]) -> list[Array]:
    """For each class on, the most that a number of items can gain in each draw."""
    best = [gains[-1]]
    for own in gains[-2::-1]:
        rest = best[-1]
        merged = rest.copy()
        for count in range(1, len(own)):
            np.maximum(merged[count:], own[count] + rest[:-count], out=merged[count:])
        best.append(merged)
    return best[::-1]
