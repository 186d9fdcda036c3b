"""Whether a set has any member, and which labels its members use."""

import numpy as np

from .._arrays import Array, chunks
from .._resources.budget import Budget, OverBudget
from .._vector_tests.base import VectorTest
from .walk import walk, walk_all


def has_member(test: VectorTest, budget: Budget) -> bool:
    if test.accepts_all or test.passes(test.best[None], budget)[0]:
        return True
    if test.has_exact_bounds:
        return False
    return next(walk(test, test.viable(budget), budget), None) is not None


def labels_in_use(test: VectorTest, budget: Budget) -> tuple[Array, int]:
    """Return an `(m, K)` mask, and how many of its labels were kept unproven."""
    possible = np.ones(test.item_pvalues.shape, dtype=bool)
    if test.accepts_all:
        return possible, 0
    seen = np.zeros_like(possible)
    try:
        possible = test.viable(budget)
        if test.has_exact_bounds:
            return possible, 0
        _try_variants(test, possible, seen, budget)
        if not test.prunes:
            for members in walk_all(test, budget):
                seen[test.items, members] = True
                if seen.all():
                    break
            return seen, 0
        _search_each_label(test, possible, seen, budget)
    except OverBudget:
        pass
    return possible, int((possible & ~seen).sum())


def _try_variants(test: VectorTest, possible: Array, seen: Array, budget: Budget) -> None:
    """Most labels have a witness in the best vector with that one label changed."""
    items, labels = np.nonzero(possible)
    for rows in chunks(len(items), max(test.n_items, int(test.exact_steps // 500))):
        vectors = test.variants(items[rows], labels[rows])
        seen[test.items, vectors[test.passes(vectors, budget)]] = True


def _search_each_label(
    test: VectorTest, possible: Array, seen: Array, budget: Budget
) -> None:
    for item, label in np.argwhere(possible & ~seen):
        if seen[item, label]:
            continue
        allowed = possible.copy()
        allowed[item] = np.arange(test.n_classes) == label
        members = next(walk(test, allowed, budget), None)
        if members is None:
            possible[item, label] = False
        else:
            seen[test.items, members] = True
