"""What the search may ask of a test."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._core.arrays import Array, in_chunks, index_dtype
from .._core.budget import Budget


class VectorTest(ABC):
    """The test of each label vector of one batch.

    Vectors are rows of column indices. With a boolean mask `fixed`, of shape `(m,)` or
    `(N, m)`, a vector stands for a *box*: all vectors that agree with it on the fixed
    items and have no greater merit on the others. A prefix is the box whose later items
    carry their best labels.

    Subclasses implement the underscored methods, which get bounded chunks.
    """

    #: Whether a box's bound is the p-value of its own vector. If so, failing proves
    #: absence and passing proves presence. If not, passing proves nothing.
    tight = False
    #: Whether bounds say anything at all.
    prunes = False
    #: Whether bounds ignore the labels of the items that are not fixed.
    bounds_use_fixed_alone = False
    #: Whether no vector can fail.
    accepts_all = False
    #: Whether the verdict compares the l-th smallest p-value with a multiple of l.
    has_steps = False
    #: The least work on a vector that the search looks at, and the most on a p-value.
    bound_steps: float
    exact_steps: float

    def __init__(self, item_pvalues: Array, proba: Array, alpha: Fraction) -> None:
        self.item_pvalues = item_pvalues
        self.exact_alpha = alpha
        self.alpha = float(alpha)
        self.n_items, self.n_classes = item_pvalues.shape
        self.items = np.arange(self.n_items)
        self._proba = proba
        self._row_cells = self.n_items

    @cached_property
    def merit(self) -> Array:
        """How well each label suits each item, on a log scale."""
        return np.log(self.item_pvalues)

    @cached_property
    def order(self) -> Array:
        """Each item's labels from best to worst; the probability settles ties."""
        order = np.lexsort((-self._proba, -self.merit), axis=1)
        return order.astype(index_dtype(self.n_classes))

    @cached_property
    def best(self) -> Array:
        """The vector of each item's best label."""
        is_best = self.merit == self.merit.max(axis=1, keepdims=True)
        best = np.where(is_best, self._proba, -1).argmax(axis=1)
        return best.astype(index_dtype(self.n_classes))

    def pvalues(self, vectors: Array, budget: Budget) -> Array:
        """Return p-values, capped at 1, that exceed `alpha` just for the members."""
        return self._chunked(lambda rows: self._pvalues(vectors[rows], budget), vectors)

    def passes(self, vectors: Array, budget: Budget) -> Array:
        return self.pvalues(vectors, budget) > self.alpha

    def bounds(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        """Return an upper bound on the p-values of the members in each box."""
        if self.tight:
            return self.pvalues(vectors, budget)
        if not self.prunes:
            budget.spend(len(vectors) * self.n_items)
            return np.ones(len(vectors))

        def of_rows(rows: slice) -> Array:
            masks = fixed if fixed.ndim == 1 else fixed[rows]
            return self._bounds(vectors[rows], masks, budget)

        return self._chunked(of_rows, vectors)

    def can_pass(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        if self.tight:
            return self.passes(vectors, budget)
        return self.bounds(vectors, fixed, budget) > self.alpha

    def viable(self, budget: Budget) -> Array:
        """Return an `(m, K)` mask outside which no member has a label."""
        viable = np.ones(self.item_pvalues.shape, dtype=bool)
        if self.prunes:
            viable[:] = self._viable_among(viable, budget)
        return viable

    def variants(self, items: Array, labels: Array) -> Array:
        """Return copies of the best vector, each with one item relabelled."""
        vectors = np.tile(self.best, (len(items), 1))
        vectors[np.arange(len(items)), items] = labels
        return vectors

    def verdict_keys(self) -> Array | None:
        """Return `(m, K)` keys whose multiset decides a vector, if few are distinct."""
        return None

    def typical_slope(self, vectors: Array, budget: Budget) -> float:
        """With `has_steps`: about what multiple of l the l-th p-value must exceed."""
        raise NotImplementedError

    @abstractmethod
    def _pvalues(self, vectors: Array, budget: Budget) -> Array: ...

    def _bounds(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        raise NotImplementedError

    def _viable_among(self, in_doubt: Array, budget: Budget) -> Array:
        """Bound each label in doubt with all other items free."""
        items, labels = np.nonzero(in_doubt)
        budget.require(len(items) * self.bound_steps)

        def of_rows(rows: slice) -> Array:
            fixed = items[rows, None] == self.items
            return self.can_pass(self.variants(items[rows], labels[rows]), fixed, budget)

        viable = np.zeros_like(in_doubt)
        viable[items, labels] = in_chunks(of_rows, len(items), self.n_items)
        return viable

    def _chunked(self, function: Callable[[slice], Array], vectors: Array) -> Array:
        if not len(vectors):
            return np.empty(0)
        return in_chunks(function, len(vectors), self._row_cells)
