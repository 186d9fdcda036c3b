"""Bounds that prune the search for a sum of costs, pool by pool.

A draw's excess is a sum of one part for each pool (see `nulls/cost_null.py`). At a given
number of items, a higher cost never lowers a pool's part. So if every pool takes its
cheapest free items, in the number that minimises its part, the sum is a lower bound on the
excess of every completion of a prefix.

All sums are in single precision and are rounded outwards, so they only screen: each vector
that survives gets the exact test.
"""

from collections.abc import Iterable, Iterator
from itertools import accumulate, chain, pairwise
from operator import mul

import numpy as np
from scipy.sparse import csr_array

from .._calibration.pools import over_pools
from .._utils.arrays import Array, chunks, in_chunks, places_in_runs
from .._utils.work import Budget
from .nulls.cost_null import DRAWS_PER_POSITION, CostNull, count_true

_SCREEN_CELLS = 1 << 18
_MAX_KEPT_CELLS = 2.5e7
# With fewer pools than this, the refinements for many pools do not repay their cost.
_MANY_POOLS = 16
_N_QUANTILES = 5
# A screen starts with 8 items in each pool, and doubles that where they all fit.
_FIRST_COUNT_BITS = 3


def highest_costs(null: CostNull, costs: Array, needed: int, budget: Budget) -> Array:
    """Return the highest cost that a member can have in each pool, in shape (P,).

    `costs` has shape (m, P), with each item's cheapest allowed label in each pool, or
    infinity. A member is a vector with at least `needed` extreme draws.

    Among many pools, most can be ruled out without their draws. Each item that a draw
    leaves out is replaced by a calibration row. So if a pool's items cost more than any of
    its rows by some gap, its part is at least that gap, unless no item is left out.

    For the same reason, a further item that costs more than any row never lowers a part. So
    a pool needs its draws only up to the number of items at which its part is too large.
    """
    cheapest, n_draws = np.sort(costs * (1 - null.slack), axis=0).T, null.draws.n_draws
    row_costs = null.highest_row_costs * (1 + null.slack)
    n_cheap = int((cheapest < row_costs[:, None]).sum(axis=1).max())
    most = min(len(costs), 1 << max(_FIRST_COUNT_BITS, n_cheap.bit_length()))

    def screens_of(pools: Array, most: int) -> Iterator[_Screen]:
        keys = [(pool, most) for pool in pools.tolist()]
        budget.spend_once(keys, most * n_draws, DRAWS_PER_POSITION)
        budget.spend(10 * len(pools) * most, n_draws)
        size = max(1, _SCREEN_CELLS // (most * n_draws))
        parts = (pools[at : at + size] for at in range(0, len(pools), size))
        return (_Screen(null, some, cheapest[some, :most]) for some in parts)

    gaps = cheapest[:, 0] - row_costs
    is_screened = gaps < (0 if len(gaps) > _MANY_POOLS else np.inf)
    pools = is_screened.nonzero()[0]
    fits = len(pools) * most * n_draws <= _MAX_KEPT_CELLS
    kept = list(screens_of(pools, most)) if fits else []
    shares = np.zeros((len(gaps), n_draws), dtype=np.float32)
    for screen in kept or screens_of(pools, most):
        shares[screen.pools] = screen.least
    # A pool that holds an item leaves at most m - 1 items to the other pools.
    shares[pools], total = _shares_of_total(shares[pools], len(costs) - 1, null.slack)
    screens: Iterable[_Screen] = kept or screens_of(pools, most)
    if len(gaps) > _MANY_POOLS:
        n_extreme = null.n_keeping_all + np.sort(total).searchsorted(-gaps, side="right")
        others = ~is_screened & np.isfinite(gaps) & (n_extreme >= needed)
        screens = chain(screens, screens_of(others.nonzero()[0], most))
    highest = np.full(len(gaps), -np.inf)
    while True:
        has_room = np.zeros(len(gaps), dtype=bool)
        for screen in screens:
            found = screen.highest_costs(shares[screen.pools] - total, needed)
            highest[screen.pools], has_room[screen.pools] = found
        if most == len(costs) or not has_room.any():
            return highest / (1 - null.slack)
        most = min(len(costs), 2 * most)
        screens = screens_of(has_room.nonzero()[0], most)


class _Screen:
    """The parts of some pools at each number of items, if they take their cheapest."""

    def __init__(self, null: CostNull, pools: Array, cheapest: Array) -> None:
        self.pools, self._cheapest = pools, cheapest
        most, is_missing = cheapest.shape[1], np.isinf(self._cheapest)
        costs = np.where(is_missing, 0, self._cheapest).astype(np.float32)
        # Of shape (pool, step, draw). Each step adds an item, and draws a row or an item.
        parts = np.empty((len(pools), most, null.draws.n_draws), dtype=np.float32)
        self._keeps_last = np.zeros(parts.shape, dtype=bool)
        for at, pool in enumerate(pools.tolist()):
            steps = null.steps(pool, most)
            np.subtract(costs[at, :, None], steps.drawn, out=parts[at])
            parts[at].ravel()[steps.hits] -= costs[at].take(steps.slots) * (1 + null.slack)
            self._keeps_last[at].ravel()[steps.lasts] = True
        for step in range(1, most):
            parts[:, step] += parts[:, step - 1]
        parts[is_missing] = np.inf
        self._parts = parts
        #: Each pool's least part in each draw. Taking no item gives 0.
        self.least = parts.min(axis=1, initial=0)

    def highest_costs(self, room: Array, needed: int) -> tuple[Array, Array]:
        """Return the highest cost at which a part fits into `room` in `needed` draws.

        The second result tells which pools might take more items than this screen has.
        """
        fits = count_true(self._parts <= room[:, None]) >= needed
        pools, lasts = fits.nonzero()
        # A pool's costliest item has its last slot. `spare` is how much more it may cost.
        spare = room[pools] - self._parts[pools, lasts]
        # A draw that keeps the last slot is extreme or not whatever that slot costs.
        spare[self._keeps_last[pools, lasts] & (spare >= 0)] = np.inf
        spare.partition(-needed, axis=1)
        highest = np.full(len(room), -np.inf)
        np.maximum.at(highest, pools, self._cheapest[pools, lasts] + spare[:, -needed])
        return highest, fits[:, -1]


def _shares_of_total(least: Array, n_items: int, slack: float) -> tuple[Array, Array]:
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
    total = (least.sum(axis=0, dtype=float) + n_items * level) * (1 + slack)
    return least, total.astype(np.float32)


def _stand_ins(costs: Array, pool_of_class: Array) -> tuple[Array, Array, Array]:
    """Let a pool's 1st, 2nd, 4th, 8th... cheapest label stand in for those up to the next.

    The results are the labels with finite (K,) costs, the stand-ins, and each label's index
    among the stand-ins.
    """
    labels = np.flatnonzero(costs < np.inf)
    labels = labels[np.lexsort((costs[labels], pool_of_class[labels]))]
    places = places_in_runs(pool_of_class[labels][None])[0]
    stands_in = places & (places + 1) == 0
    return labels, labels[stands_in], stands_in.cumsum() - 1


class PrefixBounds:
    """The filter for the labels of one item, for prefixes that fix the same other items.

    The bound for no fixed items is summed over the pools once. A prefix then replaces the
    parts of the pools that it uses, so its work does not depend on the number of pools.
    Such a part depends only on the pool's *group*, which is the fixed labels that it has,
    and many prefixes share each group.

    `costs` has shape (m, K), with infinity for the labels that are ruled out.
    """

    def __init__(
        self,
        null: CostNull,
        costs: Array,
        pool_of_class: Array,
        item: int,
        is_free: Array,
        needed: int,
        budget: Budget,
    ) -> None:
        self._null, self._pools, self._item, self._needed = (
            null,
            pool_of_class,
            item,
            needed,
        )
        self._costs, self._n_pools = costs * (1 - null.slack), len(null.pool_costs)
        self._fixed = np.flatnonzero(~is_free & (np.arange(len(costs)) != item))
        self._options, self._labels, self._stand_ins = _stand_ins(
            costs[item], pool_of_class
        )
        free_costs = over_pools(np.minimum, self._costs[is_free], pool_of_class)
        self._free_costs = np.sort(free_costs, axis=0).T
        used = np.flatnonzero(np.isfinite(free_costs).any(axis=0))
        self._shares = np.zeros((self._n_pools, null.draws.n_draws), dtype=np.float32)
        least = self._changes(used, np.zeros((len(used), 0)), budget)
        budget.spend(
            costs.size + 6 * len(used), null.draws.n_draws * (len(used) > _MANY_POOLS) / 50
        )
        self._shares[used], self._total = _shares_of_total(
            least, int(is_free.sum()), null.slack
        )
        # A group is named by the sum of its labels' codes, which are digits of one number.
        is_shared = (np.bincount(pool_of_class) > 1)[pool_of_class] & (costs < np.inf)
        digits = np.where(is_shared, is_shared.cumsum(axis=1), 1)
        bases = np.where(is_free, 1, digits.max(axis=1) + 1).tolist()
        *units, largest = accumulate(bases, mul, initial=self._n_pools)
        self._codes = (
            digits * np.array(units, np.int64 if largest < 2**63 else object)[:, None]
        )

    def __call__(self, prefixes: Array, owners: Array, budget: Budget) -> Array:
        labels, own, n_draws = self._labels, prefixes[:, self._fixed], len(self._total)
        own_pools, new_pools, new_codes = (
            self._pools[own],
            self._pools[labels],
            self._codes[self._item, labels],
        )
        budget.spend(
            own.size * (20 if new_codes.dtype == object else 4) + len(own) * self._n_pools
        )
        groups = np.zeros((len(own), self._n_pools), dtype=new_codes.dtype)
        np.add.at(
            groups, (np.arange(len(own))[:, None], own_pools), self._codes[self._fixed, own]
        )
        parents, pools = groups.nonzero()
        # A child either joins a pool that its parent uses, or is alone in its pool.
        joins, options = np.nonzero(pools[:, None] == new_pools)
        names = groups[parents, pools] + pools
        names = np.concatenate(
            [names, names[joins] + new_codes[options], new_codes + new_pools]
        )
        _, first, places = np.unique(names, return_index=True, return_inverse=True)
        before, after, alone = np.split(places, [len(pools), len(places) - len(labels)])

        # For each distinct group: a parent, or else -1, its pool, and the new item's cost.
        rows = np.concatenate([parents, parents[joins], np.full(len(labels), -1)])[first]
        its_pools = np.concatenate([pools, pools[joins], new_pools])[first]
        new_costs = self._costs[self._item, labels]
        added = np.concatenate(
            [np.full(len(pools), np.inf), new_costs[options], new_costs]
        )[first]
        is_held = (own_pools[rows] == its_pools[:, None]) & (rows >= 0)[:, None]
        held = np.where(is_held, self._costs[self._fixed, own[rows]], np.inf)
        changes = self._changes(its_pools, np.column_stack([held, added]), budget)

        budget.spend(len(pools) / 2 + len(own) + 3 * len(joins), n_draws)
        starts = parents.searchsorted(np.arange(len(own) + 1))
        uses = csr_array(
            (np.ones(len(before), np.float32), before, starts), (len(own), len(first))
        )
        room = -self._total - uses @ changes
        can_pass = self._may_fit(changes[alone], room, budget)
        can_pass[parents[joins], options] = False
        singles, columns = can_pass.nonzero()
        budget.spend(len(singles), n_draws)

        def of_joined(at: slice) -> Array:
            swaps = changes[after[at]] - changes[before[joins[at]]]
            return count_true(swaps <= room[parents[joins[at]]]) >= self._needed

        def of_alone(at: slice) -> Array:
            return (
                count_true(changes[alone[columns[at]]] <= room[singles[at]]) >= self._needed
            )

        can_pass[singles, columns] = in_chunks(of_alone, len(singles), n_draws)
        can_pass[parents[joins], options] = in_chunks(of_joined, len(joins), n_draws)
        is_next = np.zeros((len(own), len(self._pools)), dtype=bool)
        is_next[:, self._options] = can_pass[:, self._stand_ins]
        return is_next

    def _may_fit(self, changes: Array, room: Array, budget: Budget) -> Array:
        """Compare a few quantiles, to rule out most pairs without comparing their draws.

        If a change fits into the room in `needed` draws, then for every j the j-th largest
        room is at least the (needed + 1 - j)-th smallest change.
        """
        may_fit = np.ones((len(room), len(changes)), dtype=bool)
        if len(changes) > _MANY_POOLS:
            budget.spend(6 * sum(may_fit.shape), room.shape[1])
            room, changes = np.sort(room, axis=1), np.sort(changes, axis=1)
            for j in np.linspace(1, self._needed, _N_QUANTILES).astype(int).tolist():
                may_fit &= changes[:, self._needed - j] <= room[:, -j, None]
        return may_fit

    def _changes(self, pools: Array, held: Array, budget: Budget) -> Array:
        """Return by how much each group changes the bound, in shape (groups, draws).

        Each row of `held` has the costs of a group's items, and infinities.
        """
        changes = np.empty((len(pools), self._shares.shape[1]), dtype=np.float32)
        held = np.sort(held, axis=1)[:, : np.isfinite(held).sum(axis=1).max(initial=0)]
        for rows in chunks(len(pools), changes.shape[1] // 4):
            least = self._least_parts(pools[rows], held[rows], budget)
            np.subtract(least, self._shares[pools[rows]], out=changes[rows])
        return changes

    def _least_parts(self, pools: Array, held: Array, budget: Budget) -> Array:
        """Minimise parts over the number of free items that each pool adds to its own."""
        free = self._free_costs[pools]
        # An item that costs more than the pool's rows and items never lowers its part.
        rivals = np.where(held < np.inf, held, 0).max(axis=1, initial=0)
        rivals = np.maximum(rivals, self._null.highest_row_costs[pools]) * (
            1 + self._null.slack
        )
        n_free = (free < rivals[:, None] / (1 - self._null.slack)).sum(axis=1)
        most = int(n_free.max())
        n_rows = (n_free + 1) @ (n_free / 2 + np.isfinite(held).sum(axis=1) + 4)
        budget.spend(0.4 * n_rows, self._shares.shape[1] + 100)
        # Each pool is repeated for every number that it can add, the low numbers first.
        n_added, owners = np.nonzero(np.arange(most + 1)[:, None] <= n_free)
        added = np.where(np.arange(most) < n_added[:, None], free[owners, :most], np.inf)
        costs = np.sort(np.hstack([held[owners], added]), axis=1)
        counts = np.isfinite(costs).sum(axis=1, keepdims=True)
        parts = self._null.stack(np.float32).excesses(
            pools[owners, None], counts, np.arange(costs.shape[1]), costs, budget
        )
        least = parts[: len(pools)]
        for start, end in pairwise(np.bincount(n_added).cumsum().tolist()):
            rows = owners[start:end]
            least[rows] = np.minimum(least[rows], parts[start:end], out=parts[start:end])
        return least
