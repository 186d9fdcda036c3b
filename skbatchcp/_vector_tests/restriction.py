"""Constraints in terms of column indices, and sorted lists of valid vectors."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._utils import work
from .._utils.arrays import Array, at_labels, chunks
from .._utils.work import Budget

# A query may call a user's check this many times.
MAX_CHECKS = 100_000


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

    def has_prefix(self, vectors: Array, n_items: int) -> Array:
        """Tell which of (N, m) vectors agree with a listed one on their first items."""
        symbols = self._symbols.take(vectors).astype(self._rows.dtype)
        symbols[:, n_items:] = 0
        following = self._rows.take(self._keys.searchsorted(_keys(symbols)), 0, mode="clip")
        return np.asarray((following[:, :n_items] == symbols[:, :n_items]).all(axis=1))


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
    def has_filters(self) -> bool:
        """Whether there are constraints that the mask cannot express."""
        return bool(self.lists or self.checks)

    def allows(self, vectors: Array) -> Array:
        """Tell which of the (N, m) vectors satisfy the mask and the lists."""
        is_allowed = np.ones(len(vectors), dtype=bool)
        if self.mask is not None:
            is_allowed &= at_labels(self.mask, vectors).all(axis=1)
        for vector_list in self.lists:
            is_allowed &= vector_list.has_prefix(vectors, vectors.shape[1])
        return is_allowed

    def checked(self, vectors: Array, is_kept: Array, budget: Budget) -> Array:
        """Run the checks on the vectors in the (N,) mask `is_kept`, and update it."""
        for check in self.checks:
            rows = np.flatnonzero(is_kept)
            budget.charge(len(rows) * work.LIMIT / MAX_CHECKS)
            is_kept[rows] = [check(vector) for vector in vectors[rows]]
        return is_kept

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
