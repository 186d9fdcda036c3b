"""The smallest and largest totals over the members of a set: equation (4) of the paper."""

import numpy as np

from ..._search.batches import Batches
from ..._search.item_labels import labels_in_use
from ..._search.walk import whole_walk
from ..._utils.arrays import Array, allocations_of, chunks
from ..._utils.errors import SetTooLargeError
from ..._utils.work import QUICK, Budget, OverBudget
from ..._vector_tests.base import VectorTest
from ..._vector_tests.procedure import Procedure
from ..targets import LowerUpper, Targets
from .method import Request


def exact_bounds(request: Request, batches: Batches) -> list[LowerUpper | None]:
    """Return the bounds of each batch, or None for a batch whose set is empty."""

    def of_batch(index: int) -> LowerUpper | None:
        test = batches.test(index, request.restriction)
        try:
            return _of_members(test, request.targets, Budget())
        except OverBudget:
            raise SetTooLargeError(_refusal(batches.procedure, test.n_items)) from None

    return batches.each(of_batch)


def item_set_bounds(request: Request, batches: Batches) -> list[LowerUpper | None]:
    """Bound the counts of one batch by the labels that its items may have."""
    possible = labels_in_use(batches.test(0, request.restriction), effort=QUICK)[0]
    return [_bounds_of_mask(possible, request.targets) if possible.any() else None]


def _refusal(procedure: Procedure, n_items: int) -> str:
    """Return the message for exact bounds that exceed the work limit."""
    hints = ["method='rank'"] if procedure.calibration.kind == "class" else []
    if procedure.statistic.is_monotone and not procedure.uses_permutations:
        hints.append("method='shortcut'")
    else:
        hints.append("method='shortcut' after a change to combiner='simes'")
    return (
        f"Exact bounds visit the whole set, and for these {n_items:,} items that is "
        f"past the work limit of a few seconds. Use {', or '.join(hints)}."
    )


def _of_members(test: VectorTest, targets: Targets, budget: Budget) -> LowerUpper | None:
    """Return lower and upper bounds, or None if the set is empty."""
    if test.accepts_all and not test.restriction.has_filters:
        return _bounds_of_mask(test.allowed[0], targets)
    lower, upper = np.full(len(targets), test.n_items), np.full(len(targets), -1)
    n_cells = test.n_classes * (1 if targets.members is None else len(targets))
    for members, _ in whole_walk(test, budget).members(budget):
        budget.spend(len(members) * (4 + (test.n_items + n_cells) / 3))
        for rows in chunks(len(members), n_cells):
            totals = targets.totals(allocations_of(members[rows], test.n_classes))
            lower = np.minimum(lower, totals.min(axis=0))
            upper = np.maximum(upper, totals.max(axis=0))
    return (lower, upper) if upper[0] >= 0 else None


def _bounds_of_mask(allowed: Array, targets: Targets) -> LowerUpper:
    """Return the bounds of all the vectors within an (m, K) mask.

    An item must add to a total if all its allowed labels are in it, and may if any is.
    """
    n_inside = targets.totals(allowed.astype(np.int32))
    n_allowed = allowed.sum(axis=1, keepdims=True)
    return (n_inside == n_allowed).sum(axis=0), (n_inside > 0).sum(axis=0)
