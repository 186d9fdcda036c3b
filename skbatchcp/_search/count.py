"""The exact size of a set."""

import math
from collections import Counter

import numpy as np

from .._utils import work
from .._utils.arrays import Array, distinct_rows, extended
from .._utils.budget import MAX_CELLS, Budget, OverBudget
from .._vector_tests.base import VectorTest
from .walk import walk, walk_all

# Below this many candidates, listing is quicker than merging.
_FEW_CANDIDATES = 4096


def count_members(test: VectorTest, budget: Budget) -> int:
    if test.accepts_all:
        return _product(test.allowed().sum(axis=1).tolist(), budget)
    keys = test.verdict_keys()
    if keys is None:
        return sum(map(len, walk_all(test, budget)))
    viable = test.viable(budget)
    choices = [n for n in viable.sum(axis=1).tolist() if n != 1]
    if len(choices) <= 1 or 0 in choices:
        return math.prod(choices[:1])  # Viability has tested each of these vectors.
    if sum(map(math.log2, choices)) <= math.log2(_FEW_CANDIDATES):
        return sum(map(len, walk(test, viable, budget)))
    return count_by_merging(test, keys, viable, budget)


def count_by_merging(test: VectorTest, keys: Array, viable: Array, budget: Budget) -> int:
    """Count members under tight bounds, treating prefixes with the same keys as one."""
    budget.spend(work.GROUP_LABEL * viable.size)
    has_choice = (viable & (keys != keys[test.items, test.best, None])).any(axis=1)
    factor = _product(viable[~has_choice].sum(axis=1).tolist(), budget)
    items = np.flatnonzero(has_choice)
    fits_int64 = np.log2(viable[items].sum(axis=1)).sum() < 62
    vectors = test.best[None]
    weights = np.ones(1, dtype=np.int64 if fits_int64 else object)
    for depth, item in enumerate(items.tolist(), start=1):
        labels = np.flatnonzero(viable[item])
        _, first, n_alike = np.unique(
            keys[item, labels], return_index=True, return_counts=True
        )
        n_children = len(vectors) * len(first)
        if n_children * test.n_items > MAX_CELLS / 4:
            raise OverBudget
        budget.spend(work.merge_prefixes(n_children, depth, test.n_items))
        vectors = extended(vectors, item, labels[first])
        is_live = test.passes(vectors, budget)
        vectors = vectors[is_live]
        weights = np.outer(n_alike.astype(weights.dtype), weights).ravel()[is_live]
        done = items[:depth]
        first, groups = distinct_rows(np.sort(keys[done, vectors[:, done]], axis=1))
        merged = np.zeros(len(first), dtype=weights.dtype)
        np.add.at(merged, groups, weights)
        vectors, weights = vectors[first], merged
    return factor * int(weights.sum())


def _product(factors: list[int], budget: Budget) -> int:
    powers = Counter(factors).items()
    n_bits = sum(times * math.log2(factor) for factor, times in powers)
    budget.spend(work.multiply(n_bits, len(factors)))
    return math.prod(factor**times for factor, times in powers)
