"""The interface between the search and the test of a label vector."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._calibration.pvalues import Calibration, ScoredRows
from .._utils.arrays import Array, at_labels, in_chunks, index_dtype
from .._utils.cache import Cache
from .._utils.work import Budget
from .._utils.workers import Workers
from .traits import Combination


@dataclass
class Setting:
    """Everything that a test needs besides the batch.

    Batches share nulls through `cache`.
    """

    combination: Combination
    calibration: Calibration
    alpha: Fraction
    n_draws: int
    workers: Workers
    cache: Cache = field(default_factory=Cache)


class Pruning(Enum):
    """The kind of upper bound that a test has on the p-values of a prefix's completions.

    With every kind, a prefix whose bound is at most alpha has no member among its
    completions.
    """

    #: There is no bound, so every vector needs its own test.
    NONE = auto()
    #: The bound is the p-value of the prefix's own vector, so passing proves a member.
    TIGHT = auto()
    #: The bound costs about one test, and falls as any item's label gets worse.
    LOOSE = auto()
    #: The bound uses only the fixed items, and tries each allocation that they fit.
    BY_ALLOCATION = auto()
    #: The bound uses only the fixed items. It is slow to set up, and then fast for each
    #: child of a prefix, so the search calls `children_can_pass`.
    BY_POOL = auto()


class VectorTest(ABC):
    """The test of each label vector of one batch.

    Throughout the search, `vectors` is an integer array of shape (N, m), whose rows are
    label vectors given as column indices. Together with a boolean mask `fixed`, of shape
    (m,) or (N, m), a vector is a *prefix*. It then stands for its *completions*: all
    vectors that agree with it on the fixed items, and conform no better on the others. The
    items that are not fixed normally have their best labels.

    The search needs two methods: `passes` for a vector, and `can_pass` for a prefix. The
    others help it to choose a good order. A subclass implements `_pvalues`, and if it has a
    bound, also `pruning` and `_bounds`. The private methods receive chunks of bounded size.
    """

    #: The (m, K) mask of the labels that constraints allow, or None for all. It is set
    #: before any query, and allows each item at least one label. The search stays within
    #: it.
    mask: Array | None = None
    #: The cost of the cheapest bound on one vector, and the highest cost of one p-value.
    bound_steps: float
    pvalue_steps: float
    #: For a permutation test, how many null draws must be as extreme as a member.
    draws_needed: int | None = None
    #: Whether the test compares the l-th smallest p-value with a multiple of l. Size
    #: estimates then sample vectors near those critical values. See `typical_slope`.
    is_simes_type = False
    #: Whether the search should choose each item's pool first, and its label in the pool
    #: afterwards. That needs a test in which a worse label of the same pool never helps.
    searches_pools_first = False

    def __init__(self, setting: Setting, batch: ScoredRows) -> None:
        self.setting = setting
        self.batch = batch
        self.combination = setting.combination
        self.calibration = setting.calibration
        self.alpha_fraction = setting.alpha
        self.alpha = float(setting.alpha)
        self.n_items, self.n_classes = batch.proba.shape
        self.items = np.arange(self.n_items)
        self._row_cells = self.n_items

    @property
    def pruning(self) -> Pruning:
        return Pruning.NONE

    @property
    def accepts_all(self) -> bool:
        """Whether there are too few null draws for any allowed vector to fail."""
        return self.draws_needed == 0

    @property
    def is_listed(self) -> bool:
        """Whether `listing` gives the candidates, so that no walk is needed."""
        return False

    @cached_property
    def ranks(self) -> Array:
        """The (m, K) numerators of the p-values.

        A caller that already has them may set this attribute.
        """
        return self.calibration.ranks(self.batch)

    @cached_property
    def item_pvalues(self) -> Array:
        """The conformal p-value of each item and class, in shape (m, K)."""
        return np.divide(self.ranks, self.calibration.denominators, order="C")

    @cached_property
    def conformity(self) -> Array:
        """How well each label suits each item, on a log scale, in shape (m, K)."""
        return np.log(self.item_pvalues)

    @cached_property
    def order(self) -> Array:
        """Each item's labels from best to worst, in shape (m, K).

        Probabilities break ties.
        """
        order = np.lexsort(
            (-self.batch.proba, -self.masked(self.conformity, -np.inf)), axis=1
        )
        return order.astype(index_dtype(self.n_classes))

    @cached_property
    def best(self) -> Array:
        """The vector of each item's best label, in shape (m,)."""
        conformity = self.masked(self.conformity, -np.inf)
        is_best = conformity == conformity.max(axis=1, keepdims=True)
        best = np.where(is_best, self.batch.proba, -1).argmax(axis=1)
        return best.astype(index_dtype(self.n_classes))

    @property
    def unfiltered(self) -> "VectorTest":
        """The test without the constraints that `filter` applies."""
        return self

    @property
    def for_listed(self) -> "VectorTest":
        """The test that is left for the vectors of `listing`."""
        return self

    def allowed(self) -> Array:
        """Return a new `(m, K)` mask of the labels that constraints leave."""
        return (
            np.ones(self.batch.proba.shape, dtype=bool)
            if self.mask is None
            else self.mask.copy()
        )

    def masked(self, values: Array, fill: float) -> Array:
        """Replace the entries of (m, K) `values` that constraints exclude by `fill`."""
        return values if self.mask is None else np.where(self.mask, values, fill)

    def is_allowed(self, vectors: Array) -> Array:
        """Tell which vectors lie within the mask, in shape (N,)."""
        if self.mask is None:
            return np.ones(len(vectors), dtype=bool)
        return np.asarray(at_labels(self.mask, vectors).all(axis=1))

    def filter(self, vectors: Array, budget: Budget) -> Array:
        """Tell which of N vectors meet the constraints that a mask cannot express.

        This is only called on a test that differs from its `unfiltered`.
        """
        raise NotImplementedError

    def listing(self, allowed: Array, budget: Budget) -> Array:
        """Return (N, m) vectors that include all members within an (m, K) mask.

        This is only called if `is_listed`.
        """
        raise NotImplementedError

    def walking_order(self, allowed: Array) -> Array:
        """Return the (m,) order in which to fix the items, given an (m, K) mask."""
        return self.items

    def promising(self) -> Array | None:
        """Return a quick (m, K) guess at labels of clear members, if `viable` is slow."""
        return None

    def with_level(self, pvalue: float) -> "VectorTest":
        """Return the test whose members have at least this p-value.

        This is only called with `Pruning.BY_POOL`.
        """
        raise NotImplementedError

    def pvalues(self, vectors: Array, budget: Budget) -> Array:
        """Return the (N,) p-values, capped at 1. Members are those that exceed `alpha`."""
        return self._chunked(lambda rows: self._pvalues(vectors[rows], budget), vectors)

    def passes(self, vectors: Array, budget: Budget) -> Array:
        """Tell which vectors are members, in shape (N,)."""
        return self.pvalues(vectors, budget) > self.alpha

    def has_member(self, vector: Array) -> bool:
        """Tell whether one vector of shape (m,), which may break the mask, is a member."""
        vectors = vector[None]
        return bool(
            self.is_allowed(vectors)[0] and self.passes(vectors, Budget.unlimited())[0]
        )

    def bounds(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        """Return (N,) upper bounds on the p-values of each prefix's completions."""
        if self.pruning is Pruning.TIGHT:
            return self.pvalues(vectors, budget)
        if self.pruning is Pruning.NONE:
            budget.spend(len(vectors) * self.n_items)
            return np.ones(len(vectors))

        def of_rows(rows: slice) -> Array:
            masks = fixed if fixed.ndim == 1 else fixed[rows]
            return self._bounds(vectors[rows], masks, budget)

        return self._chunked(of_rows, vectors)

    def can_pass(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        """Tell which prefixes may have a member among their completions, in shape (N,)."""
        if self.pruning is Pruning.TIGHT:
            return self.passes(vectors, budget)
        return self.bounds(vectors, fixed, budget) > self.alpha

    def children_can_pass(
        self, prefixes: Array, fixed: Array, item: int, allowed: Array, budget: Budget
    ) -> Array:
        """With `Pruning.BY_POOL`: tell which allowed labels of `item` each prefix can take.

        `prefixes` has shape (N, m), and `fixed` marks their fixed items and `item`. Only
        completions within the (m, K) mask `allowed` count. The result has a row for each
        prefix, and a column for each allowed label of `item`, in rising order.
        """
        raise NotImplementedError

    def viable(self, budget: Budget) -> Array:
        """Return an (m, K) mask with the labels of all members, and perhaps others."""
        viable = self.allowed()
        if self.pruning is not Pruning.NONE:
            viable[:] = self._viable_among(viable, budget)
        return viable

    def variants(self, items: Array, labels: Array) -> Array:
        """Return (N, m) copies of the best vector, in which `items[n]` has `labels[n]`."""
        vectors = np.tile(self.best, (len(items), 1))
        vectors[np.arange(len(items)), items] = labels
        return vectors

    def verdict_keys(self) -> Array | None:
        """Return (m, K) keys whose multiset decides a vector, if the test has such keys."""
        return None

    def typical_slope(self, vectors: Array, budget: Budget) -> float:
        """Return the typical c of the critical values `c * l` at `vectors`.

        This applies only if `is_simes_type`.
        """
        raise NotImplementedError

    @abstractmethod
    def _pvalues(self, vectors: Array, budget: Budget) -> Array:
        """Compute `pvalues` for one chunk of (N, m) vectors."""

    def _bounds(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        """Compute `bounds` for one chunk of (N, m) prefixes."""
        raise NotImplementedError

    def _viable_among(self, in_doubt: Array, budget: Budget) -> Array:
        """Return the labels of an (m, K) mask that can pass if the other items are free."""
        items, labels = np.nonzero(in_doubt)
        budget.require(len(items) * self.bound_steps)

        def of_rows(rows: slice) -> Array:
            fixed = items[rows, None] == self.items
            return self.can_pass(self.variants(items[rows], labels[rows]), fixed, budget)

        viable = np.zeros_like(in_doubt)
        viable[items, labels] = in_chunks(of_rows, len(items), self.n_items)
        return viable

    def _chunked(self, function: Callable[[slice], Array], vectors: Array) -> Array:
        """Apply `function` to slices of the (N, m) vectors, and join the results."""
        if not len(vectors):
            return np.empty(0)
        return in_chunks(function, len(vectors), self._row_cells)
