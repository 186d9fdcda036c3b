"""The tests of many small batches of one size, vectorised over the batches.

This fast path earns its place: `_search/many_sets.py` gives its gain over one set at a
time.

The arrays of a *block* have shape (batch, item, class). `vectors` has shape (N, m), and
comes with `owners` of shape (N,), which has the index of each vector's batch in the block.
Every decision is the same as that of the batch's own test.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from operator import getitem, gt

import numpy as np

from .._calibration.pvalues import ScoredRows
from .._utils.arrays import Array, allocations_of, in_chunks
from .._utils.work import Budget
from .base import VectorTest
from .cost_sums import CostSumTest
from .permutation import PermutationTest
from .simes_type import BonferroniTest, SimesTest, SimesTypeTest

MAX_ITEMS = 10
# A batch leaves its block past this many prefixes, or this much work on them.
_MAX_PREFIXES = 1 << 16
_MAX_STEPS = 3e8
# Floating point decides a Simes-type test unless the statistic is this close to alpha.
_CLOSE = 1e-7


class BlockTest(ABC):
    """The test of all batches of a block.

    Parameters
    ----------
    test : VectorTest
        The test of any one of the batches, which supplies the settings and the mask.
    rows : ScoredRows
        The items of all batches, one batch after another.
    conformity : ndarray of shape (n_batches * m, K)
        How well each label suits each item. Higher is better.
    """

    def __init__(self, test: VectorTest, rows: ScoredRows, conformity: Array) -> None:
        self.n_items, self.n_classes = test.n_items, test.n_classes
        self.proba = rows.proba.reshape(-1, self.n_items, self.n_classes)
        self._mask = test.mask
        self.conformity = self.masked(conformity, -np.inf)
        self.most_prefixes = int(min(_MAX_PREFIXES, _MAX_STEPS / test.bound_steps))
        self.nbytes = 4 * conformity.nbytes
        self._offsets = test.items * test.n_classes

    @cached_property
    def best(self) -> Array:
        return self.conformity.argmax(axis=2).astype(np.int16)

    @abstractmethod
    def passes(self, owners: Array, vectors: Array) -> Array:
        """Tell which vectors pass, in shape (N,). They must lie within the mask."""

    @abstractmethod
    def next_labels(self, owners: Array, prefixes: Array, item: int) -> Array:
        """Return the `(N, K)` labels of `item` with which each prefix may yet pass.

        A prefix has the items before `item` fixed, and the others at their best.
        """

    def passes_one(self, owner: int, labels: list[int]) -> bool:
        """Do `passes` for one vector, given as a list of m columns."""
        return bool(self.passes(np.array([owner]), np.array([labels]))[0])

    def sizes(self) -> Array | None:
        """Return the size of each set, or None if that would require listing them."""
        return None

    def labels_in_use(self) -> Array | None:
        """Return the (batch, item, class) mask of members' labels, or None, likewise."""
        return None

    def masked(self, values: Array, fill: float) -> Array:
        """Reshape `values` to (batch, item, class), with `fill` outside the mask."""
        values = values.reshape(-1, self.n_items, self.n_classes)
        return values if self._mask is None else np.where(self._mask, values, fill)

    def at_labels(self, table: Array, owners: Array, vectors: Array) -> Array:
        """Return the (N, m) entries of a (batch, item, class) table at some vectors."""
        cells = owners[:, None] * (self.n_items * self.n_classes) + self._offsets
        return table.take(cells + vectors)


class _MonotoneBlock(BlockTest):
    """A prefix can pass only if it can with the later items at their highest p-values."""

    def next_labels(self, owners: Array, prefixes: Array, item: int) -> Array:
        labels = self._viable[owners, item]
        # With the item's best label, a prefix is unchanged, and has already passed.
        rows, others = np.nonzero(
            labels & (np.arange(self.n_classes) != prefixes[:, item, None])
        )
        if item:
            children = prefixes[rows]
            children[:, item] = others
            labels[rows, others] = self._each_can_pass(owners[rows], children)
        return labels

    @abstractmethod
    def _can_pass(self, owners: Array, vectors: Array) -> Array:
        """Tell which of the (N, m) prefixes may lead to a member, in shape (N,)."""

    def _each_can_pass(self, owners: Array, vectors: Array) -> Array:
        """Compute `_can_pass` in chunks of bounded size."""
        return in_chunks(lambda at: self._can_pass(owners[at], vectors[at]), *vectors.shape)

    @cached_property
    def _viable(self) -> Array:
        """The mask of the labels that can pass beside the other items' best labels."""
        viable = self.conformity > -np.inf
        owners, items, labels = np.nonzero(viable)
        variants = self.best[owners]
        variants[np.arange(len(owners)), items] = labels
        viable[owners, items, labels] = self._each_can_pass(owners, variants)
        return viable


class _SimesBlock(_MonotoneBlock):
    def __init__(self, test: SimesTest, rows: ScoredRows) -> None:
        levels = test.levels_of(test.calibration.ranks(rows))
        super().__init__(test, rows, levels.astype(float))
        self._levels = self.masked(levels, 0)
        self._places = test.items + 1
        self._is_bonferroni = isinstance(test, BonferroniTest)

    def passes(self, owners: Array, vectors: Array) -> Array:
        """A vector passes if its l-th lowest level exceeds l, for every l."""
        levels = self.at_labels(self._levels, owners, vectors)
        levels.sort(axis=1)
        return np.asarray((levels > self._places).all(axis=1))

    def passes_one(self, owner: int, labels: list[int]) -> bool:
        # Plain Python makes a loop of `y in s` about 1.5 times faster than NumPy does.
        levels = sorted(map(getitem, self._levels[owner].tolist(), labels))
        return all(map(gt, levels, range(1, self.n_items + 1)))

    def _can_pass(self, owners: Array, vectors: Array) -> Array:
        return self.passes(owners, vectors)

    def labels_in_use(self) -> Array:
        return self._viable

    @cached_property
    def _viable(self) -> Array:
        """This is `SimesTest.viable`, with a further axis for the batch."""
        best = self.at_labels(self._levels, np.arange(len(self.best)), self.best)
        # An item's label must have a level above the highest full one below its best.
        least, is_live = np.zeros_like(best), np.ones(len(best), dtype=bool)
        for place in self._places.tolist():
            room = place - 1 - (best <= place) @ np.ones(self.n_items, dtype=np.int8)
            least[(room == 0)[:, None] & (best > place)] = place
            is_live &= room >= 0
        least[~is_live] = self.n_items + 1
        return self._levels > least[:, :, None]

    def sizes(self) -> Array:
        """Count by dynamic programming over subsets of items, in order of rising level."""
        m = self.n_items
        if self._is_bonferroni:
            return (self._levels > 1).sum(axis=2).prod(axis=1)
        # Axis i says whether item i has its label yet, and the last axis is the batch.
        ways = np.zeros((*[2] * m, len(self._levels)), dtype=np.int64)
        ways[(0,) * m] = 1
        n_labelled = np.indices(ways.shape[:-1]).sum(axis=0)
        # The number of labels at each level, in shape (level, item, batch).
        counts = allocations_of(self._levels.reshape(-1, self.n_classes), m + 2)
        counts = np.ascontiguousarray(counts.reshape(-1, m, m + 2).T)
        for level in range(2, m + 2):
            for item, n_labels in enumerate(counts[level]):
                without, having = ways.swapaxes(0, item)
                having += without * n_labels
            ways[n_labelled >= level] = 0
        return ways[(1,) * m]


class _CombinerBlock(_MonotoneBlock):
    def __init__(self, test: SimesTypeTest | PermutationTest, rows: ScoredRows) -> None:
        super().__init__(test, rows, test.calibration.pvalues(rows))
        self._test = test
        self._rows = rows


class _SimesTypeBlock(_CombinerBlock):
    def passes(self, owners: Array, vectors: Array) -> Array:
        """Compare the statistics with alpha in floating point, where that is safe."""
        test = self._test
        pvalues = self.at_labels(self.conformity, owners, vectors)
        ratios = test.statistics(pvalues, vectors) / test.alpha
        passes = ratios > 1
        # The closest cases need exact fractions, which only the batch's own test has.
        close = np.flatnonzero(np.abs(ratios - 1) < _CLOSE)
        for owner in set(owners[close].tolist()):
            own = close[owners[close] == owner]
            batch = self._rows.take(slice(owner * self.n_items, (owner + 1) * self.n_items))
            exact = type(test)(test.setting, batch)
            passes[own] = exact.passes(vectors[own], Budget.unlimited())
        return passes

    def _can_pass(self, owners: Array, vectors: Array) -> Array:
        pvalues = self.at_labels(self.conformity, owners, vectors)
        return self._test.statistics(pvalues, "upper") > self._test.alpha * (1 - _CLOSE)


class _PermutationBlock(_CombinerBlock):
    _test: PermutationTest

    def __init__(self, test: PermutationTest, rows: ScoredRows) -> None:
        super().__init__(test, rows)
        # Where allocations are many, each vector may need a null of its own.
        if _n_allocations(test) * test.null.allocation_steps > 10 * _MAX_STEPS:
            self.most_prefixes = int(_MAX_STEPS / test.pvalue_steps)

    def passes(self, owners: Array, vectors: Array) -> Array:
        pvalues = self.at_labels(self.conformity, owners, vectors)
        return self._test.passes_with(pvalues, vectors)

    def _can_pass(self, owners: Array, vectors: Array) -> Array:
        return self._test.can_pass_with(self.at_labels(self.conformity, owners, vectors))


class _CostBlock(BlockTest):
    """Two thresholds of its allocation decide most vectors. See `CostThresholds`."""

    def __init__(self, test: CostSumTest, rows: ScoredRows) -> None:
        super().__init__(test, rows, -test.costs_of(rows.proba))
        self._test = test
        self._costs = -self.conformity
        self._pools = test.calibration.pool_of_class
        self._thresholds = test.null.thresholds(test.draws_needed or 0)

    def next_labels(self, owners: Array, prefixes: Array, item: int) -> Array:
        """Keep the labels whose costs fit under all the caps of the prefix's node."""
        others = np.delete(self.at_labels(self._costs, owners, prefixes), item, axis=1)
        sums = np.column_stack([np.zeros(len(others)), _sums_of_highest(others)])
        nodes = self._thresholds.nodes(self._pools.take(prefixes[:, :item]))
        caps = self._thresholds.caps[item][nodes]
        room = (caps[:, :-1] - sums).min(axis=1, initial=1e300)
        # If the other items exceed the last cap, this item cannot have the highest cost.
        # Its cost then counts towards that cap.
        over = sums[:, -1] - caps[:, -1]
        room = np.where(over > 0, np.minimum(room, sums[:, :2].sum(axis=1) - over), room)
        return self._costs[owners, item] <= room[:, None]

    def passes(self, owners: Array, vectors: Array) -> Array:
        """Count the draws only for the vectors that neither threshold decides."""
        costs = self.at_labels(self._costs, owners, vectors)
        nodes = self._thresholds.nodes(self._pools.take(vectors))
        sums, caps = _sums_of_highest(costs), self._thresholds.caps[-1][nodes]
        passes = sums[:, -1] <= self._thresholds.sure[nodes]
        is_open = (sums <= caps[:, :-1]).all(axis=1) & (
            sums[:, -1] - sums[:, 0] <= caps[:, -1]
        )
        if (is_open := is_open & ~passes).any():
            passes[is_open] = self._test.passes_with(
                costs[is_open], self._pools[vectors[is_open]]
            )
        return passes

    def passes_one(self, owner: int, labels: list[int]) -> bool:
        # Most true vectors surely pass. Plain Python makes a loop of `y in s` twice as
        # fast.
        costs = [self._costs.item(owner, item, label) for item, label in enumerate(labels)]
        sure = self._thresholds.sure_cost(map(self._pools.item, labels))
        return sum(costs) <= sure or super().passes_one(owner, labels)


def block_test(test: VectorTest, rows: ScoredRows, n_sharing: float) -> BlockTest | None:
    """Return the test of all the batches in `rows`, or None if no block test applies.

    `test` is the test of one of the batches, with the mask that they all have. `n_sharing`
    is the number of batches that will share the cost of setting the block up.
    """
    m, n_classes = test.n_items, test.n_classes
    if m > MAX_ITEMS or n_classes >= 2**15 or n_classes**m >= 2**62 or test.accepts_all:
        return None
    if isinstance(test, SimesTest):
        return _SimesBlock(test, rows)
    if isinstance(test, CostSumTest):
        # The thresholds take about as long as one set for every 1e5 of these cells.
        cells = _n_allocations(test) * test.setting.n_draws
        is_worth_it = test.null.has_one_stack and cells <= min(3e7, 1e5 * n_sharing)
        return _CostBlock(test, rows) if is_worth_it else None
    if not test.combination.is_monotone or test.combination.traits.kind is None:
        return None
    if isinstance(test, PermutationTest):
        return _PermutationBlock(test, rows) if test.null.has_stored_draws else None
    return _SimesTypeBlock(test, rows) if isinstance(test, SimesTypeTest) else None


def _n_allocations(test: VectorTest) -> int:
    return math.comb(test.n_items + len(test.calibration.pool_sizes) - 1, test.n_items)


def _sums_of_highest(costs: Array) -> Array:
    """Return each row's highest cost, the sum of its two highest, and so on.

    The result has shape (N, m), like `costs`.
    """
    return np.sort(costs, axis=1)[:, ::-1].cumsum(axis=1)
