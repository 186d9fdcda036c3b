"""Bounds on a sum of costs that let each class take the count that suits each draw.

A draw is as extreme as a vector when its *excess*, the costs left out less the costs drawn,
is at most 0. The excess is a sum over the classes, and at a given count a higher cost never
lowers a class's part. So giving each class its cheapest free items, in the number that
minimises its part, bounds the excess of every completion from below, draw by draw.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from .._arrays import Array
from .._nulls.cost_null import CostNull
from .._resources import work
from .._resources.budget import Budget

# The fixed items of a class are the bits of one integer, beside the class itself.
MAX_ITEMS = 40
# This outweighs both the tolerance for ties and rounding in single precision.
_SLACK = 1e-4
MAX_CLASSES = 1000  # Sums over more could lose that much in single precision.
_UNUSED = 1e6


def viable_labels(
    null: CostNull, costs: Array, allowed: Array, needed: int, budget: Budget
) -> Array:
    """Return the allowed labels that cost no more than their class's last slot can bear."""
    n_allowed = allowed.sum(axis=0)
    most, n_classes = int(n_allowed.max()), len(n_allowed)
    counts, slots, rows, last_rows = _layout(most)
    tables = null.tables_by_pool()[:, : last_rows[-1] + 1]
    budget.spend(work.screen_labels(n_classes, tables.shape[1], tables.shape[2], most))
    costs = costs * (1 - _SLACK)
    cheapest = np.sort(np.where(allowed, costs, _UNUSED), axis=0).T
    weights = np.zeros((n_classes, most, tables.shape[1]), dtype=np.float32)
    weights[:, counts, rows] = cheapest[:, slots]
    weights[:, np.arange(most), last_rows] = 1 + _SLACK
    excess = weights @ tables
    excess[np.arange(most) >= n_allowed[:, None]] = np.inf
    least = excess.min(axis=1, initial=0)
    # The most that a class's part can be, with all the others at their least.
    room = least - least.sum(axis=0) * np.float32(1 + _SLACK)
    n_extreme = (excess <= room[:, None]).view(np.uint8).sum(axis=2, dtype=np.int32)
    labels, lasts = np.nonzero(n_extreme >= needed)
    spare = room[labels] - excess[labels, lasts]
    # A draw that keeps the last slot is extreme or not whatever that slot costs.
    spare[(tables[labels, last_rows[lasts] - 1] == 0) & (spare >= 0)] = np.inf
    spare.partition(-needed, axis=1)
    bearable = np.full(n_classes, -np.inf)
    np.maximum.at(bearable, labels, cheapest[labels, lasts] + spare[:, -needed])
    return allowed & (costs <= bearable)


@lru_cache(MAX_ITEMS)
def _layout(most: int) -> tuple[Array, Array, Array, Array]:
    """Return each slot's table, place and row among a pool's, and each table's last row."""
    counts, slots = np.tril_indices(most)
    last_rows = np.arange(2, most + 2).cumsum() - 1
    return counts, slots, last_rows[counts] - counts - 1 + slots, last_rows


def most_extreme(
    null: CostNull,
    costs: Array,
    viable: Array,
    vectors: Array,
    fixed: Array,
    budget: Budget,
) -> Array:
    """Bound the number of extreme draws of any viable completion of each vector."""
    (n_vectors, _), n_classes = vectors.shape, costs.shape[1]
    costs, bits = costs * (1 - _SLACK), 1 << np.arange(fixed.sum())
    n_free = viable[~fixed].sum(axis=0)
    cheapest = np.sort(np.where(viable, costs, np.inf)[~fixed], axis=0).T
    # Many vectors give a class the same fixed items, and share that class's part.
    keys = np.zeros((n_vectors, n_classes), dtype=np.int64)
    for bit, labels in zip(bits, vectors[:, fixed].T, strict=True):
        keys[np.arange(n_vectors), labels] += bit
    parts, part_of = np.unique(
        (keys * n_classes + np.arange(n_classes)).ravel(), return_inverse=True
    )
    subsets, pools = np.divmod(parts, n_classes)
    has_item = subsets[:, None] & bits > 0
    n_own = has_item.sum(axis=1)
    own = np.sort(np.where(has_item, costs[fixed].T[pools], np.inf), axis=1)[
        :, : n_own.max()
    ]
    # One row for each part and number of free items, those with fewer first.
    n_added, owners = (np.arange(n_free.max() + 1)[:, None] <= n_free[pools]).nonzero()
    is_filled = n_own[owners] + n_added > 0
    n_added, owners = n_added[is_filled], owners[is_filled]
    added = np.where(
        np.arange(n_free.max()) < n_added[:, None],
        cheapest[pools[owners], : n_free.max()],
        np.inf,
    )
    filled = np.sort(np.hstack([own[owners], added]), axis=1)
    filled[np.isinf(filled)] = 0
    excess = null.excesses(pools[owners], n_own[owners] + n_added, filled, budget)
    budget.spend(work.class_excesses(excess.shape[1], len(excess), keys.size))
    least = np.zeros((len(parts), excess.shape[1]))
    ends = np.bincount(n_added, minlength=1).cumsum().tolist()
    least[owners[: ends[0]]] = excess[: ends[0]]
    for start, end in pairwise(ends):
        rows = owners[start:end]
        least[rows] = np.minimum(least[rows], excess[start:end], out=excess[start:end])
    starts = np.arange(0, keys.size + 1, n_classes)
    summing = csr_array(
        (np.ones(keys.size), part_of, starts), shape=(n_vectors, len(parts))
    )
    return (summing @ least <= 0).sum(axis=1)
