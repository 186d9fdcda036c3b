"""The paper's shortcut for count bounds, in O(K m log m)."""

from bisect import bisect_left

import numpy as np

from .._core.arrays import Array
from .._core.budget import FULL_STEPS, Budget
from .._vector_tests.of_pvalues import CombinerTest, Tally

# Null draws for the floor may take this long, which is some minutes.
_SETUP_STEPS = 1.5e11


def shortcut_bounds(test: CombinerTest) -> tuple[Array, Array] | None:
    """Return lower and upper bounds, or None if every vector is rejected."""
    columns = test.item_pvalues.T
    highest, runner_up = np.zeros((2, test.n_items))
    for column in columns:
        np.maximum(runner_up, np.minimum(highest, column), out=runner_up)
        np.maximum(highest, column, out=highest)
    ends = []
    for label, own in enumerate(columns):
        rivals = np.where(own == highest, runner_up, highest)
        interval = _interval(test, label, _BestCase(np.sort(own), np.sort(rivals)))
        if interval is None:
            return None
        ends.append(interval)
    lower, upper = np.array(ends).T
    return lower, upper


class _BestCase:
    """For each count v: the v highest p-values of a class, with the highest of its rivals."""

    def __init__(self, own: Array, rivals: Array) -> None:
        self._n_items = len(own)
        self._values = np.union1d(_distinct(own), _distinct(rivals))
        self._own_above = len(own) - own.searchsorted(self._values, side="right")
        self._rivals_above = len(own) - rivals.searchsorted(self._values, side="right")
        # The count rises in plausibility for as long as each swap raises a p-value.
        self.peak = int(np.count_nonzero(own[::-1] > rivals))

    def tally(self, count: int) -> Tally:
        n_own = np.maximum(count - self._own_above, 0)
        at_or_below = n_own + np.maximum(self._n_items - count - self._rivals_above, 0)
        occurs = np.diff(at_or_below, prepend=0) > 0
        return Tally(self._values[occurs], at_or_below[occurs])


def _interval(test: CombinerTest, label: int, case: _BestCase) -> tuple[int, int] | None:
    def share() -> Budget:
        return Budget(2 * FULL_STEPS / test.n_classes, _SETUP_STEPS)

    def can_pass(count: int) -> bool:
        return test.tally_can_pass(case.tally(count), share())

    if not can_pass(case.peak):
        return None
    if test.n_classes == 1:
        return test.n_items, test.n_items
    lowest = bisect_left(range(case.peak), True, key=can_pass)
    from_above = range(test.n_items, case.peak, -1)
    highest = test.n_items - bisect_left(from_above, True, key=can_pass)
    lower = test.first_count(label, range(lowest, highest + 1), case.tally, share())
    if lower is None:
        return None
    upper = test.first_count(label, range(highest, lower - 1, -1), case.tally, share())
    return None if upper is None else (lower, upper)


def _distinct(rising: Array) -> Array:
    return rising[np.append(True, rising[1:] != rising[:-1])]
