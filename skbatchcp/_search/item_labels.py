"""The labels that each item has in some member of its set."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._utils.arrays import Array, chunks, n_vectors_in
from .._utils.work import Budget, OverBudget
from .._vector_tests.base import VectorTest
from .best_first import best_first, log_costs
from .estimate import sampled_log10_size
from .walk import Walk, whole_walk

# An unbiased estimate exceeds this many times the truth with probability at most 1 / this.
_MARGIN = 1000
_TRIAL = 0.12


def labels_in_block(test: VectorTest, budget: Budget) -> list[Any]:
    """Return for each set what `labels_in_use` does. Every label is verified."""
    if test.is_tight and not test.restriction.has_filters:
        return [(mask, None) for mask in test.viable(budget)]
    walk, seen = whole_walk(test, budget), np.zeros(test.proba.shape, dtype=bool)
    for members, owners in walk.members(budget):
        seen[owners[:, None], test.items, members] = True
    pairs = zip(seen, walk.is_dropped.tolist(), strict=True)
    return [None if is_dropped else (mask, None) for mask, is_dropped in pairs]


def labels_in_use(test: VectorTest, effort: float = 1) -> tuple[Array, Array | None]:
    """Find the labels of one set. With full effort, they are exact if it can be listed.

    Returns
    -------
    possible : ndarray of bool of shape (m, K)
        Those labels, and any that could not be ruled out within the work limit.
    unproven : ndarray of bool of shape (m, K) or None
        The labels of the second kind, or None if there are none.
    """
    if test.is_tight and not test.restriction.has_filters:
        with suppress(OverBudget):
            return test.viable(Budget(effort))[0].copy(), None
    labels = _Labels(test)
    # The walk gets the whole budget, as it does when it lists the set.
    for step, share in (
        (labels.confirm_sure, 0.1),
        (labels.rule_out, 0.08),
        (labels.try_variants, 0.05 * effort),
        (labels.visit_members, effort),
        (labels.search_each, 0.1 * effort),
    ):
        if (labels.possible & ~labels.seen).any():
            with suppress(OverBudget):
                step(Budget(share))
    unproven = labels.possible & ~labels.seen
    return labels.possible, unproven if unproven.any() else None


class _Labels:
    """The (m, K) masks of the labels that are `possible`, and `seen` in a member."""

    def __init__(self, test: VectorTest) -> None:
        self._test, self._is_plain = test, not test.restriction.has_filters
        self.possible = test.allowed[0] & (not test.restriction.leaves_no_label)
        self.seen = self.possible & (test.accepts_all and self._is_plain)

    def confirm_sure(self, budget: Budget) -> None:
        if self._is_plain and n_vectors_in(self.possible) > 1e12:
            self.seen |= self._test.sure_labels(budget)

    def rule_out(self, budget: Budget) -> None:
        self.possible &= self._test.viable(budget)[0]

    def try_variants(self, budget: Budget) -> None:
        """Confirm the labels that pass in place of one label of the best vector."""
        test, best = self._test, self._test.best(self.possible[None])
        items, labels = np.nonzero(self.possible & ~self.seen)
        order = (-test.conformity[0, items, labels]).argsort(kind="stable")
        for rows in chunks(len(items), 64 * test.n_items):
            vectors = best.repeat(len(order[rows]), axis=0)
            vectors[np.arange(len(vectors)), items[order[rows]]] = labels[order[rows]]
            self.seen[test.items, vectors[test.are_members(vectors, budget)]] = True

    def visit_members(self, budget: Budget) -> None:
        """Walk through the set, unless a short try and an estimate show it to be huge."""
        test = self._test
        most = np.log10(_MARGIN * budget.n_affordable(test.n_items, test.work))
        walk = whole_walk(test, budget)
        self.possible &= walk.viable[0]
        # The estimate repays its work only if the walk can be long.
        if budget.left > 2 * Budget(_TRIAL).left:
            with suppress(OverBudget):
                return self._mark(walk, Budget(_TRIAL / 4))
            with suppress(OverBudget):
                if sampled_log10_size(test, Budget(_TRIAL))[0] > most:
                    return None
        return self._mark(walk, budget)

    def search_each(self, budget: Budget) -> None:
        """Search for a member with each remaining label, the least conforming first."""
        test, costs = self._test, log_costs(self._test.proba[0])
        in_doubt = np.argwhere(self.possible & ~self.seen)
        budget.require(len(in_doubt) * self.possible.size)
        for item, label in in_doubt[costs[tuple(in_doubt.T)].argsort()[::-1]]:
            if not self.seen[item, label]:
                allowed = self.possible.copy()
                allowed[item] = np.arange(test.n_classes) == label
                members = best_first(test, costs, 1, budget, allowed, in_order=False)
                self.seen[test.items, members] = True
                self.possible[item, label] = len(members) > 0

    def _mark(self, walk: Walk, budget: Budget) -> None:
        for members, _ in walk.members(budget):
            self.seen[self._test.items, members] = True
            if (self.seen == self.possible).all():
                break
        self.possible = self.seen
