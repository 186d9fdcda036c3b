"""The smallest and largest totals over the members of a set."""

import numpy as np

from .._arrays import allocations_of, chunks
from .._resources import work
from .._resources.budget import Budget
from .._search.walk import walk_all
from .._vector_tests.base import VectorTest
from .targets import Ends, Targets


def exact_bounds(test: VectorTest, targets: Targets, budget: Budget) -> Ends | None:
    """Return lower and upper bounds, or None if the set is empty."""
    if test.accepts_all:
        return _bounds_of_mask(test, targets)
    lower, upper = np.full(len(targets), test.n_items), np.full(len(targets), -1)
    n_cells = test.n_classes * (1 if targets.members is None else len(targets))
    for members in walk_all(test, budget):
        budget.spend(len(members) * work.count_labels(test.n_items, n_cells))
        for rows in chunks(len(members), n_cells):
            totals = targets.totals(allocations_of(members[rows], test.n_classes))
            lower = np.minimum(lower, totals.min(axis=0))
            upper = np.maximum(upper, totals.max(axis=0))
    return (lower, upper) if upper[0] >= 0 else None


def _bounds_of_mask(test: VectorTest, targets: Targets) -> Ends:
    allowed = test.allowed()
    n_inside = targets.totals(allowed.astype(np.int32))
    n_allowed = allowed.sum(axis=1, keepdims=True)
    return (n_inside == n_allowed).sum(axis=0), (n_inside > 0).sum(axis=0)
