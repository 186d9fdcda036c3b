"""The work limit.

Work is counted and not timed, so a query gets the same answer on every machine. Cached work
is charged like new work, so the order of the queries does not change an answer either.

The unit is one label compared in one null draw. A search that examines some label vectors
thus pays for their number, times their length, times the number of draws.
"""

from collections.abc import Hashable, Iterable

#: The work of one query, which takes one to three seconds.
LIMIT = 7.5e9
#: The fraction of the limit for one line of a report.
QUICK = 0.06
# Reading a label costs about as much as this many draws, and a round of NumPy calls too.
_PER_LABEL = 20
_PER_CALL = 1e5


class OverBudget(Exception):
    """Raised before starting work that would exceed the limit."""


class Budget:
    """The work that one query may still do. It starts at `scale` times the limit."""

    def __init__(self, scale: float = 1, parent: "Budget | None" = None) -> None:
        self.left, self.spent = scale * LIMIT, 0.0
        self._parent = parent
        self._paid: set[Hashable] = set() if parent is None else parent._paid

    def share(self, fraction: float) -> "Budget":
        """Return a budget for an attempt that may use this fraction of what is left."""
        return Budget(fraction * self.left / LIMIT, self)

    def n_affordable(self, n_labels: float, n_draws: float = 0) -> float:
        """Return how many times the rest of the budget would pay for this work."""
        return self.left / (n_labels * (n_draws + _PER_LABEL))

    def require(self, n_labels: float, n_draws: float = 0) -> None:
        """Raise `OverBudget` now if work that is certain to follow will not fit."""
        if n_labels * (n_draws + _PER_LABEL) > self.left:
            raise OverBudget

    def spend(self, n_labels: float, n_draws: float = 0) -> None:
        """Charge for work that is about to start, or raise `OverBudget`."""
        self.charge(n_labels * (n_draws + _PER_LABEL) + _PER_CALL)

    def spend_once(
        self, keys: Iterable[Hashable], n_labels: float, n_draws: float = 0
    ) -> None:
        """Charge this much for each key that the query has not been charged for yet."""
        if new := set(keys) - self._paid:
            self.spend(len(new) * n_labels, n_draws)
            self._paid |= new

    def charge(self, work: float) -> None:
        if work > self.left:
            raise OverBudget
        if self._parent is not None:
            self._parent.charge(work)
        self.left, self.spent = self.left - work, self.spent + work


def unlimited() -> Budget:
    """Return a budget for work that is linear in the size of the input."""
    return Budget(float("inf"))
