"""The members of one set that have the lowest sum of some cost over their labels."""

import math

import numpy as np

from .._utils.arrays import Array, at_labels, in_chunks, n_vectors_in, row_keys
from .._utils.constants import LEAST_PROBABILITY
from .._utils.work import Budget
from .._vector_tests.base import VectorTest
from .walk import Tree, Walk, canonical_order, viable_or_allowed

# Up to this many vectors are simply listed and sorted.
_FEW_CANDIDATES = 2000
# With more vectors than this, a short search comes first, as a huge set needs no bounds.
_MANY_CANDIDATES = 1e6
_FIRST_WIDTH = 48
_GROWTH = 6
_RULED_OUT = 2**62


def best_first(
    test: VectorTest,
    costs: Array,
    n: int,
    budget: Budget,
    allowed: Array | None = None,
    in_order: bool = True,
    places: Array | None = None,
) -> Array:
    """Find the `n` cheapest members.

    Parameters
    ----------
    test : VectorTest
        The test of one batch.
    costs : ndarray of int of shape (m, K)
        The cost of each label.
    n : int
        The number of members to find.
    budget : Budget
        The work limit.
    allowed : ndarray of bool of shape (m, K), default=None
        If given, only vectors whose labels lie in this mask are considered.
    in_order : bool, default=True
        If False, any `n` members may be returned.
    places : ndarray of int of shape (m, K), default=None
        If given, equal costs go to the lower place, at the first item that differs.

    Returns
    -------
    ndarray of shape (min(n, size), m)
        The members, cheapest first.
    """
    is_listed, width = bool(test.restriction.lists), n + _FIRST_WIDTH
    if allowed is None:
        if not is_listed and n_vectors_in(test.allowed[0]) > _MANY_CANDIDATES:
            beam = _Beam(test, costs, test.allowed[0], places, budget)
            if (found := beam.look(n, width, in_order, prunes=False)) is not None:
                return found
        allowed = viable_or_allowed(test, budget.share(0.4))[0]
    if is_listed or n_vectors_in(allowed) <= _FEW_CANDIDATES:
        chunks = [some for some, _ in Walk(test, allowed[None]).members(budget, False)]
        vectors = np.concatenate([np.zeros((0, test.n_items), np.int16), *chunks])
        budget.spend(len(vectors) * (20 + test.n_items))
        return _first_members(test, vectors[by_cost(vectors, costs, places)], n, budget)
    beam = _Beam(test, costs, allowed, places, budget)
    while (found := beam.look(n, width, in_order, prunes=True)) is None:
        width *= _GROWTH
    return found


def by_cost(vectors: Array, costs: Array, places: Array | None) -> Array:
    """Return the order of (N, m) vectors by their total costs, and then by places."""
    totals = in_chunks(
        lambda rows: at_labels(costs, vectors[rows]).sum(axis=1), *vectors.shape
    )
    if places is None:
        return totals.argsort(kind="stable")
    # Big-endian bytes sort as the numbers do.
    order = row_keys(
        at_labels(places, vectors).astype(places.dtype.newbyteorder(">"))
    ).argsort()
    return order[totals[order].argsort(kind="stable")]


def log_costs(values: Array) -> Array:
    """Return minus the logs of (..., m, K) probabilities, as whole numbers.

    Their sums are exact, so they do not depend on the order of the items.
    """
    return whole_costs(-np.log(np.maximum(values, LEAST_PROBABILITY)))


def whole_costs(costs: Array, n_bits: int = 10) -> Array:
    """Scale costs below `2 ** n_bits` to whole numbers, whose sums cannot overflow."""
    scale = 2.0 ** min(48, 61 - n_bits - costs.shape[-2].bit_length())
    return np.rint(costs * scale).astype(np.int64)


class _Beam:
    """A beam search, which fixes one item at a time and keeps the cheapest prefixes.

    Each item's lowest cost is subtracted. So a prefix's cost is a lower bound for its
    completions, and the lowest cost that the beam drops is one for all that it misses.
    """

    def __init__(
        self,
        test: VectorTest,
        costs: Array,
        allowed: Array,
        places: Array | None,
        budget: Budget,
    ) -> None:
        budget.spend(allowed.size, 50)
        self._test, self._budget, self._allowed = test, budget, allowed
        self._keeps_positions = places is not None
        self._places = np.zeros(costs.shape, np.int8) if places is None else places
        costs = np.where(allowed, costs, _RULED_OUT)
        self._costs = costs - costs.min(axis=1, keepdims=True)
        self._cheapest = np.where(self._costs == 0, self._places, np.inf).argmin(axis=1)
        self._second_costs = np.partition(self._costs, 1, axis=1)[:, 1]
        # The least certain items come first.
        order = canonical_order(test) if places is None else test.items[::-1]
        order = order[allowed.sum(axis=1)[order] > 1]
        self._free = order[self._second_costs[order].argsort(kind="stable")].tolist()

    def look(self, n: int, width: int, in_order: bool, prunes: bool) -> Array | None:
        """Return up to `n` members, or None if the beam may have missed better ones."""
        test, items, least_missed = self._test, self._free[:width], math.inf
        if len(self._free) > width:
            least_missed = int(self._second_costs[self._free[width]])
        if self._keeps_positions:  # The item that is fixed last breaks the ties first.
            items.sort(reverse=True)
        viable = self._cheapest[:, None] == np.arange(test.n_classes)
        viable[items] = self._allowed[items]
        tree = Tree(test, viable[None], items)
        vectors, totals = test.best(viable[None]), np.zeros(1, dtype=np.int64)
        for depth, item in enumerate(items):
            owners = np.zeros(len(vectors), dtype=int)
            parents, labels = tree.children(depth, vectors, owners, self._budget, prunes)
            self._budget.spend(
                3 * len(parents) + min(width, len(parents)) * (15 + test.n_items / 10)
            )
            totals = totals[parents] + self._costs[item, labels]
            kept = _lowest(totals, self._places[item, labels], width + 1)
            if len(kept) > width:
                least_missed, kept = (
                    min(least_missed, int(totals[kept[width]])),
                    kept[:width],
                )
            vectors, totals = vectors[parents[kept]], totals[kept]
            vectors[:, item] = labels[kept]
        candidates = vectors[totals <= least_missed] if in_order else vectors
        members = _first_members(test, candidates, n, self._budget)
        return members if len(members) == n or least_missed == math.inf else None


def _lowest(totals: Array, places: Array, n: int) -> Array:
    """Return where at least the `n` lowest totals are, by total and then by place."""
    is_low = totals <= (np.partition(totals, n)[n] if len(totals) > 4 * n else _RULED_OUT)
    kept = np.flatnonzero(is_low)
    return kept[np.lexsort((places[kept], totals[kept]))]


def _first_members(test: VectorTest, candidates: Array, n: int, budget: Budget) -> Array:
    """Return the first `n` members among (N, m) candidates, which are tested in slices."""
    found, start, size = candidates[:0], 0, n + 2
    while len(found) < n and start < len(candidates):
        some = candidates[start : start + size]
        found = np.concatenate([found, some[test.are_members(some, budget)]])
        start, size = start + size, min(4 * size, n + 4096)
    return found[:n]
