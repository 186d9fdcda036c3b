"""The branch-and-bound search that lists the members of the sets of a block.

It fixes the label of one item after another, and drops a prefix as soon as the test shows
that none of its completions can pass. A single set is a block of one.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from .._utils.arrays import Array, all_vectors, n_vectors_in
from .._utils.work import Budget, OverBudget
from .._vector_tests.base import LabelFilter, VectorTest

# Testing vectors with this much work is quicker than a round of bounds.
_LITTLE_WORK = 2e5
# Lists with this many vectors, over all batches, are tested without a search.
_SHORT_LIST = 1 << 14
# A set leaves its block after this many labels. Its own search is then as fast.
_MAX_SHARED_LABELS = 200_000
_MANY_CHOICES = 40


class Tree:
    """The prefixes within a table of `viable` labels, which fix `items` in their order."""

    def __init__(self, test: VectorTest, viable: Array, items: list[int]) -> None:
        self._test, self._viable, self._items = test, viable, items
        self._filters: dict[int, LabelFilter] = {}
        #: The number of prefixes that are extended together.
        self.n_at_once = max(
            1, min(test.chunk_cells // test.n_items, (1 << 19) // test.n_classes)
        )

    def children(
        self,
        depth: int,
        prefixes: Array,
        owners: Array,
        budget: Budget,
        prunes: bool = True,
    ) -> tuple[Array, Array]:
        """Return the parent and the new label of each child that may lead to a member."""
        test, item = self._test, self._items[depth]
        budget.spend(len(prefixes) * test.n_classes / 4)
        is_next = self._viable[owners, item]
        if prunes and test.has_bounds and not are_few(test, int(np.count_nonzero(is_next))):
            if depth not in self._filters:
                is_free = np.zeros(test.n_items, dtype=bool)
                is_free[self._items[depth + 1 :]] = True
                self._filters[depth] = test.label_filter(
                    self._viable, item, is_free, budget
                )
            for start in range(0, len(prefixes), self.n_at_once):
                rows = slice(start, start + self.n_at_once)
                is_next[rows] = self._filters[depth](prefixes[rows], owners[rows], budget)
        return np.divmod(np.flatnonzero(is_next), test.n_classes)


class Walk:
    """A depth-first search within a table of `viable` labels.

    If the budget runs out, the walk can go on from there with another.

    Attributes
    ----------
    sizes : ndarray of shape (batches,)
        The numbers of members so far.
    is_dropped : ndarray of bool of shape (batches,)
        The batches of a larger block that had too many prefixes, and were left unfinished.
    """

    def __init__(self, test: VectorTest, viable: Array, effort: float = 1) -> None:
        self._test, self.viable, self._lists = test, viable, test.restriction.lists
        self.sizes, self._n_prefixes = np.zeros((2, test.n_batches), dtype=np.int64)
        self.is_dropped = np.zeros(test.n_batches, dtype=bool)
        self._most_prefixes = effort * _MAX_SHARED_LABELS / test.n_classes
        self._items: list[int] = []
        if self._lists and min(map(len, self._lists)) * test.n_batches <= _SHORT_LIST:
            listed = min(self._lists, key=len).vectors
            owners, rows = np.nonzero(viable[:, test.items, listed].all(axis=2))
            roots = listed[rows]
        elif test.n_batches == 1 and are_few(test, n_vectors_in(viable[0])):
            roots = all_vectors(viable[0])
            owners = np.zeros(len(roots), dtype=int)
        else:
            n_options = viable.sum(axis=2)
            owners = np.flatnonzero(n_options.all(axis=1))
            roots = test.best(viable)[owners]
            # A sorted list can only look up the first items.
            order = (
                test.items
                if self._lists or test.n_batches > 1
                else _walking_order(test, viable[0])
            )
            has_choice = (n_options > 1).any(axis=0) | (test.n_batches > 1)
            self._items = order[has_choice[order]].tolist()
        self._tree = Tree(test, viable, self._items)
        self._stack = [(0, roots, owners)]

    def members(
        self, budget: Budget, are_tested: bool = True
    ) -> Iterator[tuple[Array, Array]]:
        """Yield chunks of (N, m) members with their (N,) owners, in no particular order.

        Unless `are_tested`, they are only candidates, which include all members.
        """
        test = self._test
        while self._stack:
            depth, prefixes, owners = self._stack[-1]
            is_leaf = depth == len(self._items)
            n = 256 if is_leaf and test.restriction.checks else self._tree.n_at_once
            rest = [(depth, prefixes[n:], owners[n:])] if len(owners) > n else []
            prefixes, owners = self._kept(prefixes[:n], owners[:n])
            # The stack changes only after the work, which may exceed the budget.
            if not is_leaf and len(owners):
                self._stack[-1:] = [
                    *rest,
                    (depth + 1, *self._extended(depth, prefixes, owners, budget)),
                ]
                continue
            if are_tested:
                is_member = test.are_members(prefixes, budget, owners)
                prefixes, owners = prefixes[is_member], owners[is_member]
            self._stack[-1:] = rest
            self.sizes += np.bincount(owners, minlength=test.n_batches)
            if len(owners):
                yield prefixes, owners

    def _extended(
        self, depth: int, prefixes: Array, owners: Array, budget: Budget
    ) -> tuple[Array, Array]:
        item = self._items[depth]
        parents, labels = self._tree.children(depth, prefixes, owners, budget)
        budget.spend(len(parents) * (1 + self._test.n_items / 10 + 20 * len(self._lists)))
        children, owners = prefixes.take(parents, axis=0), owners[parents]
        children[:, item] = labels
        if self._test.n_batches > 1:
            self._n_prefixes += np.bincount(owners, minlength=len(self.sizes))
            self.is_dropped = self._n_prefixes > self._most_prefixes
        for listed in self._lists:
            is_listed = listed.has_prefix(children, item + 1)
            children, owners = children[is_listed], owners[is_listed]
        return children, owners

    def _kept(self, prefixes: Array, owners: Array) -> tuple[Array, Array]:
        if self._test.n_batches == 1 or not (is_dropped := self.is_dropped[owners]).any():
            return prefixes, owners
        return prefixes[~is_dropped], owners[~is_dropped]


def whole_walk(test: VectorTest, budget: Budget) -> Walk:
    """Start a walk that is to visit all members.

    A test without bounds must try every vector. If that cannot finish, this refuses at
    once.
    """
    if not test.has_bounds and not test.restriction.lists:
        budget.require(n_vectors_in(test.allowed[0]) * test.n_items, test.work)
    return Walk(test, viable_or_allowed(test, budget.share(0.6)))


def viable_or_allowed(test: VectorTest, budget: Budget) -> Array:
    """Return the table of viable labels, unless that is too much work to find."""
    # Testing a short list is less work than bounding every label.
    if all(
        len(listed) > test.n_items * test.n_classes for listed in test.restriction.lists
    ):
        with suppress(OverBudget):
            return test.viable(budget)
    return test.allowed


def are_few(test: VectorTest, n_vectors: float) -> bool:
    return n_vectors * test.n_items * (20 + test.work / 2) <= _LITTLE_WORK


def canonical_order(test: VectorTest) -> Array:
    """Order the items of one batch by their contents, so that their order is irrelevant."""
    return (
        (test.proba[0] * np.sqrt(np.arange(test.n_classes) + np.pi))
        .sum(axis=1)
        .argsort(kind="stable")
    )


def _walking_order(test: VectorTest, viable: Array) -> Array:
    """Fix the surest items first, unless some item has very many labels to choose from.

    Sure items keep the early levels narrow. But while an item with many choices is free,
    some pool gains from it in almost every draw, and the bounds of "lrt" prune little.
    """
    order = canonical_order(test)
    conformity = np.sort(np.where(viable, test.conformity[0], -1e9)[order], axis=1)
    margins = conformity[:, -1] - conformity[:, -2:][:, 0]
    has_many_choices = viable.sum(axis=1).max() > _MANY_CHOICES
    return order[(margins if has_many_choices else -margins).argsort(kind="stable")]
