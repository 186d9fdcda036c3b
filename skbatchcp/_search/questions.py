"""Queries about one set. The quick ones give a less precise answer if the work is long."""

import math
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from .._utils.arrays import Array, at_labels, chunks
from .._utils.work import Budget, OverBudget
from .._vector_tests.base import Pruning, VectorTest
from .estimate import sampled_log10_size
from .likeliest import integer_costs, likeliest_members
from .ranking import Ranked, top_members
from .walk import count_members, walk, walk_all

#: An exact size, or a log10 estimate with its error, or nothing.
RoughSize: TypeAlias = int | tuple[float, float] | None

#: The size of a set, and its likeliest member or None.
Summary: TypeAlias = tuple[RoughSize, Array | None]

N_SHOWN = 10
_SMALL_SET = 20_000
_WORTH_LISTING = 100_000


def size_as_float(size: RoughSize) -> float:
    """Return a size or its estimate: NaN if unknown, and inf past the largest float."""
    try:
        if size is None:
            return math.nan
        return 10 ** size[0] if isinstance(size, tuple) else float(size)
    except OverflowError:
        return math.inf


def quick_size(test: VectorTest, effort: float = 1) -> int | None:
    """Return the exact size, or None if counting is not quick."""
    with suppress(OverBudget):
        return count_members(test, Budget.quick(effort))
    return None


def rough_size(test: VectorTest) -> RoughSize:
    """Return the exact size, or else an estimate, or else None."""
    size = quick_size(test)
    return estimated_size(test) if size is None else size


def estimated_size(test: VectorTest, effort: float = 1) -> RoughSize:
    """Return the size of a set that was not quick to count, or None.

    This is a log10 estimate with its error, unless the set turns out to be empty or small.
    """
    with suppress(OverBudget):
        estimate = sampled_log10_size(test, Budget.quick(2 * effort))
        size = _size_if_small(test, estimate[0], effort)
        return estimate if size is None else size
    return None


def _size_if_small(test: VectorTest, log10_estimate: float, effort: float) -> int | None:
    """Count a set again with more effort, if its estimate suggests that this will do."""
    if log10_estimate == -math.inf:
        return 0
    # With these bounds, the work of a count grows with the size of the set.
    is_small = test.pruning is Pruning.BY_POOL and log10_estimate < math.log10(_SMALL_SET)
    return quick_size(test, 4 * effort) if is_small else None


def fully_sampled_size(test: VectorTest) -> tuple[float, float]:
    """Estimate with the full budget. An error message tries this before it suggests it."""
    return sampled_log10_size(test, Budget.full(0.7))


def log10_size(test: VectorTest) -> tuple[float, float]:
    """Return log10 of the size, and its standard error.

    This tries a quick count, then sampling, and then a long count.
    """
    if (size := quick_size(test)) is None:
        try:
            estimate = fully_sampled_size(test)
        except OverBudget:
            size = count_members(test, Budget.full(0.7))
        else:
            if (size := _size_if_small(test, estimate[0], effort=2)) is None:
                return estimate
    return math.log10(size) if size else -math.inf, 0.0


def quick_top(test: VectorTest, n: int) -> Ranked:
    """Find the best `n` members. If that is slow, accept fewer, or an unverified order."""
    best = top_members(test, n, Budget.quick(2))
    if not best.is_certain and n > 1:
        fewer = top_members(test, N_SHOWN if n > N_SHOWN else 1, Budget.quick())
        if fewer.is_certain and (n > N_SHOWN or len(best.vectors) <= 1):
            return fewer
    return best


def exact_summary(test: VectorTest, effort: float) -> Summary | None:
    """Return the exact size and the likeliest member, or None if counting is not quick."""
    if test.accepts_all or test.verdict_keys() is not None:  # Counting needs no list.
        size = quick_size(test, effort)
        return None if size is None else (size, _likeliest(test, effort) if size else None)
    size, best = 0, test.best[None][:0]
    costs = integer_costs(test.batch.proba)
    with suppress(OverBudget):
        for members in walk_all(test, Budget.quick(effort)):
            size, best = size + len(members), np.concatenate([best, members])
            totals = at_labels(costs, best).sum(axis=1)
            best = best[totals == totals.min()]
            best = best[np.lexsort(best.T)[:1]]
        return size, best[0] if size else None
    return None


def rough_summary(test: VectorTest, effort: float) -> Summary:
    return estimated_size(test, effort), _likeliest(test, effort)


def _likeliest(test: VectorTest, effort: float) -> Array | None:
    """Return the likeliest member, of shape (m,), or None if none is found quickly."""
    most_probable = test.masked(integer_costs(test.batch.proba), 2**62).argmin(axis=1)
    with suppress(OverBudget):
        if test.passes(most_probable[None], Budget.quick(effort))[0]:
            return most_probable
        return next(iter(likeliest_members(test, 1, Budget.quick(effort))), None)
    return None


def full_size(test: VectorTest) -> int | None:
    with suppress(OverBudget):
        return count_members(test, Budget.full())
    return None


def up_to_two_members(test: VectorTest) -> Array | None:
    """Return up to two members in shape (n, m), or None if the work limit is reached."""
    with suppress(OverBudget):
        return likeliest_members(test, 2, Budget.full(), in_order=False)
    return None


def has_member_or_none(test: VectorTest) -> bool | None:
    """Tell whether the set has a member, or return None if the work limit is reached."""
    with suppress(OverBudget):
        return has_member(test, Budget.full())
    return None


def has_member(test: VectorTest, budget: Budget) -> bool:
    if test.accepts_all or test.passes(test.best[None], budget)[0]:
        return True
    if test.pruning is Pruning.TIGHT:
        return False
    return len(_some_members(test, test.viable(budget), budget)) > 0


def item_labels(test: VectorTest) -> tuple[Array, Array | None]:
    """Return the two (m, K) masks of `labels_in_use`, within the full work limit."""
    return labels_in_use(test, Budget.full())


def labels_in_use(test: VectorTest, budget: Budget) -> tuple[Array, Array | None]:
    """Find the labels that each item has in some member.

    Returns
    -------
    possible : ndarray of bool of shape (m, K)
        Those labels, and any that could not be ruled out within the work limit.
    unproven : ndarray of bool of shape (m, K) or None
        The labels of the second kind, or None if there are none.
    """
    possible = test.allowed()
    if test.accepts_all:
        return possible, None
    seen = np.zeros_like(possible)
    try:
        possible = test.viable(budget)
        if test.pruning is Pruning.TIGHT:
            return possible, None
        if test.is_listed:
            candidates = test.listing(possible, budget)
            possible = np.zeros_like(seen)
            possible[test.items, candidates] = True
            _try_listed(test.for_listed, candidates, seen, budget)
            return seen, None
        _try_variants(test, possible, seen, budget)
        if test.pruning is Pruning.NONE:
            return _labels_of_members(test, possible, seen, budget), None
        is_by_pool = test.pruning is Pruning.BY_POOL and test is test.unfiltered
        if is_by_pool and _try_listing(test, possible, seen, budget):
            return seen, None
        _search_each_label(test, possible, seen, budget)
    except OverBudget:
        pass
    return possible, possible & ~seen if (possible & ~seen).any() else None


def _try_listing(test: VectorTest, possible: Array, seen: Array, budget: Budget) -> bool:
    """Mark the members' labels in the (m, K) mask `seen`, and tell whether that finished.

    Listing a small set is faster than a search for each label, but listing a huge one is
    not. So after a short attempt, an estimate of the size decides whether to try again.
    """
    with suppress(OverBudget):
        _labels_of_members(test, possible, seen, budget.share(0.1))
        return True
    with suppress(OverBudget):
        if sampled_log10_size(test, budget.share(0.1))[0] < math.log10(_WORTH_LISTING):
            _labels_of_members(test, possible, seen, Budget(budget.steps, budget.setup))
            return True
    return False


def _labels_of_members(
    test: VectorTest, possible: Array, seen: Array, budget: Budget
) -> Array:
    """Mark the members' labels in the (m, K) mask `seen`, until it equals `possible`."""
    for members in walk_all(test, budget) if (seen != possible).any() else ():
        seen[test.items, members] = True
        if (seen == possible).all():
            break
    return seen


def _some_members(test: VectorTest, allowed: Array, budget: Budget) -> Array:
    """Return some (N, m) members whose labels lie in an (m, K) mask. N may be 0."""
    if test is test.unfiltered:
        return next(walk(test, allowed, budget), test.best[None][:0])
    # A walk would spend a user's check on a whole chunk of members.
    return likeliest_members(test, 1, budget, allowed, in_order=False)


def _try_listed(test: VectorTest, candidates: Array, seen: Array, budget: Budget) -> None:
    """Mark in `seen` the labels of the members among the (N, m) candidates."""
    for rows in chunks(len(candidates), max(test.n_items, int(test.pvalue_steps // 100))):
        vectors = candidates[rows][~at_labels(seen, candidates[rows]).all(axis=1)]
        seen[test.items, vectors[test.passes(vectors, budget)]] = True


def _try_variants(test: VectorTest, possible: Array, seen: Array, budget: Budget) -> None:
    """Mark in `seen` the labels that pass in place of one label of the best vector."""
    items, labels = np.nonzero(possible)
    for rows in chunks(len(items), max(test.n_items, int(test.pvalue_steps // 500))):
        vectors = test.variants(items[rows], labels[rows])
        seen[test.items, vectors[test.passes(vectors, budget)]] = True


def _search_each_label(
    test: VectorTest, possible: Array, seen: Array, budget: Budget
) -> None:
    """Search for a member with each remaining label, and update both masks in place."""
    for item, label in np.argwhere(possible & ~seen):
        if seen[item, label]:
            continue
        allowed = possible.copy()
        allowed[item] = np.arange(test.n_classes) == label
        members = _some_members(test, allowed, budget)
        if not len(members):
            possible[item, label] = False
        else:
            seen[test.items, members] = True
