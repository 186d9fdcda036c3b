"""Refusing a question, and naming other calls that are known to work on the same set."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._search.count import count_members
from .._search.likeliest import likeliest_members
from .._search.questions import N_SHOWN, fully_sampled_size
from .._search.ranking import top_members
from .._utils.budget import Budget, OverBudget
from .._utils.errors import SetTooLargeError
from .._vector_tests.base import VectorTest

ESTIMATE = "estimate_log10_size()"
SIZE = "size"
TOP = f"top(n) for n up to {N_SHOWN}"
LIKELIEST = f"top(n, by='probability') for n up to {N_SHOWN}"

# What succeeds here succeeds when the user asks, as work is counted and not timed.
_TRIALS: dict[str, Callable[[VectorTest], object]] = {
    ESTIMATE: fully_sampled_size,
    SIZE: lambda test: count_members(test, Budget.full(0.1)) + 1,
    TOP: lambda test: top_members(test, N_SHOWN, Budget.full(0.2)).is_certain,
    LIKELIEST: lambda test: [likeliest_members(test, N_SHOWN, Budget.full(0.1))],
}


@contextmanager
def refusing(
    test: VectorTest, task: str, others: list[str], limit: str = ""
) -> Iterator[None]:
    try:
        yield
    except OverBudget:
        raise refusal(test, task, others, limit) from None


def refusal(test: VectorTest, task: str, others: list[str], limit: str = "") -> ValueError:
    calls = [call for call in others if _works(call, test)]
    return SetTooLargeError(
        f"{task} this set of up to {test.n_classes}^{test.n_items} vectors is past "
        f"the limit of {limit}a few seconds' work. Use "
        f"{', '.join([*calls, 'pvalue(y)'])} or `y in s`, "
        "or narrow the set with where()."
    )


def _works(call: str, test: VectorTest) -> bool:
    try:
        return bool(_TRIALS[call](test))
    except OverBudget:
        return False
