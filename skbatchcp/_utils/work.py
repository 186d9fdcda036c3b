"""The work limit, and the cost of each kind of work.

Work is counted in *steps* of roughly a nanosecond. It is not timed, so a query gets the
same answer on every machine. Cached work is charged like new work, so the order of the
queries does not change an answer either.

The costs below decide where a query is refused, and also how many samples a size estimate
takes. **Seeded estimates therefore depend on them.** Changing a cost moves those estimates
within their standard errors, though it never changes an exact answer.
"""

import math
from collections.abc import Hashable, Iterable

FULL_STEPS = 3e9
QUICK_STEPS = 2.5e8
# A user's check may be slow, so it is timed as well: a full budget allows it 15 seconds.
SECONDS_PER_STEP = 5e-9
MAX_CELLS = 1e8  # The most labels that are held in memory at once.
# The costs of fixed pieces of work, in steps. Seeded size estimates depend on them.
CALL = 3e4  # The overhead of one round of NumPy calls.
ROUND = 1e5  # The overhead of a few such rounds.
DRAW_RANK = 50
DRAW_POSITION = 40
STACK_TABLE = 3e3
MAKE_TABLE = 20  # For each cell, over the rounds of a screen.
EXTEND_ALLOCATION = 2.5  # For each null draw.
SEARCH_NULL = 1e4
OPEN_CHILD = 200
CALL_USERS_CHECK = 3e4
LOOK_UP_PREFIX = 600
# These costs are for each label that is examined.
SORT_PVALUE = 10
SIMES_LEVEL = 20
GROUP_LABEL = 50
PREPARE_RANKING = 100
BOUND_PRODUCT = 8
DRAW_LABEL = 90
MOVE_PARTICLE = 4


class OverBudget(Exception):
    """Raised before starting work that would exceed the limit."""


class Budget:
    """The work that one query may still do.

    Parameters
    ----------
    steps : float
        The allowance for the query itself.
    setup : float
        A separate allowance for work that all vectors share, such as making null draws.
    """

    def __init__(self, steps: float, setup: float) -> None:
        self.steps = steps
        self.setup = setup
        self._seconds = steps * SECONDS_PER_STEP
        self._paid: set[Hashable] = set()

    @classmethod
    def full(cls, scale: float = 1) -> "Budget":
        """Return the budget of a query that the user made."""
        return cls(FULL_STEPS * scale, setup=5 * FULL_STEPS)

    @classmethod
    def quick(cls, scale: float = 1) -> "Budget":
        """Return the budget of one line of a printed report."""
        return cls(QUICK_STEPS * scale, setup=2 * QUICK_STEPS)

    @classmethod
    def unlimited(cls) -> "Budget":
        """Return a budget for work that is linear in the size of the batch."""
        return cls(math.inf, setup=math.inf)

    def share(self, fraction: float) -> "Budget":
        """Split off a fraction of the remaining budget, for an attempt that may fail."""
        part = Budget(self.steps * fraction, self.setup)
        self.steps *= 1 - fraction
        self._seconds *= 1 - fraction
        return part

    def spend(self, steps: float) -> None:
        """Charge for work that is about to start, or raise `OverBudget`."""
        self.require(steps + CALL)
        self.steps -= steps + CALL

    def require(self, steps: float) -> None:
        """Raise `OverBudget` now if work that is certain to follow will not fit."""
        if steps > self.steps:
            raise OverBudget

    def spend_once(self, keys: Iterable[Hashable], steps_each: float) -> None:
        """Charge for each key that this query has not been charged for yet."""
        new = set(keys) - self._paid
        self.spend(len(new) * steps_each)
        self._paid |= new

    def spend_seconds(self, seconds: float) -> None:
        """Charge for the measured time of a user's check."""
        self._seconds -= seconds
        if self._seconds < 0:
            raise OverBudget

    def set_up(self, steps: float) -> None:
        """Raise `OverBudget` if shared work exceeds its separate allowance."""
        if steps > self.setup:
            raise OverBudget


# Each function below returns the cost, in steps, of the operation that it is named after.
# The coefficients come from profiles. Seeded size estimates depend on them too.


def combine(m: int, n_parts: int) -> float:
    return (100 + 7 * m) * n_parts + m * math.log2(2 * m)


def simes_verdict(m: int) -> float:
    return 50 + 5 * m


def null_of_sums(n_draws: int, n_pools: int) -> float:
    return n_draws * (15 + 2 * n_pools)


def find_nulls(n_vectors: int, n_allocations: int, n_classes: int) -> float:
    return 300 * n_vectors + (5e3 + 20 * n_classes) * n_allocations


def scan_allocation(n_classes: int) -> float:
    return 3e3 + 100 * n_classes


def compare_costs(n_draws: int, m: int, n_pools: int) -> float:
    return n_draws * (1 + 0.3 * (m + min(m, n_pools))) + 60 * m + 10 * n_pools


def add_draws(n_rows: int, n_draws: int) -> float:
    return 0.2 * n_rows * n_draws + 1.5 * ROUND


def compare_draws(n_rows: int, n_draws: int) -> float:
    return 0.6 * n_rows * n_draws + ROUND


def sort_draws(n_rows: int, n_draws: int) -> float:
    return 3 * n_rows * n_draws


def expand(n_rows: int, n_draws: int) -> float:
    return n_rows * n_draws + ROUND


def screen_labels(n_pools: int, n_rows: int, n_draws: int, most: int) -> float:
    return n_pools * most * n_draws * (3 + 0.03 * n_rows) + ROUND


def extend_beam(n_children: int, n_kept: int, m: int) -> float:
    return 80 * n_children + n_kept * m


def users_score(n_draws: int, m: int, n_classes: int) -> float:
    return 4e4 + n_draws * m * (15 + 1.5 * n_classes)


def start_walk(m: int, n_classes: int) -> float:
    return 30 * m * n_classes + 500 * m


def merge_prefixes(n_prefixes: int, depth: int, m: int) -> float:
    return n_prefixes * (400 + 12 * depth + 3 * m) + ROUND


def sort_nodes(n_nodes: int, m: int) -> float:
    return n_nodes * (500 + 4 * m) + 2 * ROUND


def count_labels(m: int, n_classes: int) -> float:
    return 40 + 3 * m + 3 * n_classes


def build_proposal(n_labels: int) -> float:
    return 60 * n_labels + ROUND


def fit_level_penalties(n_viable: int, n_labels: int) -> float:
    return 1000 * n_viable + 60 * n_labels + 1e7


def multiply(n_bits: float, n_factors: int = 0) -> float:
    return 100 * n_factors + 0.05 * n_bits**1.6


def convolve_integers(
    n_terms: float, n_sums: float, n_bits: float, m: int, K: int
) -> float:
    term = 400 + 0.5 * n_bits + 0.02 * n_bits**1.6 * (K > 2)
    return n_terms * term + n_sums * 0.015 * m**2 * (K > 1)


def convolve_residues(n_terms: float, n_bits: float, m: int, K: int) -> float:
    return n_bits / 19 * (0.2 * n_terms + 50 * m + 2e4 * K) + 1e7
