"""Array helpers."""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

CHUNK_CELLS = 1 << 16


def chunks(n_rows: int, row_cells: int) -> Iterator[slice]:
    """Cut rows into slices of about `CHUNK_CELLS` cells."""
    stride = max(1, CHUNK_CELLS // max(1, row_cells))
    return (slice(at, min(at + stride, n_rows)) for at in range(0, n_rows, stride))


def in_chunks(function: Callable[[slice], Array], n_rows: int, row_cells: int) -> Array:
    """Concatenate the results of `function` over slices of rows, to bound the memory used.

    `row_cells` is the number of cells of temporary arrays that each of the `n_rows` rows
    needs.
    """
    if n_rows * row_cells <= CHUNK_CELLS:
        return function(slice(0, n_rows))
    return np.concatenate([function(rows) for rows in chunks(n_rows, row_cells)])


def joined_ranges(starts: Array, lengths: Array) -> Array:
    """Concatenate `range(start, start + length)` over two arrays of shape (n,)."""
    offsets = starts - (lengths.cumsum() - lengths)
    return offsets.repeat(lengths) + np.arange(lengths.sum())


def spread_rows(rows: Any, most: int) -> Any:
    """Return at most `most` evenly spaced rows of an array."""
    return rows[:: -(-len(rows) // most) or 1]


def at_labels(table: Array, vectors: Array) -> Array:
    """Look up each item's label in a table.

    Parameters
    ----------
    table : ndarray of shape (m, K)
        A value for each item and class. The look-up is fastest if this is C-ordered.
    vectors : ndarray of shape (N, m)
        Label vectors, as column indices.

    Returns
    -------
    ndarray of shape (N, m)
        Entry `[n, i]` is `table[i, vectors[n, i]]`.
    """
    if not table.flags.c_contiguous:
        return table[np.arange(len(table)), vectors]
    return table.take(vectors + np.arange(0, table.size, table.shape[1]))


def row_keys(rows: Array) -> Array:
    """View an (N, m) array as N values that can be sorted and compared as bytes."""
    rows = np.ascontiguousarray(rows)
    return rows.view(f"V{rows.shape[1] * rows.itemsize}").ravel()


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Group the equal rows of an (N, m) array.

    Returns
    -------
    first : ndarray of shape (n_groups,)
        The index of the first row of each group.
    groups : ndarray of shape (N,)
        The group of each row.
    """
    keys, width = row_keys(rows), rows.shape[1]
    if rows.dtype.kind == "i" and rows.size and width < 63:
        # Whole numbers sort several times faster than bytes do.
        base = int(rows.max()) - int(rows.min()) + 1
        keys = rows @ base ** np.arange(width) if base**width < 2**63 else keys
    _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
    return first, groups


def members_of_groups(groups: Array, n_groups: int) -> list[Array]:
    """Return, for each group, the ascending indices at which the (n,) `groups` has it."""
    order = np.argsort(groups.astype(index_dtype(n_groups)), kind="stable")
    ends = np.bincount(groups, minlength=n_groups).cumsum().tolist()
    return [order[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def index_dtype(largest: int) -> type[np.signedinteger]:
    """Return a compact integer type that holds `largest`."""
    return np.int16 if largest < 2**15 else np.int32


def allocations_of(vectors: Array, n_classes: int) -> Array:
    """Return the *allocation* of each vector, which is its number of items in each class.

    `vectors` has shape (N, m), and the result has shape (N, n_classes).
    """
    cells = vectors + n_classes * np.arange(len(vectors))[:, None]
    counts = np.bincount(cells.ravel(), minlength=n_classes * len(vectors))
    return counts.reshape(len(vectors), n_classes)


def sorted_vectors_of(allocations: Array, n_items: int) -> Array:
    """Return the sorted label vector of each allocation: `(N, K)` to `(N, m)`."""
    n_rows, n_classes = allocations.shape
    labels = np.repeat(np.tile(np.arange(n_classes), n_rows), allocations.ravel())
    return labels.reshape(n_rows, n_items)


def places_in_runs(sorted_vectors: Array) -> Array:
    """Number the equal labels of each sorted row from 0, in shape (N, m).

    For example, the row [0, 0, 3, 3, 3] gives [0, 1, 0, 1, 2].
    """
    columns = np.arange(sorted_vectors.shape[1])
    starts = np.zeros(sorted_vectors.shape, dtype=columns.dtype)
    starts[:, 1:] = (sorted_vectors[:, 1:] != sorted_vectors[:, :-1]) * columns[1:]
    return columns - np.maximum.accumulate(starts, axis=1)


def all_vectors(allowed: Array) -> Array:
    """Return every vector whose labels lie in an (m, K) mask, in shape (N, m)."""
    n_options = allowed.sum(axis=1).tolist()
    vectors = np.empty((math.prod(n_options), len(allowed)), index_dtype(allowed.shape[1]))
    vectors[:], n_before = allowed.argmax(axis=1), 1
    for item, n_labels in enumerate(n_options if len(vectors) else ()):
        if n_labels > 1:
            vectors.reshape(n_before, n_labels, -1, len(allowed))[..., item] = allowed[
                item
            ].nonzero()[0][:, None]
            n_before *= n_labels
    return vectors


def n_vectors_in(allowed: Array) -> int:
    """Count the vectors whose labels lie in an (m, K) mask, up to a limit of 2 ** 64."""
    choices = [n for n in allowed.sum(axis=1).tolist() if n != 1]
    return 0 if 0 in choices else min(math.prod(choices[:64]), 2**64)
