"""The tests of Simes and Bonferroni in integers, and the exact sizes of their sets.

A label's *level* is the least l with `p <= alpha * l / m`, or m + 1 if there is none. By
equation (8) of the paper, a vector passes if its l-th lowest level exceeds l, for every l.
Bonferroni's test, equation (6), is the same with every level above 1 raised to m + 1.
Comparing small integers needs no tolerance, and lets a set be counted without a list.
"""

import math
from collections import Counter
from functools import cached_property
from operator import getitem, gt
from typing import Any

import numpy as np

from .._utils.arrays import Array, allocations_of, distinct_rows, index_dtype
from .._utils.exact import on_side_of_alpha
from .._utils.work import Budget
from .base import LabelFilter
from .of_pvalues import AlphaTest, Tally


class SimesTest(AlphaTest):
    """Theorem 2.2 of the paper gives its guarantee."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.is_monotone, self.is_tight, self.work = True, True, -10

    @cached_property
    def levels(self) -> Array:
        return self._tallied(self.ranks, self.calibration.denominators).reshape(
            self.proba.shape
        )

    def _tallied(self, ranks: Array, sizes: Any) -> Array:
        """Return the levels of the p-values `ranks / sizes`."""
        m, (numerator, denominator) = self.n_items, self.alpha_fraction.as_integer_ratio()
        if m * denominator * (len(self.calibration.labels) + 1) >= 2**62:
            ranks, sizes = ranks.astype(object), np.asarray(sizes).astype(object)
        levels = np.minimum(-(ranks * (-m * denominator) // (sizes * numerator)), m + 1)
        if not self.statistic.is_simes_type:
            levels = np.where(levels > 1, m + 1, 1)
        return levels.astype(index_dtype(m + 1), order="C")

    def _passes(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        return np.asarray((self._rising(vectors, owners) > self.items + 1).all(axis=1))

    def _can_pass(self, prefixes: Array, owners: Array, budget: Budget) -> Array:
        return self._passes(prefixes, owners, budget)

    def passes_one(self, vector: Array, owner: int) -> bool:
        # Plain Python makes a loop of `y in s` about twice as fast as NumPy does.
        levels: list[int] = sorted(
            map(getitem, self.levels[owner].tolist(), vector.tolist())
        )
        return all(map(gt, levels, range(1, self.n_items + 1)))

    def tally_can_pass(self, tally: Tally, budget: Budget) -> bool:
        return bool((tally[0] > tally[1]).all())

    def _pvalues(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        values = self.statistic.function(self._sorted(vectors, owners, vectors).values)
        return on_side_of_alpha(values, self._passes(vectors, owners, budget), self.alpha)

    def label_filter(
        self, viable: Array, item: int, is_free: Array, budget: Budget
    ) -> LabelFilter:
        """A level l is *full* if l - 1 labels are at or below it. None can join them."""
        options = self.levels[:, item] * viable[:, item]

        def labels_of(prefixes: Array, owners: Array, budget: Budget) -> Array:
            budget.spend(prefixes.size)
            rising, own = (
                self._rising(prefixes, owners),
                self.levels[owners, item, prefixes[:, item]],
            )
            is_full = (rising == self.items + 2) & (rising < own[:, None])
            return options[owners] > (rising * is_full).max(axis=1, initial=1)[:, None]

        return labels_of

    def _viable_labels(self, budget: Budget) -> Array:
        """Keep the labels whose level is above every full level below the item's best."""
        budget.spend(self.levels.size)
        levels = self.levels * self.allowed
        best = levels.max(axis=2)
        # Column l has how many more labels may have a level of at most l.
        room = np.arange(-1, self.n_items + 1) - allocations_of(
            best, self.n_items + 2
        ).cumsum(axis=1)
        highest_full = np.maximum.accumulate(
            (room == 0) * np.arange(self.n_items + 2), axis=1
        )
        least = highest_full[np.arange(self.n_batches)[:, None], best - 1]
        least[(room[:, 1:-1] < 0).any(axis=1)] = self.n_items + 1
        return levels > least[:, :, None]

    def count(self, viable: Array, budget: Budget) -> Array:
        if self.n_batches > 1:
            return count_by_subsets(self.levels * viable)
        return np.array(
            [count_by_merging(self.levels[0] * viable[0], budget)], dtype=object
        )

    def _rising(self, vectors: Array, owners: Array) -> Array:
        levels = self.at(self.levels, vectors, owners)
        levels.sort(axis=1)
        return levels


def count_by_subsets(levels: Array) -> Array:
    """Count many small sets, by dynamic programming over the subsets of their items.

    `levels` has shape (batch, item, class), with 0 for the labels that are ruled out.
    """
    n_batches, m, n_classes = levels.shape
    # Axis i says whether item i has its label yet, and the last axis is the batch.
    ways = np.zeros((*[2] * m, n_batches), dtype=np.int64)
    ways[(0,) * m] = 1
    n_labelled = np.indices(ways.shape[:-1]).sum(axis=0)
    # The number of labels at each level, in shape (level, item, batch).
    counts = allocations_of(levels.reshape(-1, n_classes), m + 2)
    counts = np.ascontiguousarray(counts.reshape(-1, m, m + 2).T)
    for level in range(2, m + 2):
        for item, n_labels in enumerate(counts[level]):
            without, having = ways.swapaxes(0, item)
            having += without * n_labels
        ways[n_labelled >= level] = 0
    return ways[(1,) * m]


def count_by_merging(levels: Array, budget: Budget) -> int:
    """Count one large set, from its (m, K) levels, with 0 for what is not viable.

    Prefixes with the same multiset of levels are merged, and weighted by their number.
    """
    budget.spend(levels.size, 50)
    best, n_viable = levels.max(axis=1), (levels > 0).sum(axis=1)
    has_choice = ((levels > 0) & (levels < best[:, None])).any(axis=1)
    budget.charge(0.1 * np.log2(np.maximum(n_viable, 1)).sum() ** 1.6)
    factor = math.prod(
        n**times for n, times in Counter(n_viable[~has_choice].tolist()).items()
    )
    items = np.flatnonzero(has_choice)
    items = items[np.lexsort(np.sort(levels[items], axis=1).T)]
    # Each row has the sorted levels of a prefix, whose free items have their best.
    states = np.sort(best)[None]
    weights = np.ones(1, np.int64 if np.log2(n_viable[items]).sum() < 62 else object)
    for item in items.tolist():
        options, n_alike = np.unique(levels[item][levels[item] > 0], return_counts=True)
        budget.spend(len(options) * len(states), 600 + 15 * len(best))
        children = np.tile(states, (len(options), 1))
        places = (children == best[item]).argmax(axis=1)
        children[np.arange(len(children)), places] = options.repeat(len(states))
        children.sort(axis=1)
        is_live = (children > np.arange(1, len(best) + 1)).all(axis=1)
        weights = np.outer(n_alike.astype(weights.dtype), weights).ravel()[is_live]
        first, groups = distinct_rows(children[is_live])
        merged = np.zeros(len(first), dtype=weights.dtype)
        np.add.at(merged, groups, weights)
        states, weights = children[is_live][first], merged
    return factor * int(weights.sum())
