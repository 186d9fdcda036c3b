"""The ranking of members.

The order is by p-value, then by the product of item p-values, and then by conformity.
"""

from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._utils import work
from .._utils.arrays import CHUNK_CELLS, Array, at_labels, in_chunks, row_keys
from .._utils.work import MAX_CELLS, Budget, OverBudget
from .._vector_tests.base import Pruning, VectorTest
from .likeliest import likeliest_members
from .walk import walk_all

# To find more members than this, listing the set is quicker than a best-first search.
_MANY_MEMBERS = 2000


@dataclass
class Ranked:
    """Members of a set, best first.

    Attributes
    ----------
    vectors : ndarray of shape (N, m)
        The members.
    pvalues : ndarray of shape (N,)
        Their p-values.
    is_certain : bool
        If False, the work limit was reached, and better members may have been missed.
    """

    vectors: Array
    pvalues: Array
    is_certain: bool = True


def ranked_members(test: VectorTest, max_size: int, budget: Budget) -> Ranked:
    """List and rank the whole set, or raise `OverBudget` if it exceeds `max_size`."""
    max_size = min(max_size, int(MAX_CELLS // test.n_items))
    vectors = np.concatenate([test.best[None][:0], *walk_all(test, budget, max_size)])
    return in_rank_order(test, vectors)


def in_rank_order(test: VectorTest, vectors: Array) -> Ranked:
    """Rank the (N, m) members."""
    # The search has already tested each member, so this costs no more than the search did.
    pvalues = test.unfiltered.pvalues(vectors, Budget.unlimited())
    logs, places = _log_pvalues(test), test.order.argsort(axis=1).astype(vectors.dtype)
    products = in_chunks(
        lambda rows: at_labels(logs, vectors[rows]).sum(axis=1), *vectors.shape
    )
    order = _ranking(pvalues, products, at_labels(places, vectors))
    return Ranked(vectors[order], pvalues[order])


def top_members(test: VectorTest, n: int, budget: Budget) -> Ranked:
    """Find the `n` best members, or the best seen by the time the budget is spent.

    Up to three methods are tried, each with a share of the budget: listing a smaller set,
    listing the whole set, and a best-first search, which always gives some answer.
    """
    if test.pruning is not Pruning.TIGHT or n > _MANY_MEMBERS:
        if test.pruning is Pruning.BY_POOL and n <= _MANY_MEMBERS:
            with suppress(OverBudget):
                return _top_by_level(test, n, budget.share(0.4))
        # With loose bounds or a large n, listing the set can be the quicker way.
        most = 10 * n if test.pruning is Pruning.TIGHT else int(MAX_CELLS)
        share = budget.share(
            0.25 if test.pruning is not Pruning.NONE and not test.is_listed else 0.9
        )
        try:
            ranked = ranked_members(test, most, share)
            return Ranked(ranked.vectors[:n], ranked.pvalues[:n])
        except OverBudget:
            pass
    return BestFirst(test, n, budget).run()


def _top_by_level(test: VectorTest, n: int, budget: Budget) -> Ranked:
    """Find the best `n` members by listing a smaller set.

    The n-th highest p-value among any members is a level that the best n must reach. The
    set at that stricter level is small, and contains them.
    """
    some = likeliest_members(test, 4 * n, budget, in_order=False)
    if len(some) == 4 * n:
        stricter = test.with_level(np.sort(test.pvalues(some, budget))[-n])
        some = np.concatenate(list(walk_all(stricter, budget)))
    ranked = in_rank_order(test, some)
    return Ranked(ranked.vectors[:n], ranked.pvalues[:n])


@dataclass
class _Nodes:
    """The N nodes of a best-first search. Each has a vector, a p-value and a product.

    A vector is stored in `places`, of shape (N, m), as the position of each item's label in
    that item's order of labels, so that 0 is its best label.

    An open node also stands for its completions, in which the items before `starts` are
    fixed. Its p-value and its log product of item p-values are upper bounds for them. A
    closed node is a member, and has its own values.
    """

    places: Array
    starts: Array
    pvalues: Array
    products: Array
    is_open: Array

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, index: Any) -> "_Nodes":
        return _Nodes(*(getattr(self, field.name)[index] for field in fields(self)))

    @staticmethod
    def none(test: VectorTest) -> "_Nodes":
        places = np.zeros((0, test.n_items), dtype=test.best.dtype)
        numbers = np.zeros(0, dtype=np.int64)
        return _Nodes(places, numbers, numbers, numbers, numbers.astype(bool))

    @staticmethod
    def joined(parts: list["_Nodes"]) -> "_Nodes":
        columns = ([getattr(part, f.name) for part in parts] for f in fields(_Nodes))
        return _Nodes(*map(np.concatenate, columns))


class BestFirst:
    """Opens the most promising nodes until none can beat the n-th best member.

    The vectors form a tree. Its root gives each item its best label, and a child moves one
    item to its next label. A node's descendants move no item before the one that it moved,
    so each vector is reached once, and no descendant can rank above the node's bounds.
    """

    def __init__(self, test: VectorTest, n: int, budget: Budget) -> None:
        self._test = test
        self._n = n
        self._budget = budget
        #: Under tight bounds an open node's own vector is a member, with those values.
        self._is_tight = test.pruning is Pruning.TIGHT
        #: The members found and the nodes still to open. Each round leaves them in order.
        self._nodes = _Nodes.none(test)

    def run(self) -> Ranked:
        """Search until the order is certain, or until the work limit is reached."""
        try:
            self._start()
            n_at_once = 1
            while self._nodes.is_open.any():
                self._open_best(n_at_once)
                # Easy sets end in a few small rounds, and hard ones need large rounds.
                n_at_once += 1 + n_at_once // 2
        except OverBudget:
            return self._best_so_far(is_certain=False)
        return self._best_so_far(is_certain=True)

    def _start(self) -> None:
        """Tabulate each item's labels by place, and bound the root."""
        test = self._test
        self._budget.spend(work.PREPARE_RANKING * test.item_pvalues.size)
        logs = _log_pvalues(test)
        self._logs = np.take_along_axis(test.masked(logs, logs.min()), test.order, axis=1)
        # Labels are ordered by conformity, so a later one may have a higher p-value.
        highest_from_end = np.maximum.accumulate(self._logs[:, ::-1], axis=1)
        self._log_bounds = highest_from_end[:, ::-1].copy()
        self._last_places = test.allowed().sum(axis=1) - 1
        places = np.zeros((1, test.n_items), dtype=test.best.dtype)
        root = self._opened(places, starts=np.zeros(1, dtype=np.int64))
        self._nodes = root[root.pvalues > test.alpha]

    def _open_best(self, n_nodes: int) -> None:
        """Replace the best open nodes by their own vectors, if members, and their children.

        The work limit may be reached at any line, so `_nodes` is always kept usable.
        """
        chosen = np.flatnonzero(self._nodes.is_open)[:n_nodes]
        parents = self._nodes[chosen]
        others = self._nodes[np.delete(np.arange(len(self._nodes)), chosen)]
        self._nodes = _Nodes.joined([others, self._closed(parents)])
        # All nodes ahead of the first parent are members. If it is the n-th member itself,
        # every child ranks behind it.
        has_enough = self._is_tight and chosen[0] + 1 >= self._n
        if not has_enough:
            self._nodes = self._with_children(self._nodes, parents)
        self._nodes = self._trimmed(self._nodes)

    def _best_so_far(self, is_certain: bool) -> Ranked:
        members = self._nodes if self._is_tight else self._nodes[~self._nodes.is_open]
        if not len(members):
            return Ranked(members.places, np.zeros(0), is_certain)
        order = _ranking(members.pvalues, members.products, members.places)
        best = members[order[: self._n]]
        return Ranked(self._vectors(best.places), best.pvalues, is_certain)

    def _vectors(self, places: Array) -> Array:
        return at_labels(self._test.order, places)

    def _opened(self, places: Array, starts: Array) -> _Nodes:
        """Return the open nodes for (N, m) places.

        In each node, the items before its entry in the (N,) `starts` are fixed.
        """
        test = self._test
        self._budget.spend(work.BOUND_PRODUCT * places.size)
        fixed = test.items < starts[:, None]
        bounds = test.bounds(self._vectors(places), fixed, self._budget)
        products = at_labels(self._log_bounds, places).sum(axis=1)
        is_open = np.ones(len(places), dtype=bool)
        return _Nodes(places, starts, bounds, products, is_open)

    def _closed(self, nodes: _Nodes) -> _Nodes:
        """Test the nodes' own vectors, and return the members as closed nodes."""
        test = self._test
        pvalues = test.pvalues(self._vectors(nodes.places), self._budget)
        products = at_labels(self._logs, nodes.places).sum(axis=1)
        closed = _Nodes(nodes.places, nodes.starts, pvalues, products, ~nodes.is_open)
        return closed[pvalues > test.alpha]

    def _with_children(self, nodes: _Nodes, parents: _Nodes) -> _Nodes:
        """A child moves one item, from its parent's start on, to its next label."""
        test = self._test
        owners, items = self._moves(parents)
        parts = [nodes]
        n_held = len(nodes)
        n_keeping_pvalue = np.zeros(len(parents), dtype=np.int64)
        size = max(1, CHUNK_CELLS // test.n_items)
        while len(items):
            places = parents.places[owners[:size]]
            places[np.arange(len(places)), items[:size]] += 1
            children = self._opened(places, items[:size])
            if self._is_tight:
                keeps_pvalue = children.pvalues == parents.pvalues[owners[:size]]
                np.add.at(n_keeping_pvalue, owners[:size], keeps_pvalue)
            parts.append(children[children.pvalues > test.alpha])
            n_held += len(parts[-1])
            if n_held * test.n_items > MAX_CELLS / 3:
                raise OverBudget
            # Once n children keep their parent's p-value, its later ones cannot rank, as
            # their products are lower.
            start = size
            while start < len(owners) and n_keeping_pvalue[owners[start]] >= self._n:
                start = int(owners.searchsorted(owners[start], side="right"))
            owners = owners[start:]
            items = items[start:]
        return _Nodes.joined(parts)

    def _moves(self, parents: _Nodes) -> tuple[Array, Array]:
        """Return each child's parent and item: by parent, then by loss in the product."""
        can_move = parents.places < self._last_places
        is_free = self._test.items >= parents.starts[:, None]
        owners, items = np.nonzero(can_move & is_free)
        self._budget.spend(work.OPEN_CHILD * len(items))
        places = parents.places[owners, items]
        losses = self._log_bounds[items, places] - self._log_bounds[items, places + 1]
        order = np.lexsort((-items, losses, owners))
        return owners[order], items[order]

    def _trimmed(self, nodes: _Nodes) -> _Nodes:
        """Sort the nodes and drop all behind the n-th member."""
        self._budget.spend(work.sort_nodes(len(nodes), self._test.n_items))
        order = _ranking(nodes.pvalues, nodes.products, nodes.places)
        n_members = np.cumsum(~nodes.is_open[order])
        return nodes[order[: n_members.searchsorted(self._n) + 1]]


def _log_pvalues(test: VectorTest) -> Array:
    """Return the (m, K) log p-values as integers, which sum alike in any order."""
    scale = 2.0 ** min(48, 57 - test.n_items.bit_length())
    return np.rint(np.log(test.item_pvalues) * scale).astype(np.int64)


def _ranking(pvalues: Array, products: Array, places: Array) -> Array:
    """Return the (N,) order of nodes.

    It is by falling p-value, then by falling product, and then by rising places.
    """
    # Big-endian bytes sort as the numbers do.
    order = np.argsort(row_keys(places.astype(places.dtype.newbyteorder(">"))))
    return order[np.lexsort((-products[order], -pvalues[order]))]
