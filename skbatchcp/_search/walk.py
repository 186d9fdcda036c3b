"""The branch-and-bound search that lists and counts the members of a set.

The search fixes the label of one item after another. A partly fixed vector is a *prefix*,
and the prefixes that wait to be extended are the *frontier*. A prefix is dropped as soon as
the test shows that none of its completions can pass. Start reading at `walk_all`.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from .._utils import work
from .._utils.arrays import (
    CHUNK_CELLS,
    Array,
    all_vectors,
    chunks,
    distinct_rows,
    extended,
    n_vectors_in,
)
from .._utils.work import MAX_CELLS, Budget, OverBudget
from .._vector_tests.base import Pruning, VectorTest
from .within_pools import LabelsByPool

# Below this many candidates, listing is quicker than merging.
_FEW_CANDIDATES = 4096
# Prefixes that are extended together under `Pruning.BY_POOL` have this many null draws.
_DRAWS_AT_ONCE = 1 << 20


def walk(
    test: VectorTest, allowed: Array, budget: Budget, max_size: float = math.inf
) -> Iterator[Array]:
    """Yield, in chunks, the members whose labels lie in a mask.

    Parameters
    ----------
    test : VectorTest
        The test that defines the set.
    allowed : ndarray of bool of shape (m, K)
        The labels that each item may take.
    budget : Budget
        The work limit.
    max_size : float, default=inf
        `OverBudget` is raised as soon as there must be more members than this.

    Yields
    ------
    ndarray of shape (N, m)
        Members, as column indices, in no particular order.
    """
    if not allowed.any(axis=1).all():
        return
    n_found = 0
    for members, n_promised in _visit(test, allowed, budget):
        n_found += len(members)
        if n_found + n_promised > max_size:
            raise OverBudget
        if len(members):
            yield members


def _visit(test: VectorTest, allowed: Array, budget: Budget) -> Iterator[tuple[Array, int]]:
    """Yield (N, m) members, with a lower bound on the number of members still to come."""
    if test.is_listed:
        candidates = test.listing(allowed, budget)
        budget.require(len(candidates) * test.bound_steps)
        for rows in chunks(*candidates.shape):
            yield candidates[rows][test.for_listed.passes(candidates[rows], budget)], 0
        return
    plain, pools = test.unfiltered, None
    if plain.searches_pools_first:
        pools = LabelsByPool(plain, allowed, budget)
    frontier = _Frontier(plain, allowed if pools is None else pools.best_labels, budget)
    while frontier.n_waiting:
        found = frontier.advance()
        if frontier.n_waiting * test.n_items > MAX_CELLS:
            raise OverBudget
        # Under tight bounds, every waiting prefix leads to a member.
        n_promised = frontier.n_waiting if test.pruning is Pruning.TIGHT else 0
        for members in [found] if pools is None else pools.expanded(found):
            if test is not plain:
                members = members[test.filter(members, budget)]
            yield members, n_promised


class _Frontier:
    """The prefixes that may still lead to a member, as a stack of chunks.

    A prefix is stored as a whole vector, in which the items that are not yet fixed have
    their best allowed labels. Its *depth* is the number of items that it has fixed, among
    those that have more than one allowed label.
    """

    def __init__(self, test: VectorTest, allowed: Array, budget: Budget) -> None:
        budget.spend(work.start_walk(*allowed.shape))
        self._test, self._allowed, self._budget = test, allowed, budget
        options, n_options = best_first(test, allowed), allowed.sum(axis=1)
        items = test.walking_order(allowed)
        self._free = items[n_options[items] > 1].tolist()
        self._options = [options[item, : n_options[item]] for item in self._free]
        self._fixed_at = np.zeros(test.n_items, dtype=np.int64)
        self._fixed_at[self._free] = np.arange(1, len(self._free) + 1)
        self._few = few_vectors(test)
        self._can_screen = test.pruning in (Pruning.TIGHT, Pruning.LOOSE)
        self._stack: list[tuple[int, Array, bool]] = []
        self.n_waiting = 0
        self._push(0, options[None, :, 0])

    def advance(self) -> Array:
        """Extend one chunk of prefixes, and return the (N, m) members that it completes."""
        depth, prefixes, has_room = self._stack.pop()
        width = len(self._options[depth]) if self._free else 1
        is_wide = width > 3 and len(prefixes) * width > self._few
        screens = self._can_screen and depth > 0 and is_wide and not has_room
        stride = max(1, CHUNK_CELLS // (self._test.n_items * (1 if screens else width)))
        expand = self._screened if screens else self._extended
        if self._test.pruning is Pruning.BY_POOL and self._free:
            stride = max(1, _DRAWS_AT_ONCE // max(self._test.setting.n_draws, width))
            expand = self._live_children
        self.n_waiting -= len(prefixes)
        self._push(depth, prefixes[stride:], has_room)
        depth, vectors = expand(depth, prefixes[:stride])
        if depth < len(self._free):
            self._push(depth, vectors)
            return vectors[:0]
        if self._test.pruning is Pruning.TIGHT:
            return vectors
        return vectors[self._test.passes(vectors, self._budget)]

    def _screened(self, depth: int, prefixes: Array) -> tuple[int, Array]:
        """Advance the prefixes for which only the next item's best label can pass.

        Testing the second-best label finds them, and saves a test of every other label. The
        other prefixes go back on the stack. Like the next two methods, this one takes
        prefixes of shape (N, m), and returns the new depth and the new prefixes.
        """
        seconds = extended(prefixes, self._free[depth], self._options[depth][1:2])
        has_room = self._can_pass(depth, seconds)
        self._push(depth, prefixes[has_room], has_room=True)
        return depth + 1, prefixes[~has_room]

    def _live_children(self, depth: int, prefixes: Array) -> tuple[int, Array]:
        """Fix the next item, and build only the children that can pass."""
        item, labels = self._free[depth], self._options[depth]
        if len(prefixes) * len(labels) <= self._few:
            return depth + 1, extended(prefixes, item, labels)
        can_pass = self._test.children_can_pass(
            prefixes, self._fixed_at <= depth + 1, item, self._allowed, self._budget
        )
        # The children with the best labels come first, so that a member is found early.
        options, parents = can_pass.T[labels.argsort().argsort()].nonzero()
        children = prefixes[parents]
        children[:, item] = labels[options]
        return depth + 1, children

    def _extended(self, start: int, prefixes: Array) -> tuple[int, Array]:
        """Fix the next item, and drop the children that fail.

        Several items are fixed at once if that gives few children.
        """
        depth, vectors = start, prefixes
        for item, labels in zip(self._free[start:], self._options[start:], strict=True):
            if depth > start and len(vectors) * len(labels) > self._few:
                break
            depth, vectors = depth + 1, extended(vectors, item, labels)
        # The prefixes come first among their children, and need no second test.
        n_known = len(prefixes) if self._test.pruning is Pruning.TIGHT and start > 0 else 0
        is_live = np.ones(len(vectors), dtype=bool)
        is_live[n_known:] = self._can_pass(depth, vectors[n_known:])
        return depth, vectors[is_live]

    def _can_pass(self, depth: int, vectors: Array) -> Array:
        self._budget.spend(vectors.size)
        return self._test.can_pass(vectors, self._fixed_at <= depth, self._budget)

    def _push(self, depth: int, prefixes: Array, has_room: bool = False) -> None:
        """Put (N, m) prefixes on the stack.

        `has_room` marks those that `_screened` has found to allow a second label.
        """
        if len(prefixes):
            self._stack.append((depth, prefixes, has_room))
            self.n_waiting += len(prefixes)


def walk_all(
    test: VectorTest, budget: Budget, max_size: float = math.inf
) -> Iterator[Array]:
    """Yield every member of the set, in chunks of shape (N, m).

    A test without bounds must try every vector. If that cannot finish, this refuses at
    once.
    """
    if test.pruning is Pruning.NONE and not test.is_listed:
        budget.require(n_vectors_in(test.allowed()) * test.bound_steps)
    return _walk_viable(test, test.viable(budget), budget, max_size)


def _walk_viable(
    test: VectorTest, viable: Array, budget: Budget, max_size: float = math.inf
) -> Iterator[Array]:
    """Walk within the (m, K) mask `viable`, or test all its vectors if they are few."""
    is_few = 0 < n_vectors_in(viable) <= min(few_vectors(test), max_size)
    if not is_few or test is not test.unfiltered:
        yield from walk(test, viable, budget, max_size)
    elif (passes := test.passes(vectors := all_vectors(viable), budget)).any():
        yield vectors[passes]


def few_vectors(test: VectorTest) -> float:
    """Return how many vectors can be tested for less than the cost of a round of bounds."""
    n_calls = {Pruning.TIGHT: 4, Pruning.BY_POOL: 12}.get(test.pruning, 0)
    return n_calls * work.CALL / test.bound_steps


def best_first(test: VectorTest, allowed: Array) -> Array:
    """Return each item's labels from best to worst, in shape (m, K).

    The allowed labels come first.
    """
    rows = test.items[:, None]
    return test.order[rows, np.argsort(~allowed[rows, test.order], kind="stable")]


def count_members(test: VectorTest, budget: Budget) -> int:
    """Return the exact size of the set."""
    if test.accepts_all:
        return _product(test.allowed().sum(axis=1).tolist(), budget)
    keys = test.verdict_keys()
    if keys is None:
        return sum(map(len, walk_all(test, budget)))
    viable = test.viable(budget)
    choices = [n for n in viable.sum(axis=1).tolist() if n != 1]
    if len(choices) <= 1 or 0 in choices:
        return math.prod(choices[:1])  # Viability has tested each of these vectors.
    if sum(map(math.log2, choices)) <= math.log2(_FEW_CANDIDATES):
        return sum(map(len, _walk_viable(test, viable, budget)))
    return count_by_merging(test, keys, viable, budget)


def count_by_merging(test: VectorTest, keys: Array, viable: Array, budget: Budget) -> int:
    """Count the members by dynamic programming, which needs tight bounds.

    `keys` has shape (m, K), and only the multiset of a vector's keys decides whether it
    passes. So prefixes with the same multiset are merged into one, whose weight is their
    number. `viable` is an (m, K) mask that contains the labels of all members.
    """
    budget.spend(work.GROUP_LABEL * viable.size)
    has_choice = (viable & (keys != keys[test.items, test.best, None])).any(axis=1)
    factor = _product(viable[~has_choice].sum(axis=1).tolist(), budget)
    items = np.flatnonzero(has_choice)
    fits_int64 = np.log2(viable[items].sum(axis=1)).sum() < 62
    vectors = test.best[None]
    weights = np.ones(1, dtype=np.int64 if fits_int64 else object)
    for depth, item in enumerate(items.tolist(), start=1):
        labels = np.flatnonzero(viable[item])
        _, first, n_alike = np.unique(
            keys[item, labels], return_index=True, return_counts=True
        )
        n_children = len(vectors) * len(first)
        if n_children * test.n_items > MAX_CELLS / 4:
            raise OverBudget
        budget.spend(work.merge_prefixes(n_children, depth, test.n_items))
        vectors = extended(vectors, item, labels[first])
        is_live = test.passes(vectors, budget)
        vectors = vectors[is_live]
        weights = np.outer(n_alike.astype(weights.dtype), weights).ravel()[is_live]
        done = items[:depth]
        first, groups = distinct_rows(np.sort(keys[done, vectors[:, done]], axis=1))
        merged = np.zeros(len(first), dtype=weights.dtype)
        np.add.at(merged, groups, weights)
        vectors, weights = vectors[first], merged
    return factor * int(weights.sum())


def _product(factors: list[int], budget: Budget) -> int:
    powers = Counter(factors).items()
    n_bits = sum(times * math.log2(factor) for factor, times in powers)
    budget.spend(work.multiply(n_bits, len(factors)))
    return math.prod(factor**times for factor, times in powers)
