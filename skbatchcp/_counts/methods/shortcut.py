"""The shortcut for count bounds: Algorithms 3 and 4 of the paper.

Proposition D.1 shows that its bounds contain the exact ones. The paper scans every count.
Here the most favourable p-values of a count are found by counting, and the ends by
bisection.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..._search.batches import Batches
from ..._utils.arrays import Array
from ..._utils.errors import SetTooLargeError
from ..._utils.work import Budget, OverBudget
from ..._vector_tests.of_pvalues import CombinerTest, Tally
from ..targets import LowerUpper, Targets
from .method import Request

# The null draws, which all classes share, may take this many times the work limit.
_DRAWING_EFFORT = 75
_RULED_OUT = -1


def shortcut_bounds(request: Request, batches: Batches) -> list[LowerUpper | None]:
    """Return the shortcut's bounds for each batch, or None where it rejects all."""

    def of_batch(index: int) -> LowerUpper | None:
        test = batches.test(index, request.restriction)
        assert isinstance(test, CombinerTest)
        try:
            return _of_test(test, request.targets)
        except OverBudget:
            hint = "method='rank', " if batches.calibration.kind == "class" else ""
            raise SetTooLargeError(
                f"Permutation thresholds for {test.n_items:,} items are past the limit of "
                "about 3e9 for classes times items times n_permutations. Use "
                f"{hint}combiner='simes' or fewer permutations."
            ) from None

    return batches.each(of_batch)


def _of_test(test: CombinerTest, targets: Targets) -> LowerUpper | None:
    """Return lower and upper bounds, or None if every vector is rejected."""
    values, columns = test.coded_pvalues()
    if test.restriction.mask is not None:
        columns[~test.restriction.mask.T] = _RULED_OUT
    drawing = Budget(_DRAWING_EFFORT)
    share = partial(Budget, 3 / max(test.n_classes, len(targets)), drawing)
    ends = []
    for inside, own, rivals in _best_inside_and_outside(columns, targets):
        interval = _interval(test, inside, _BestCase(values, own, rivals), drawing, share)
        if interval is None:
            return None
        ends.append(interval)
    lower, upper = np.array(ends).T
    return lower, upper


def _best_inside_and_outside(
    columns: Array, targets: Targets
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield each total's (K,) mask, and each item's best p-value inside and outside it.

    `columns` has shape (K, m), with the p-values as indices into their sorted distinct
    values.
    """
    highest, runner_up = np.full((2, columns.shape[1]), _RULED_OUT, dtype=columns.dtype)
    for column in columns:
        np.maximum(runner_up, np.minimum(highest, column), out=runner_up)
        np.maximum(highest, column, out=highest)
    for inside in map(targets.inside, range(len(targets))):
        if inside.sum() == 1:
            own = columns[inside.argmax()]
            yield inside, own, highest - (own == highest) * (highest - runner_up)
        else:
            rivals = columns[~inside].max(axis=0, initial=_RULED_OUT)
            yield inside, columns[inside].max(axis=0), rivals


class _BestCase:
    """The most favourable p-values of any vector that has v items in a total.

    They are the v highest p-values inside the total, and the m - v highest outside it.
    P-values repeat, so they are counted instead of sorted. An item that can be on only one
    side keeps its own p-value.
    """

    def __init__(self, values: Array, own: Array, rivals: Array) -> None:
        self.least, forced = 0, own[:0]
        if min(own.min(), rivals.min()) == _RULED_OUT:
            is_free = np.minimum(own, rivals) != _RULED_OUT
            self.least = int(np.count_nonzero(rivals == _RULED_OUT))
            forced = np.maximum(own, rivals)[~is_free]
            own, rivals = own[is_free], rivals[is_free]
        self.most = self.least + len(own)
        parts = own, rivals, forced
        counts = np.array([np.bincount(part, minlength=len(values)) for part in parts])
        occurs = counts.any(axis=0)
        self._values, at_or_below = values[occurs], counts[:, occurs].cumsum(axis=1)
        self._own_above, self._rivals_above = len(own) - at_or_below[:2]
        self._forced_below = at_or_below[2]
        # Raising the count by one replaces a p-value outside the total by one inside it.
        # The peak is the number of replacements that raise the p-value.
        self.peak = self.least + int(np.minimum(self._own_above, at_or_below[1]).max())

    def tally(self, count: int) -> Tally:
        at_or_below = np.maximum(count - self.least - self._own_above, 0)
        at_or_below += np.maximum(self.most - count - self._rivals_above, 0)
        at_or_below += self._forced_below
        occurs = at_or_below > np.concatenate([[0], at_or_below[:-1]])
        return self._values[occurs], at_or_below[occurs]


def _interval(
    test: CombinerTest,
    inside: Array,
    case: _BestCase,
    drawing: Budget,
    share: Callable[[], Budget],
) -> tuple[int, int] | None:
    """Return the lowest and the highest count that can pass, or None if none can."""

    def can_pass(count: int) -> bool:
        return test.tally_can_pass(case.tally(count), drawing)

    if not can_pass(case.peak):
        return None
    if inside.all():
        return test.n_items, test.n_items
    lowest = case.least + bisect_left(range(case.least, case.peak), True, key=can_pass)
    highest = case.most - bisect_left(range(case.most, case.peak, -1), True, key=can_pass)
    lower = test.first_count(inside, range(lowest, highest + 1), case.tally, share())
    if lower is None:
        return None
    upper = test.first_count(inside, range(highest, lower - 1, -1), case.tally, share())
    return None if upper is None else (lower, upper)
