"""The queries about sets, as reductions over the walk.

A function of a test and a budget returns an answer for each batch of the test's block, or
None for a batch that was dropped from it. A function of a test alone is for one set. It has
its own budget, and gives a less precise answer where that runs out.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._utils.arrays import Array, members_of_groups, n_vectors_in
from .._utils.work import QUICK, Budget, OverBudget
from .._vector_tests.base import VectorTest
from .best_first import best_first, log_costs
from .estimate import sampled_log10_size
from .item_labels import labels_in_block, labels_in_use
from .walk import Walk, are_few, viable_or_allowed, whole_walk

#: An exact size, or a log10 estimate with its error, or nothing.
RoughSize: TypeAlias = int | tuple[float, float] | None

# A count that was not quick goes on if the estimate is below this.
_SMALL_SET = 20_000
# The part of the limit that one set of a table may use.
TABLE_EFFORT = 0.15


class Count:
    """A count of the members, which can go on after its budget has run out."""

    def __init__(self, test: VectorTest) -> None:
        self._test = test
        self._walk: Walk | None = None

    def finish(self, budget: Budget) -> list[Any]:
        test = self._test
        if self._walk is None and not test.restriction.has_filters:
            if test.accepts_all:
                return [math.prod(row) for row in test.allowed.sum(axis=2).tolist()]
            viable = viable_or_allowed(test, budget.share(0.6))
            is_large = test.n_batches > 1 or not are_few(test, n_vectors_in(viable[0]))
            if is_large and (counts := test.count(viable, budget)) is not None:
                return counts.tolist()
        walk = self._walk = self._walk or whole_walk(test, budget)
        for _ in walk.members(budget):
            pass
        return [
            None if size < 0 else size
            for size in np.where(walk.is_dropped, -1, walk.sizes).tolist()
        ]


def sizes(test: VectorTest, budget: Budget) -> list[Any]:
    return Count(test).finish(budget)


def exact_size(test: VectorTest, effort: float = 1) -> int | None:
    with suppress(OverBudget):
        return sizes(test, Budget(effort))[0]
    return None


def rough_size(
    test: VectorTest, effort: float = QUICK, for_estimate: float = 0
) -> RoughSize:
    """Try a quick count, then an estimate, and then a longer count if that may finish."""
    count, estimate = Count(test), None
    with suppress(OverBudget):
        return count.finish(Budget(effort))[0]
    with suppress(OverBudget):
        estimate = sampled_log10_size(test, Budget(for_estimate or 2 * effort))
    if estimate is None or estimate[0] < math.log10(_SMALL_SET):
        with suppress(OverBudget):
            return (
                0
                if estimate == (-math.inf, 0)
                else count.finish(Budget(min(for_estimate, 0.6) or 2 * effort))[0]
            )
    return estimate


def careful_size(test: VectorTest) -> RoughSize:
    """Do `rough_size` with enough work for an estimate, which grows with the batch."""
    return rough_size(test, 2 * QUICK, float(np.clip(test.n_items / 1000, 0.6, 2)))


def size_as_float(size: RoughSize) -> float:
    """Return a size or its estimate: NaN if unknown, and inf past the largest float."""
    try:
        if size is None:
            return math.nan
        return 10 ** size[0] if isinstance(size, tuple) else float(size)
    except OverflowError:
        return math.inf


def summaries(test: VectorTest, budget: Budget) -> list[Any]:
    """Return the size of each set, and its likeliest member or None."""
    counts = sizes(test, budget)
    likeliest, is_unknown = _likeliest(test, np.array(list(map(bool, counts))), budget)
    triples = zip(counts, likeliest, is_unknown.tolist(), strict=True)
    return [
        None if n is None or is_open else (n, y if n else None) for n, y, is_open in triples
    ]


def rough_summary(test: VectorTest, effort: float) -> tuple[RoughSize, Array | None]:
    if (size := rough_size(test, effort / 2)) != 0:
        with suppress(OverBudget):
            return size, _likeliest(test, np.ones(1, dtype=bool), Budget(effort / 2))[0][0]
        with suppress(OverBudget):
            return size, next(
                iter(best_first(test, log_costs(test.proba[0]), 1, Budget(effort))), None
            )
    return size, None


def _likeliest(test: VectorTest, is_wanted: Array, budget: Budget) -> tuple[Array, Array]:
    """Return the likeliest members of some sets that have any, and which are not known."""
    costs = np.where(test.allowed, log_costs(test.proba), 2**62)
    likeliest = costs.argmin(axis=2)
    # Most sets contain their most probable vector, and then need no walk.
    is_open = is_wanted & ~test.are_members(likeliest, budget, np.arange(test.n_batches))
    if not is_open.any():
        return likeliest, is_open
    walk = Walk(test, viable_or_allowed(test, budget) & is_open[:, None, None])
    found = np.zeros((0, test.n_items + 2), dtype=np.int64)
    for members, owners in walk.members(budget):
        totals = test.at(costs, members, owners).sum(axis=1)
        least = np.full(test.n_batches, 2**63 - 1)
        np.minimum.at(least, owners, totals)
        found = np.vstack(
            [found, np.column_stack([members, totals, owners])[totals == least[owners]]]
        )
        found = found[np.lexsort(found.T)]
        found = found[np.diff(found[:, -1], prepend=-1) > 0]
    if test.n_batches == 1 and not len(found):
        raise OverBudget
    likeliest[found[:, -1]] = found[:, :-2]
    return likeliest, walk.is_dropped


def members(test: VectorTest, budget: Budget, is_wanted: Array | bool = True) -> list[Any]:
    """Return the members of each set of a block that is small, in shape (size, m)."""
    walk = Walk(
        test,
        viable_or_allowed(test, budget) & np.reshape(is_wanted, (-1, 1, 1)),
        effort=0.25,
    )
    nothing = np.zeros((0, test.n_items), np.int16), np.zeros(0, dtype=int)
    vectors, owners = map(np.concatenate, zip(nothing, *walk.members(budget), strict=True))
    pairs = zip(
        members_of_groups(owners, test.n_batches), walk.is_dropped.tolist(), strict=True
    )
    return [None if is_dropped else vectors[rows] for rows, is_dropped in pairs]


def two_members(test: VectorTest, budget: Budget) -> list[Any]:
    """Return two members of each set, or all if it has fewer."""
    pairs, has_two = _two_best(test, budget)
    listed = members(test, budget, ~has_two)
    return [
        pair if is_enough else found if found is None else found[:2].copy()
        for pair, is_enough, found in zip(pairs, has_two.tolist(), listed, strict=True)
    ]


def some_members(test: VectorTest, n: int) -> Array | None:
    """Return one or two members, or all if there are fewer, or None at the work limit."""
    with suppress(OverBudget):
        budget = Budget()
        pairs, is_enough = _two_best(test, budget, n)
        if is_enough[0]:
            return pairs[0]
        return best_first(test, log_costs(test.proba[0]), n, budget, in_order=False)
    return None


def _two_best(test: VectorTest, budget: Budget, n: int = 2) -> tuple[Array, Array]:
    """Return each batch's best `n` vectors, which usually both pass in a large set."""
    owners, best = np.arange(test.n_batches), test.best(test.allowed)
    losses = test.at(test.conformity, best, owners)[:, :, None] - test.conformity
    losses[~test.allowed | (best[:, :, None] == np.arange(test.n_classes))] = np.inf
    items, labels = np.divmod(
        losses.reshape(len(owners), -1).argmin(axis=1), test.n_classes
    )
    pairs = best[:, None].repeat(2, axis=1)
    pairs[owners, 1, items] = labels
    passes = test.are_members(
        pairs[:, :n].reshape(-1, test.n_items), budget, owners.repeat(n)
    )
    are_distinct = (losses[owners, items, labels] < np.inf) | (n == 1)
    return pairs[:, :n], passes.reshape(-1, n).all(axis=1) & are_distinct


class Query(NamedTuple):
    """A query, which is asked of a set's block first, and then of the set alone."""

    together: Callable[[VectorTest, Budget], list[Any]]
    alone: Callable[[VectorTest], Any]


SIZE = Query(sizes, exact_size)
ROUGH_SIZE = Query(sizes, careful_size)
QUICK_ROUGH_SIZE = Query(sizes, partial(rough_size, effort=QUICK / 5))
SUMMARY = Query(summaries, partial(rough_summary, effort=TABLE_EFFORT))
ONE_MEMBER = Query(two_members, partial(some_members, n=1))
TWO_MEMBERS = Query(two_members, partial(some_members, n=2))
LABELS = Query(labels_in_block, partial(labels_in_use, effort=TABLE_EFFORT))
