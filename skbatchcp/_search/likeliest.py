"""The members that the model finds likeliest, by the product of its probabilities."""

import math

import numpy as np

from .._utils import work
from .._utils.arrays import (
    Array,
    all_vectors,
    at_labels,
    in_chunks,
    index_dtype,
    n_vectors_in,
)
from .._utils.constants import LEAST_PROBABILITY
from .._utils.work import MAX_CELLS, Budget, OverBudget
from .._vector_tests.base import Pruning, VectorTest
from .walk import best_first, few_vectors

# Up to this many vectors are simply listed and sorted.
_FEW_CANDIDATES = 2000
# With more vectors than this, a short search comes first, as a huge set needs no bounds.
_MANY_CANDIDATES = 1e6
_FIRST_WIDTH = 48
_GROWTH = 6


def likeliest_members(
    test: VectorTest,
    n: int,
    budget: Budget,
    allowed: Array | None = None,
    in_order: bool = True,
) -> Array:
    """Find the members with the highest products of probabilities.

    Parameters
    ----------
    test : VectorTest
        The test that defines the set.
    n : int
        The number of members to find.
    budget : Budget
        The work limit.
    allowed : ndarray of bool of shape (m, K), default=None
        If given, only vectors whose labels lie in this mask are considered.
    in_order : bool, default=True
        If False, any `n` members may be returned.

    Returns
    -------
    ndarray of shape (min(n, size), m)
        The members, likeliest first.
    """
    if allowed is None:
        if (found := _first_look(test, n, in_order, budget)) is not None:
            return found
        allowed = _viable_or_allowed(test, budget)
    if (candidates := _candidates(test, allowed, budget)) is not None:
        if in_order or len(candidates) > _first_slice(test, n):
            candidates = _by_cost(test, candidates, budget)
        return _first_members(test.for_listed, candidates, n, budget)
    beam, width = _Beam(test, allowed, budget), n + _FIRST_WIDTH
    found = beam.look(n, width, in_order, prunes=False)
    while found is None:
        width *= _GROWTH
        found = beam.look(n, width, in_order, prunes=test.pruning is not Pruning.NONE)
    return found


def _first_look(test: VectorTest, n: int, in_order: bool, budget: Budget) -> Array | None:
    """Try to find (n, m) members without using bounds, or return None.

    This works for large sets.
    """
    if not test.is_listed and n_vectors_in(test.allowed()) > _MANY_CANDIDATES:
        beam = _Beam(test, test.allowed(), budget)
        return beam.look(n, n + _FIRST_WIDTH, in_order, prunes=False)
    if (
        in_order
        or (mask := test.promising()) is None
        or not n <= n_vectors_in(mask) <= _FEW_CANDIDATES
    ):
        return None
    candidates = test.listing(mask, budget) if test.is_listed else all_vectors(mask)
    if len(candidates) < n:
        return None
    cheapest = _by_cost(test, candidates, budget)[:n]
    return cheapest if test.for_listed.passes(cheapest, budget).all() else None


def _candidates(test: VectorTest, allowed: Array, budget: Budget) -> Array | None:
    """Return the (N, m) vectors in a mask if they are listed or few, and otherwise None."""
    if test.is_listed:
        return test.listing(allowed, budget)
    return all_vectors(allowed) if n_vectors_in(allowed) <= _FEW_CANDIDATES else None


def _by_cost(test: VectorTest, vectors: Array, budget: Budget) -> Array:
    """Sort (N, m) vectors from the likeliest to the least likely."""
    budget.spend(work.extend_beam(len(vectors), len(vectors), test.n_items))
    costs = integer_costs(test.batch.proba)
    totals = in_chunks(
        lambda rows: at_labels(costs, vectors[rows]).sum(axis=1), *vectors.shape
    )
    return vectors[totals.argsort(kind="stable")]


def _viable_or_allowed(test: VectorTest, budget: Budget) -> Array:
    try:
        return test.viable(budget.share(0.3))
    except OverBudget:
        return test.allowed()


class _Beam:
    """A beam search, which fixes one item at a time and keeps the prefixes of lowest cost.

    The cost of a label is minus its log probability, minus the item's lowest such value. So
    a prefix's cost is a lower bound for its completions, and the lowest cost that the beam
    drops is a lower bound for every vector that it misses.
    """

    def __init__(self, test: VectorTest, allowed: Array, budget: Budget) -> None:
        budget.spend(work.PREPARE_RANKING * allowed.size)
        self._test, self._budget = test, budget
        self._n_options = allowed.sum(axis=1)
        costs = np.where(allowed, integer_costs(test.batch.proba), 2**62)
        self._labels = costs.argsort(axis=1, kind="stable").astype(
            index_dtype(test.n_classes)
        )
        costs = np.take_along_axis(costs, self._labels, axis=1)
        self._costs = costs - costs[:, :1]
        self._best = best_first(test, allowed)[:, 0]
        # The least certain items come first.
        free = np.flatnonzero(self._n_options > 1)
        self._free = free[self._costs[free, 1].argsort(kind="stable")].tolist()

    def look(self, n: int, width: int, in_order: bool, prunes: bool) -> Array | None:
        """Return up to `n` members, or None if the beam may have missed better ones."""
        if width * self._test.n_items > MAX_CELLS / 4:
            raise OverBudget
        vectors, totals, least_missed = self._cheapest(width, prunes)
        if in_order:
            vectors = vectors[totals <= least_missed]
        members = _first_members(self._test, vectors, n, self._budget)
        return members if len(members) == n or least_missed == math.inf else None

    def _cheapest(self, width: int, prunes: bool) -> tuple[Array, Array, float]:
        """Return the beam's (N, m) vectors, their costs, and the lowest dropped cost."""
        test, items = self._test, self._free[:width]
        least_missed = (
            int(self._costs[self._free[width], 1]) if len(self._free) > width else math.inf
        )
        fixed = np.ones(test.n_items, dtype=bool)
        fixed[items] = False
        vectors = np.where(fixed, self._labels[:, 0], self._best)[None]
        totals = np.zeros(1, dtype=np.int64)
        for item in items:
            n_options = int(self._n_options[item])
            if prunes and len(vectors) * n_options > few_vectors(test):
                is_live = test.can_pass(vectors, fixed, self._budget)
                vectors, totals = vectors[is_live], totals[is_live]
            n_children = len(totals) * n_options
            self._budget.spend(
                work.extend_beam(n_children, min(n_children, width), test.n_items)
            )
            totals = (totals[:, None] + self._costs[item, :n_options]).ravel()
            order = _lowest(totals, width + 1)
            if n_children > width:
                least_missed = min(least_missed, int(totals[order[width]]))
            parents, options = np.divmod(order[:width], n_options)
            vectors, totals = vectors[parents], totals[order[:width]]
            vectors[:, item], fixed[item] = self._labels[item, options], True
        return vectors, totals, least_missed


def _lowest(values: Array, n: int) -> Array:
    """Return the start of a stable `argsort`, with at least `n` entries if possible."""
    if len(values) <= 4 * n:
        return values.argsort(kind="stable")
    kept = np.flatnonzero(values <= np.partition(values, n)[n])
    return kept[values[kept].argsort(kind="stable")]


def _first_members(test: VectorTest, candidates: Array, n: int, budget: Budget) -> Array:
    """Return the first `n` members among (N, m) candidates, which are tested in slices."""
    found, start, size = candidates[:0], 0, _first_slice(test, n)
    while len(found) < n and start < len(candidates):
        some = candidates[start : start + size]
        members = some[test.passes(some, budget)]
        found = np.concatenate([found, members]) if len(found) else members
        start, size = start + size, min(2 * size, 64 * _first_slice(test, n))
    return found[:n]


def _first_slice(test: VectorTest, n: int) -> int:
    return n + int(work.ROUND // test.pvalue_steps)


def integer_costs(proba: Array) -> Array:
    """Return minus the logs of (..., m, K) probabilities, as whole numbers.

    Their sums are exact, so they do not depend on the order of the items.
    """
    logs = np.log(np.maximum(proba, LEAST_PROBABILITY))
    return (logs * -(2.0 ** (52 - proba.shape[-2].bit_length()))).astype(np.int64)
