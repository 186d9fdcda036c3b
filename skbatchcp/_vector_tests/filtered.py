"""Tests under constraints, and the sorted lists of valid vectors that they search."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from .._utils import work
from .._utils.arrays import Array, at_labels, chunks, extended, in_chunks, joined_ranges
from .._utils.work import Budget, OverBudget
from .base import Pruning, VectorTest

# Up to this many prefixes or rows, examining each is cheaper than another round of calls.
_FEW = 256


def distinct_sorted(symbols: Array, n_symbols: int) -> Array:
    """Return the distinct rows of an (N, m) array of integers below `n_symbols`, sorted."""
    rows = _sortable(symbols, n_symbols)
    keys = np.sort(_keys(rows))
    keys = keys[np.append(True, keys[1:] != keys[:-1])]
    return keys.view(rows.dtype).reshape(len(keys), -1)


def summed_by_row(distinct: Array, rows: Array, weights: Array) -> Array:
    """Sum the weights of the rows that equal each row of `distinct`.

    `rows` has shape (N, m), and `weights` has shape (N,).
    """
    places = _keys(distinct).searchsorted(_keys(rows.astype(distinct.dtype)))
    return np.bincount(places, weights, len(distinct))


class VectorList:
    """A sorted list of valid vectors, which is searched by bisection.

    The rows are never converted to column indices, so a long list is ready for any classes
    at once.

    Parameters
    ----------
    rows : ndarray of shape (N, m)
        The vectors as indices of symbols, in the order of `distinct_sorted`.
    columns : ndarray of shape (n_symbols,)
        The column index of each symbol.
    n_classes : int
        The number of classes.
    weights : ndarray of shape (N,), default=None
        How common each vector is.
    """

    def __init__(
        self, rows: Array, columns: Array, n_classes: int, weights: Array | None = None
    ) -> None:
        # Pickles and joblib preserve the values of an array, but not its byte order.
        rows = _sortable(rows, len(columns))
        self._rows = rows
        self._keys = _keys(rows)
        self._columns = columns
        self.weights = weights
        self._whole = np.array([0]), np.array([len(rows)])
        self._symbols = np.full(n_classes, len(columns), dtype=rows.dtype)
        self._symbols[columns] = np.arange(len(columns))

    def __reduce__(self) -> tuple[object, ...]:
        """Rebuild the list when it is unpickled, which restores the byte order."""
        return VectorList, (self._rows, self._columns, len(self._symbols), self.weights)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def vectors(self) -> Array:
        return self._columns.take(self._rows)

    def weights_of(self, vectors: Array) -> Array:
        """Return the weight of each of (N, m) vectors.

        An unlisted vector has weight 0. In a list without weights, the others have 1.
        """
        keys = _keys(self._symbols.take(vectors).astype(self._rows.dtype))
        places = self._keys.searchsorted(keys).clip(max=len(self) - 1)
        weights = 1.0 if self.weights is None else self.weights[places]
        return np.where(self._keys[places] == keys, weights, 0)

    def contains(self, vectors: Array, budget: Budget) -> Array:
        """Tell which of the (N, m) vectors are listed."""
        return self._has(self._symbols.take(vectors), budget)

    def _has(self, vectors: Array, budget: Budget) -> Array:
        """Look up (N, m) vectors by bisection, and return a boolean for each."""
        budget.spend(len(vectors) * work.LOOK_UP_PREFIX + vectors.size)
        keys = _keys(vectors)
        if not len(self):
            return np.zeros(len(keys), dtype=bool)
        return self._keys.take(self._keys.searchsorted(keys), mode="clip") == keys

    def within(
        self, allowed: Array, budget: Budget, can_pass: Callable[[Array], Array] | None
    ) -> Array:
        """Return the listed vectors whose labels lie in an (m, K) mask, in shape (N, m).

        `can_pass` maps prefixes of shape (n, depth) to n booleans, and is used to skip some
        vectors that cannot be members. The work depends on the number of prefixes in the
        mask, and not on the length of the list.
        """
        by_symbol = allowed.take(self._columns, axis=1)
        widths, n_items = by_symbol.sum(axis=1).tolist(), len(allowed)
        prefixes = by_symbol.argmax(axis=1).astype(self._rows.dtype)[None]
        starts, ends = self._whole
        depth, n_rows = 0, len(self) if all(widths) else 0
        while depth < n_items and n_rows > max(_FEW, len(prefixes) * widths[depth]):
            first = depth
            while depth < n_items and (
                depth == first or len(prefixes) * widths[depth] <= _FEW
            ):
                if widths[depth] > 1:
                    prefixes = extended(prefixes, depth, by_symbol[depth].nonzero()[0])
                depth += 1
            if depth == n_items:
                return self._columns.take(prefixes[self._has(prefixes, budget)])
            budget.spend(len(prefixes) * work.LOOK_UP_PREFIX + prefixes.size)
            starts, ends = self._spans(prefixes, depth)
            is_live = ends > starts
            # A bound costs several tests, so it is used only for prefixes with many rows.
            if can_pass and (is_worth := ends - starts > 16).sum() > 16:
                is_live[is_worth] = can_pass(self._columns[prefixes[is_worth, :depth]])
            prefixes, starts, ends = prefixes[is_live], starts[is_live], ends[is_live]
            n_rows = int((ends - starts).sum())
        if not n_rows:
            return self._columns[self._rows[:0]]
        budget.spend(n_rows * work.SORT_PVALUE * n_items)
        places = joined_ranges(starts, ends - starts)

        def of_rows(some: slice) -> Array:
            rows = self._rows[places[some]]
            return self._columns[rows[at_labels(by_symbol, rows).all(axis=1)]]

        return in_chunks(of_rows, n_rows, n_items)

    def _spans(self, prefixes: Array, depth: int) -> tuple[Array, Array]:
        """Return where the rows that begin with each prefix start and end."""
        lowest, highest = prefixes.copy(), prefixes.copy()
        lowest[:, depth:], highest[:, depth:] = 0, len(self._columns)
        starts = self._keys.searchsorted(_keys(lowest))
        return starts, self._keys.searchsorted(_keys(highest), "right")


def _sortable(rows: Array, n_symbols: int) -> Array:
    """Return the rows in a type whose bytes sort as its numbers do."""
    return np.ascontiguousarray(rows, np.min_scalar_type(n_symbols).newbyteorder(">"))


def _keys(rows: Array) -> Array:
    return np.ascontiguousarray(rows).view(f"S{rows.shape[1] * rows.itemsize}").ravel()


@dataclass
class Restriction:
    """Constraints in terms of column indices.

    Attributes
    ----------
    mask : ndarray of bool of shape (m, K) or None
        The labels that each item may have. None allows all.
    lists : list of VectorList
        A vector must be in every list.
    checks : list of callables
        Users' functions, each of which maps a vector of shape (m,) to a boolean.
    """

    mask: Array | None = None
    lists: list[VectorList] = field(default_factory=list)
    checks: list[Callable[[Array], bool]] = field(default_factory=list)

    def allow_only(self, mask: Array) -> None:
        self.mask = mask if self.mask is None else self.mask & mask

    def allow_nothing(self, classes: Array, n_items: int) -> None:
        """Exclude every label, for the (K,) classes and this number of items."""
        self.mask = np.zeros((n_items, len(classes)), dtype=bool)

    @property
    def allows_all(self) -> bool:
        return self.mask is None and not self.lists

    def allows(self, vectors: Array) -> Array:
        """Tell which of the (N, m) vectors satisfy the mask and the lists."""
        is_allowed = np.ones(len(vectors), dtype=bool)
        if self.mask is not None:
            is_allowed &= at_labels(self.mask, vectors).all(axis=1)
        for vector_list in self.lists:
            is_allowed &= vector_list.contains(vectors, Budget.unlimited())
        return is_allowed

    @property
    def leaves_no_label(self) -> bool:
        return self.mask is not None and not self.mask.any(axis=1).all()

    @property
    def is_contradictory(self) -> bool:
        """Whether the mask leaves an item no label, or the lists have no common vector."""
        if self.leaves_no_label or len(self.lists) < 2:
            return self.leaves_no_label
        vectors = min(self.lists, key=len).vectors
        return not any(
            self.allows(vectors[rows]).any() for rows in chunks(len(vectors), 256)
        )


def restricted(test: VectorTest, restriction: Restriction) -> VectorTest:
    """Add constraints to a test.

    The mask goes into the test itself, so it tightens bounds.
    """
    mask, lists = restriction.mask, restriction.lists
    if mask is not None and not mask.any(axis=1).all():
        # The constraints contradict each other, which is represented by an empty list.
        nothing = np.zeros((0, test.n_items), dtype=np.min_scalar_type(test.n_classes))
        lists = [VectorList(nothing, np.arange(test.n_classes), test.n_classes)]
        mask = mask | ~mask.any(axis=1, keepdims=True)
    test.mask = mask
    return _filtered(test, lists, restriction.checks)


def _filtered(
    test: VectorTest, lists: list[VectorList], checks: list[Callable[[Array], bool]]
) -> VectorTest:
    """Wrap a test in a filter, unless there are no lists and no checks."""
    return FilteredTest(test, lists, checks) if lists or checks else test


class FilteredTest(VectorTest):
    """A test with lists and users' checks.

    The checks are slow, so they are applied last.
    """

    def __init__(
        self,
        inner: VectorTest,
        lists: list[VectorList],
        checks: list[Callable[[Array], bool]],
    ) -> None:
        super().__init__(inner.setting, inner.batch)
        self._inner = inner
        self._lists = sorted(lists, key=len)
        self._checks = checks
        self.mask = inner.mask
        self.is_simes_type = inner.is_simes_type
        self.bound_steps = inner.bound_steps
        self.pvalue_steps = inner.pvalue_steps + len(checks) * work.CALL_USERS_CHECK

    @property
    def pruning(self) -> Pruning:
        # A vector that passes the inner test may yet be filtered out.
        inner = self._inner.pruning
        return Pruning.LOOSE if inner is Pruning.TIGHT else inner

    @property
    def is_listed(self) -> bool:
        return bool(self._lists)

    @property
    def unfiltered(self) -> VectorTest:
        return self._inner

    @property
    def for_listed(self) -> VectorTest:
        return _filtered(self._inner, self._lists[1:], self._checks)

    @cached_property
    def item_pvalues(self) -> Array:
        return self._inner.item_pvalues

    @cached_property
    def conformity(self) -> Array:
        return self._inner.conformity

    def filter(self, vectors: Array, budget: Budget) -> Array:
        return self._checked(vectors, self._are_listed(vectors, budget), budget)

    def passes(self, vectors: Array, budget: Budget) -> Array:
        """Apply the lists, then the test, and last the checks, which are slowest."""
        is_member = self._are_listed(vectors, budget)
        is_member[is_member] = self._inner.passes(vectors[is_member], budget)
        return self._checked(vectors, is_member, budget)

    def _pvalues(self, vectors: Array, budget: Budget) -> Array:
        """Return the (N,) p-values, with 0 where a constraint is broken."""
        is_kept, pvalues = self.filter(vectors, budget), np.zeros(len(vectors))
        pvalues[is_kept] = self._inner.pvalues(vectors[is_kept], budget)
        return pvalues

    def bounds(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        return self._inner.bounds(vectors, fixed, budget)

    def can_pass(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        return self._inner.can_pass(vectors, fixed, budget)

    def promising(self) -> Array | None:
        return self._inner.promising()

    def with_level(self, pvalue: float) -> VectorTest:
        return FilteredTest(self._inner.with_level(pvalue), self._lists, self._checks)

    def viable(self, budget: Budget) -> Array:
        if not self._lists:
            return self._inner.viable(budget)
        # Testing a short list is less work than bounding every label.
        if len(self._lists[0]) > self.n_items * self.n_classes:
            with suppress(OverBudget):
                return self._inner.viable(budget.share(0.2))
        return self.allowed()

    def listing(self, allowed: Array, budget: Budget) -> Array:
        """Return the (N, m) vectors of the first list that the bounds do not prune."""
        can_pass = (
            partial(self._prefixes_can_pass, budget)
            if self.pruning is not Pruning.NONE
            else None
        )
        return self._lists[0].within(allowed, budget, can_pass)

    def _prefixes_can_pass(self, budget: Budget, prefixes: Array) -> Array:
        vectors, depth = np.tile(self.best, (len(prefixes), 1)), prefixes.shape[1]
        vectors[:, :depth] = prefixes
        return self.can_pass(vectors, self.items < depth, budget)

    def _are_listed(self, vectors: Array, budget: Budget) -> Array:
        """Tell which of the (N, m) vectors are in every list, in shape (N,)."""
        is_listed = np.ones(len(vectors), dtype=bool)
        for vector_list in self._lists:
            is_listed &= vector_list.contains(vectors, budget)
        return is_listed

    def _checked(self, vectors: Array, is_kept: Array, budget: Budget) -> Array:
        """Run the checks on the vectors in the (N,) mask `is_kept`, and update it."""
        for check in self._checks:
            rows = np.flatnonzero(is_kept).tolist()
            budget.spend(len(rows) * work.CALL_USERS_CHECK)
            for row in rows:
                start = time.perf_counter()
                is_kept[row] = check(vectors[row])
                budget.spend_seconds(time.perf_counter() - start)
        return is_kept
