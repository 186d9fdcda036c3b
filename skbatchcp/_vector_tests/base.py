"""The interface between the search and the test of a label vector."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._calibration.pvalues import ScoredRows
from .._utils import work
from .._utils.arrays import CHUNK_CELLS, Array, in_chunks, index_dtype
from .._utils.exact import draws_needed
from .._utils.work import Budget, unlimited
from .restriction import MAX_CHECKS, Restriction

if TYPE_CHECKING:
    from .procedure import Procedure

#: Takes N prefixes with their (N,) owners, and returns an (N, K) mask of the labels with
#: which they may go on.
LabelFilter: TypeAlias = Callable[[Array, Array, Budget], Array]


class VectorTest(ABC):
    """The test of the label vectors of a *block*: one or more batches of one size.

    Tables have shape (batch, item, class). `vectors` has shape (N, m), and its rows are
    label vectors given as column indices. `owners` has shape (N,), with the batch of each
    vector, and may be left out for a block of one.

    A *prefix* is a vector in which only some items are fixed. The *free* items have their
    best labels, and the prefix stands for all its *completions*.

    A subclass implements `_pvalues`, which receives chunks of bounded size. To prune the
    search, it also sets `is_monotone`, or overrides `label_filter`.
    """

    #: Whether `can_pass` is a bound, which a label of lower conformity never raises.
    is_monotone = False
    #: Whether that bound is the test itself, so that a prefix that can pass is a member.
    is_tight = False
    #: The work of testing one label of one vector, in the units of `Budget`.
    work: float = 0
    #: The number of labels that the search should take on at once.
    chunk_cells = CHUNK_CELLS

    def __init__(
        self,
        procedure: "Procedure",
        rows: ScoredRows,
        restriction: Restriction,
        n_batches: int,
        alpha: Fraction,
    ) -> None:
        self.procedure, self.rows, self.restriction = procedure, rows, restriction
        self.statistic, self.calibration = procedure.statistic, procedure.calibration
        self.alpha_fraction, self.alpha = alpha, float(alpha)
        self.proba = rows.proba.reshape(n_batches, -1, rows.proba.shape[1])
        self.n_batches, self.n_items, self.n_classes = self.proba.shape
        self.items = np.arange(self.n_items)
        self.n_draws = procedure.n_permutations
        #: For a permutation test, how many null draws must be as extreme as a member.
        self.n_needed = draws_needed(self.n_draws, alpha)
        self.accepts_all = procedure.uses_permutations and not self.n_needed
        self.nbytes = 4 * self.proba.nbytes
        self._viable: tuple[Array, float] | None = None

    @property
    def vector_work(self) -> float:
        """The most work for a label of a vector that shares nothing with the others."""
        return (
            self.work
            + len(self.restriction.checks) * work.LIMIT / MAX_CHECKS / self.n_items
        )

    def at_level(self, alpha: float) -> "VectorTest":
        """Return the same test at another level."""
        arguments = self.procedure, self.rows, self.restriction, self.n_batches
        return type(self)(*arguments, Fraction(alpha))

    @cached_property
    def ranks(self) -> Array:
        """The numerators of the p-values, in the shape of `rows`."""
        return self.calibration.ranks(self.rows)

    @cached_property
    def item_pvalues(self) -> Array:
        pvalues = np.divide(self.ranks, self.calibration.denominators, order="C")
        return pvalues.reshape(self.proba.shape)

    @cached_property
    def conformity(self) -> Array:
        """The table of how well each label suits each item, on a log scale."""
        return np.log(self.item_pvalues)

    @cached_property
    def allowed(self) -> Array:
        """The table of the labels that the constraints leave."""
        mask = self.restriction.mask
        return np.full(self.proba.shape, True if mask is None else mask)

    def best(self, allowed: Array) -> Array:
        """Return the (batch, item) vectors of the best labels within a mask."""
        best = np.where(allowed, self.conformity, -np.inf).argmax(axis=2)
        return best.astype(index_dtype(self.n_classes))

    def at(self, table: Array, vectors: Array, owners: Array | None = None) -> Array:
        """Return the (N, m) entries of a table at the labels of some vectors."""
        cells = vectors + self.items * self.n_classes
        if self.n_batches > 1 and owners is not None:
            cells += owners[:, None] * (self.n_items * self.n_classes)
        return table.take(cells)

    def pvalues(self, vectors: Array, budget: Budget, owners: Array | None = None) -> Array:
        """Return the (N,) p-values, capped at 1. Those above `alpha` pass."""
        return self._chunked(self._pvalues, vectors, budget, owners)

    def passes(self, vectors: Array, budget: Budget, owners: Array | None = None) -> Array:
        """Tell which vectors pass, whatever the constraints say."""
        return self._chunked(self._passes, vectors, budget, owners)

    def are_members(
        self, vectors: Array, budget: Budget, owners: Array | None = None
    ) -> Array:
        """Apply the mask and the lists, then the test, and last the slow checks."""
        restriction = self.restriction
        if restriction.mask is None and not restriction.has_filters:
            return self.passes(vectors, budget, owners)
        budget.spend(vectors.size, 100 * len(restriction.lists))
        is_member = restriction.allows(vectors)
        owners = None if owners is None else owners[is_member]
        is_member[is_member] = self.passes(vectors[is_member], budget, owners)
        return restriction.checked(vectors, is_member, budget)

    def passes_one(self, vector: Array, owner: int) -> bool:
        return bool(self.passes(vector[None], unlimited(), np.array([owner]))[0])

    def can_pass(
        self, prefixes: Array, budget: Budget, owners: Array | None = None
    ) -> Array:
        """For a monotone test, tell which prefixes may have a completion that passes."""
        return self._chunked(self._can_pass, prefixes, budget, owners)

    @property
    def has_bounds(self) -> bool:
        return self.is_monotone

    def label_filter(
        self, viable: Array, item: int, is_free: Array, budget: Budget
    ) -> LabelFilter:
        """Return the filter for the labels of `item`, given that `has_bounds`.

        Completions lie within the table `viable`. The (m,) mask `is_free` marks the items
        that stay free after this one.
        """
        conformity = np.where(viable[:, item], self.conformity[:, item], -np.inf)
        order = np.argsort(-conformity, axis=1, kind="stable")
        return partial(
            self._bisected, item, order, order.argsort(axis=1), viable[:, item].sum(axis=1)
        )

    def viable(self, budget: Budget) -> Array:
        """Return a table that marks the labels of all members, and perhaps others."""
        if self.restriction.leaves_no_label:
            return np.zeros(self.proba.shape, dtype=bool)
        if self._viable is None:
            before = budget.spent
            self._viable = self._viable_labels(budget), budget.spent - before
        else:
            budget.charge(self._viable[1])
        return self._viable[0]

    def sure_labels(self, budget: Budget) -> Array:
        """For one batch, mark labels that are quick to prove part of a passing vector."""
        return np.zeros(self.proba.shape[1:], dtype=bool)

    def count(self, viable: Array, budget: Budget) -> Array | None:
        """Count each batch's passing vectors, or return None if that requires a list."""
        return None

    @abstractmethod
    def _pvalues(self, vectors: Array, owners: Array, budget: Budget) -> Array: ...

    def _passes(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        return self._pvalues(vectors, owners, budget) > self.alpha

    def _can_pass(self, prefixes: Array, owners: Array, budget: Budget) -> Array:
        return self._passes(prefixes, owners, budget)

    def _viable_labels(self, budget: Budget) -> Array:
        return (
            self._passing_beside_best(self.allowed, budget)
            if self.is_monotone
            else self.allowed
        )

    def _passing_beside_best(self, in_doubt: Array, budget: Budget) -> Array:
        """Mark those labels of a table that can pass if all other items are free."""
        owners, items, labels = np.nonzero(in_doubt)
        budget.require(len(items) * self.n_items, self.work)
        best, viable = self.best(self.allowed), np.zeros_like(in_doubt)

        def of_rows(rows: slice) -> Array:
            vectors = best[owners[rows]]
            vectors[np.arange(len(vectors)), items[rows]] = labels[rows]
            return self.can_pass(vectors, budget, owners[rows])

        viable[owners, items, labels] = in_chunks(of_rows, len(items), self.n_items)
        return viable

    def _bisected(
        self,
        item: int,
        order: Array,
        places: Array,
        n_viable: Array,
        prefixes: Array,
        owners: Array,
        budget: Budget,
    ) -> Array:
        """Find by bisection how many of an item's best labels each prefix can take.

        `order` has each batch's labels from best to worst, and `places` is its inverse.
        """
        low, high = np.ones(len(owners), dtype=int), n_viable[owners]
        middle = low + 1  # Most prefixes cannot even take the second label.
        while len(rows := np.flatnonzero(low < high)):
            children, counts = prefixes[rows], middle[rows]
            children[:, item] = order[owners[rows], counts - 1]
            can_pass = self.can_pass(children, budget, owners[rows])
            low[rows[can_pass]], high[rows[~can_pass]] = (
                counts[can_pass],
                counts[~can_pass] - 1,
            )
            middle = (low + high + 1) // 2
        return places[owners] < low[:, None]

    def _chunked(
        self,
        function: Callable[[Array, Array, Budget], Array],
        vectors: Array,
        budget: Budget,
        owners: Array | None,
    ) -> Array:
        """Charge for the vectors, and apply `function` to slices of them."""
        if not len(vectors):
            return np.zeros(0, dtype=bool)
        budget.spend(vectors.size, self.work)
        own = np.zeros(len(vectors), dtype=int) if owners is None else owners
        cells = self.n_items * CHUNK_CELLS // self.chunk_cells
        return in_chunks(lambda at: function(vectors[at], own[at], budget), len(own), cells)
