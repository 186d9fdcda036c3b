"""A sorted list of vectors, searched by prefix."""

from collections.abc import Callable

import numpy as np

from .._utils import work
from .._utils.arrays import Array, at_labels, extended, in_chunks
from .._utils.budget import Budget

# Up to this many, looking at each prefix or row costs less than another round of calls.
_FEW = 256


def distinct_sorted(symbols: Array, n_symbols: int) -> Array:
    """Return the distinct rows in order."""
    rows = _sortable(symbols, n_symbols)
    keys = np.sort(_keys(rows))
    keys = keys[np.append(True, keys[1:] != keys[:-1])]
    return keys.view(rows.dtype).reshape(len(keys), -1)


def summed_by_row(distinct: Array, rows: Array, weights: Array) -> Array:
    """Add up the weights of the rows that equal each row of `distinct_sorted`."""
    places = _keys(distinct).searchsorted(_keys(rows.astype(distinct.dtype)))
    return np.bincount(places, weights, len(distinct))


class VectorList:
    """Rows in the order of `distinct_sorted`, whose symbols stand for `columns`.

    The rows are never translated, so a long list is ready for any classes at once.
    """

    def __init__(
        self, rows: Array, columns: Array, n_classes: int, weights: Array | None = None
    ) -> None:
        # Pickles and joblib keep an array's numbers, but not the order of its bytes.
        rows = _sortable(rows, len(columns))
        self._rows = rows
        self._keys = _keys(rows)
        self._columns = columns
        self.weights = weights
        self._whole = np.array([0]), np.array([len(rows)])
        self._symbols = np.full(n_classes, len(columns), dtype=rows.dtype)
        self._symbols[columns] = np.arange(len(columns))

    def __reduce__(self) -> tuple[object, ...]:
        """Workers build it anew, for the same reason."""
        return VectorList, (self._rows, self._columns, len(self._symbols), self.weights)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def vectors(self) -> Array:
        return self._columns.take(self._rows)

    def weights_of(self, vectors: Array) -> Array:
        """Return 0 for a vector that is not listed, and 1 where there are no weights."""
        keys = _keys(self._symbols.take(vectors).astype(self._rows.dtype))
        places = self._keys.searchsorted(keys).clip(max=len(self) - 1)
        weights = 1.0 if self.weights is None else self.weights[places]
        return np.where(self._keys[places] == keys, weights, 0)

    def contains(self, vectors: Array, budget: Budget) -> Array:
        return self._has(self._symbols.take(vectors), budget)

    def _has(self, vectors: Array, budget: Budget) -> Array:
        budget.spend(len(vectors) * work.LOOK_UP_PREFIX + vectors.size)
        keys = _keys(vectors)
        if not len(self):
            return np.zeros(len(keys), dtype=bool)
        return self._keys.take(self._keys.searchsorted(keys), mode="clip") == keys

    def within(
        self, allowed: Array, budget: Budget, can_pass: Callable[[Array], Array] | None
    ) -> Array:
        """Return the vectors in a mask, less some whose prefix fails `can_pass`.

        The work follows the number of prefixes in the mask, not the length of the list.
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
            # A bound costs several tests, so it must stand for many rows.
            if can_pass and (is_worth := ends - starts > 16).sum() > 16:
                is_live[is_worth] = can_pass(self._columns[prefixes[is_worth, :depth]])
            prefixes, starts, ends = prefixes[is_live], starts[is_live], ends[is_live]
            n_rows = int((ends - starts).sum())
        if not n_rows:
            return self._columns[self._rows[:0]]
        budget.spend(n_rows * work.SORT_PVALUE * n_items)
        lengths = ends - starts
        places = np.arange(n_rows) + np.repeat(ends - lengths.cumsum(), lengths)

        def of_rows(some: slice) -> Array:
            rows = self._rows[places[some]]
            return self._columns[rows[at_labels(by_symbol, rows).all(axis=1)]]

        return in_chunks(of_rows, n_rows, n_items)

    def _spans(self, prefixes: Array, depth: int) -> tuple[Array, Array]:
        """Return where the rows that begin with each prefix start and end."""
        lowest, highest = prefixes.copy(), prefixes.copy()
        lowest[:, depth:], highest[:, depth:] = 0, len(self._columns)
        return self._keys.searchsorted(_keys(lowest)), self._keys.searchsorted(
            _keys(highest), "right"
        )


def _sortable(rows: Array, n_symbols: int) -> Array:
    """Return the rows in a type whose bytes sort as its numbers do."""
    return np.ascontiguousarray(rows, np.min_scalar_type(n_symbols).newbyteorder(">"))


def _keys(rows: Array) -> Array:
    return np.ascontiguousarray(rows).view(f"S{rows.shape[1] * rows.itemsize}").ravel()
