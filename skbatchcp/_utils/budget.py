"""Limits on work.

Work is counted in steps of roughly a nanosecond and is not timed, so a question gets
the same answer on every machine. Cached work is charged like fresh work, so that the
order of the questions changes nothing either.
"""

import math
from collections.abc import Hashable, Iterable

from . import work

FULL_STEPS = 3e9
QUICK_STEPS = 2.5e8
# A user's check may be slow, so the clock stops it too: 15 seconds for a full question.
SECONDS_PER_STEP = 5e-9
MAX_CELLS = 1e8  # Labels held at once.


class OverBudget(Exception):
    """Raised before work that would pass the limit."""


class Budget:
    """What one question may still spend.

    Null draws that serve every vector are `setup` and have an allowance of their own.
    """

    def __init__(self, steps: float, setup: float) -> None:
        self.steps = steps
        self.setup = setup
        self._seconds = steps * SECONDS_PER_STEP
        self._paid: set[Hashable] = set()

    @classmethod
    def full(cls, scale: float = 1) -> "Budget":
        """For a question that the user asked."""
        return cls(FULL_STEPS * scale, setup=5 * FULL_STEPS)

    @classmethod
    def quick(cls, scale: float = 1) -> "Budget":
        """For one line of a report."""
        return cls(QUICK_STEPS * scale, setup=2 * QUICK_STEPS)

    @classmethod
    def unlimited(cls) -> "Budget":
        """For work that is linear in the batch."""
        return cls(math.inf, setup=math.inf)

    def share(self, fraction: float) -> "Budget":
        """Set part of what is left aside, for an attempt that may fail."""
        part = Budget(self.steps * fraction, self.setup)
        self.steps *= 1 - fraction
        self._seconds *= 1 - fraction
        return part

    def spend(self, steps: float) -> None:
        self.require(steps + work.CALL)
        self.steps -= steps + work.CALL

    def require(self, steps: float) -> None:
        """Refuse now where work that is sure to come will not fit."""
        if steps > self.steps:
            raise OverBudget

    def spend_once(self, keys: Iterable[Hashable], steps_each: float) -> None:
        """Pay for the keys that this question has not paid for yet."""
        new = set(keys) - self._paid
        self.spend(len(new) * steps_each)
        self._paid |= new

    def spend_seconds(self, seconds: float) -> None:
        self._seconds -= seconds
        if self._seconds < 0:
            raise OverBudget

    def set_up(self, steps: float) -> None:
        if steps > self.setup:
            raise OverBudget
