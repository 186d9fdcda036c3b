"""The test of many small batches by a sum of costs, with thresholds that they all share."""

import math
from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._utils.arrays import (
    CHUNK_CELLS,
    Array,
    allocations_of,
    chunks,
    distinct_rows,
    places_in_runs,
)
from .._utils.work import Budget, unlimited
from .base import LabelFilter
from .cost_sums import CostSumTest
from .nulls.cost_null import CostNull

if TYPE_CHECKING:
    from .procedure import Procedure

# This outweighs both the tolerance for ties and the rounding of sums.
_CAP_SLACK = 1e-9


def repays_thresholds(procedure: "Procedure", n_batches: int, n_items: int) -> bool:
    """The thresholds take about as long as one set for every 1e5 draws of allocations."""
    n_allocations = math.comb(n_items + len(procedure.calibration.pool_sizes) - 1, n_items)
    n_cells = max(n_allocations, n_items**2) * procedure.n_permutations
    has_draws = procedure.alpha * (procedure.n_permutations + 1) >= 1
    return has_draws and n_cells <= min(3e7, 1e5 * n_batches)


class CostThresholdTest(CostSumTest):
    """Two thresholds of its allocation decide most vectors. See `CostThresholds`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.is_tight, self.work, self.chunk_cells = False, 0, CHUNK_CELLS
        make = partial(CostThresholds, self.null, self.n_needed)
        self._thresholds = self.null.cache.get(self.n_needed, make)

    def passes_one(self, vector: Array, owner: int) -> bool:
        # Most true vectors surely pass. Plain Python makes a loop of `y in s` much faster.
        labels = vector.tolist()
        costs = [self.costs.item(owner, item, label) for item, label in enumerate(labels)]
        sure = self._thresholds.sure_cost(map(self.pools.item, labels))
        return sum(costs) <= sure or super().passes_one(vector, owner)

    def label_filter(
        self, viable: Array, item: int, is_free: Array, budget: Budget
    ) -> LabelFilter:
        """Keep the labels whose costs fit under all the caps of the prefix's node."""
        fixed = np.flatnonzero(~is_free & (self.items != item))
        options = np.where(viable[:, item], self.costs[:, item], np.inf)

        def labels_of(prefixes: Array, owners: Array, budget: Budget) -> Array:
            budget.spend(prefixes.size, 30)
            others = np.delete(self.at(self.costs, prefixes, owners), item, axis=1)
            sums = np.column_stack([np.zeros(len(others)), _sums_of_highest(others)])
            nodes = self._thresholds.nodes(self.pools.take(prefixes[:, fixed]))
            caps = self._thresholds.caps[len(fixed)][nodes]
            room = (caps[:, :-1] - sums).min(axis=1, initial=1e300)
            # If the other items exceed the last cap, this item cannot have the highest
            # cost. Its cost then counts towards that cap.
            over = sums[:, -1] - caps[:, -1]
            room = np.where(
                over > 0, np.minimum(room, sums[:, :2].sum(axis=1) - over), room
            )
            return options[owners] <= room[:, None]

        return labels_of

    def _viable_labels(self, budget: Budget) -> Array:
        return self.allowed

    def _passes(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        """Count the draws only for the vectors that neither threshold decides."""
        nodes = self._thresholds.nodes(self.pools.take(vectors))
        sums = _sums_of_highest(self.at(self.costs, vectors, owners))
        caps, passes = (
            self._thresholds.caps[-1][nodes],
            sums[:, -1] <= self._thresholds.sure[nodes],
        )
        fits = (sums <= caps[:, :-1]).all(axis=1) & (
            sums[:, -1] - sums[:, 0] <= caps[:, -1]
        )
        in_doubt = np.flatnonzero(fits & ~passes)
        for rows in chunks(len(in_doubt), self.n_draws // 4):
            some = in_doubt[rows]
            budget.spend(len(some) * self.n_items, self.n_draws)
            passes[some] = super()._passes(vectors[some], owners[some], budget)
        return passes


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
        brackets = [_brackets(null, nodes[rows], needed) for rows in parts]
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


def _brackets(null: CostNull, pools: Array, needed: int) -> tuple[Array, Array]:
    """Return the (N,) sure costs and the (N, m + 1) caps of vectors of pools.

    The vectors have shape (N, m), and each is sorted.

    `CostThresholds` defines both.
    """
    counts = np.take_along_axis(allocations_of(pools, len(null.pool_costs)), pools, 1)
    stack, slots = null.stack(np.float64), places_in_runs(pools)
    drawn = stack.excesses(pools, counts, slots, np.zeros(pools.shape), unlimited())
    # The drawn rows' costs in falling order, after one that no sum can exceed.
    highest = -np.sort(drawn, axis=1)[:, :needed]
    highest = np.column_stack([np.full(len(pools), np.inf), highest])

    tables, ends = stack.tables(pools, counts, unlimited())
    rows, places = np.unique(ends - counts + slots, return_inverse=True)
    is_hit = (tables[rows] == 0)[places.reshape(pools.shape)]
    # The items of an empty pool cost nothing, so a draw gains nothing by hitting them.
    is_hit[null.draws.pool_sizes[pools] == 0] = False
    in_draw = is_hit.view(np.uint8).sum(axis=1, dtype=np.uint8)
    n_once, n_twice = (np.count_nonzero(in_draw > n, axis=1)[:, None] for n in (0, 1))
    of_slots = np.sort(is_hit.view(np.uint8).sum(axis=2, dtype=np.int32), axis=1)
    n_free = np.hstack([np.minimum(of_slots[:, ::-1].cumsum(axis=1), n_once), n_twice])
    caps = np.take_along_axis(highest, np.maximum(needed - n_free, 0), axis=1)
    return highest[:, -1], caps * (1 + _CAP_SLACK) + _CAP_SLACK


def _sums_of_highest(costs: Array) -> Array:
    """Return each row's highest cost, the sum of its two highest, and so on."""
    return np.sort(costs, axis=1)[:, ::-1].cumsum(axis=1)
