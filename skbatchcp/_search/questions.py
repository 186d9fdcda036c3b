"""Quick answers, which settle for less where the full work would take too long."""

import math
from contextlib import suppress
from typing import TypeAlias

from .._utils.arrays import Array
from .._utils.budget import Budget, OverBudget
from .._vector_tests.base import VectorTest
from .count import count_members
from .estimate import sampled_log10_size
from .likeliest import likeliest_members
from .ranking import Ranked, top_members

#: An exact size, or a log10 estimate with its error, or nothing.
RoughSize: TypeAlias = int | tuple[float, float] | None

N_SHOWN = 10


def quick_size(test: VectorTest, effort: float = 1) -> int | None:
    with suppress(OverBudget):
        return count_members(test, Budget.quick(effort))
    return None


def rough_size(test: VectorTest, effort: float = 1) -> RoughSize:
    if (size := quick_size(test, effort)) is not None:
        return size
    with suppress(OverBudget):
        estimate = sampled_log10_size(test, Budget.quick(2 * effort))
        return 0 if estimate[0] == -math.inf else estimate
    return None


def fully_sampled_size(test: VectorTest) -> tuple[float, float]:
    """Refusals try this very call before they recommend the estimate."""
    return sampled_log10_size(test, Budget.full(0.7))


def log10_size(test: VectorTest) -> tuple[float, float]:
    """Count if that is quick, else sample, else count at length."""
    if (size := quick_size(test)) is None:
        with suppress(OverBudget):
            return fully_sampled_size(test)
        size = count_members(test, Budget.full(0.7))
    return math.log10(size) if size else -math.inf, 0.0


def quick_top(test: VectorTest, n: int) -> Ranked:
    """Settle for fewer members, and then for an unproven order."""
    best = top_members(test, n, Budget.quick(2))
    if not best.is_certain and n > 1:
        fewer = top_members(test, N_SHOWN if n > N_SHOWN else 1, Budget.quick())
        if fewer.is_certain and (n > N_SHOWN or len(best.vectors) <= 1):
            return fewer
    return best


def full_size(test: VectorTest) -> int | None:
    with suppress(OverBudget):
        return count_members(test, Budget.full())
    return None


def up_to_two_members(test: VectorTest) -> Array | None:
    """Return enough members to tell whether there is just one, or None if unsettled."""
    with suppress(OverBudget):
        return likeliest_members(test, 2, Budget.full(), in_order=False)
    return None
