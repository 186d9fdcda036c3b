"""The paper's shortcut for count bounds, by counting and bisection."""

from bisect import bisect_left

import numpy as np

from .._arrays import Array
from .._resources.budget import FULL_STEPS, Budget
from .._vector_tests.of_pvalues import CombinerTest, Tally

# Null draws for the floor may take this long, which is some minutes.
_SETUP_STEPS = 1.5e11


def shortcut_bounds(test: CombinerTest) -> tuple[Array, Array] | None:
    """Return lower and upper bounds, or None if every vector is rejected."""
    values, columns = test.coded_pvalues()
    highest, runner_up = np.zeros((2, test.n_items), dtype=columns.dtype)
    for column in columns:
        np.maximum(runner_up, np.minimum(highest, column), out=runner_up)
        np.maximum(highest, column, out=highest)
    ends = []
    for label, own in enumerate(columns):
        rivals = highest - (own == highest) * (highest - runner_up)
        interval = _interval(test, label, _BestCase(values, own, rivals))
        if interval is None:
            return None
        ends.append(interval)
    lower, upper = np.array(ends).T
    return lower, upper


class _BestCase:
    """For each count v: a class's v highest p-values, and its rivals' m - v highest.

    P-values repeat, so counting them replaces sorting, and a tally is short.
    """

    def __init__(self, values: Array, own: Array, rivals: Array) -> None:
        self._n_items = len(own)
        counts = np.array([np.bincount(c, minlength=len(values)) for c in (own, rivals)])
        occurs = counts.any(axis=0)
        self._values = values[occurs]
        self._own_above, self._rivals_above = len(own) - counts[:, occurs].cumsum(axis=1)
        # Each step up swaps a rival's p-value for the class's own. The peak is the
        # number of swaps that raise it.
        self.peak = int(np.minimum(self._own_above, len(own) - self._rivals_above).max())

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
