"""The smallest and largest counts over the members of a set."""

import numpy as np

from .._arrays import Array, allocations_of, chunks
from .._resources import work
from .._resources.budget import Budget
from .._search.walk import walk_all
from .._vector_tests.base import VectorTest


def exact_bounds(test: VectorTest, budget: Budget) -> tuple[Array, Array] | None:
    """Return lower and upper bounds, or None if the set is empty."""
    lower = np.full(test.n_classes, test.n_items)
    upper = np.zeros(test.n_classes, dtype=np.int64)
    if test.accepts_all:
        allowed = test.allowed()
        return allowed[allowed.sum(axis=1) == 1].sum(axis=0), allowed.sum(axis=0)
    for members in walk_all(test, budget):
        budget.spend(len(members) * work.count_labels(test.n_items, test.n_classes))
        for rows in chunks(len(members), test.n_classes):
            counts = allocations_of(members[rows], test.n_classes)
            lower = np.minimum(lower, counts.min(axis=0))
            upper = np.maximum(upper, counts.max(axis=0))
    return (lower, upper) if upper.any() else None
