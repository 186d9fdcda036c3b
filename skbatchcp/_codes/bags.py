"""The parsing of a *bag*, which is the codes of one call, and of their true labels."""

from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._inputs.ids import number_ids
from .._inputs.labels import (
    check_labels,
    columns_of,
    encode,
    is_missing,
    is_text,
    materialised,
    spelling,
)
from .._inputs.probabilities import is_by_code, unmasked
from .._inputs.rows import as_list, check_same_rows, column_names, count_rows, pandas_index
from .._inputs.text import Alphabet, each_code, parse_code
from .._utils.arrays import Array
from .._utils.errors import naming_batch
from .._utils.words import names_text

CTC_HINT = "If these are the frames of a CTC model, use CodeReader('ctc', classes=...)."


@dataclass
class Bag:
    """Codes, with a row of `X` for each character. `code_of_row` has indices into `ids`."""

    X: Any
    ids: Array
    code_of_row: Array
    #: Whether it came as one matrix for each code, so that its truths come by code too.
    is_by_code: bool = False

    @property
    def lengths(self) -> Array:
        return np.bincount(self.code_of_row, minlength=len(self.ids))

    @property
    def order(self) -> Array | slice:
        """The rows, one code after another."""
        if (self.code_of_row[1:] >= self.code_of_row[:-1]).all():
            return slice(None)
        return np.argsort(self.code_of_row, kind="stable")


def parse_bag(X: Any, batch_ids: Any, is_precomputed: bool) -> Bag:
    """Parse a bag.

    Only probabilities are split by code, as a model's input may be 3-D too.
    """
    X = materialised(X, "X")
    X = as_list(X) if is_precomputed and not is_by_code(X) else X
    are_empty = isinstance(X, list | tuple) and all(count_rows(code) == 0 for code in X)
    if not (is_precomputed and (is_by_code(X) or are_empty)):
        return Bag(X, *_numbered(X, batch_ids))
    ids = one_id_each(X, batch_ids)
    rows, lengths = _rows_of_matrices(X, ids)
    return Bag(rows, ids, np.arange(len(ids)).repeat(lengths), is_by_code=True)


def one_id_each(X: Any, batch_ids: Any) -> Array:
    """Return the ids of a bag that has one entry for each code."""
    ids, numbers = _numbered(X, batch_ids)
    if len(ids) < len(numbers):
        repeated = ids[np.bincount(numbers) > 1][:5].tolist()
        raise ValueError(
            "X has one entry for each code, so batch_ids must name each code once, but it "
            f"repeats {names_text(repeated)}. Give every code its own id, or leave it out."
        )
    return ids


def _numbered(X: Any, batch_ids: Any) -> tuple[Array, Array]:
    """Return the distinct ids, and the number of each row's."""
    check_same_rows(X, n_rows := count_rows(X) or 0, "batch_ids")
    if not n_rows:
        raise ValueError("X is empty: it has 0 samples. Pass at least one code.")
    if batch_ids is not None:
        keys, numbers = number_ids(batch_ids, X)
        return _id_array(keys), numbers
    has_own_ids = pandas_index(X) is not None and X.index.is_unique
    ids = _id_array(X.index.tolist()) if has_own_ids else np.arange(n_rows)
    return ids, np.arange(n_rows)


@dataclass
class Truths:
    """The true labels of all codes, concatenated, and the length of each code."""

    labels: Array
    lengths: Array

    def columns(self, classes: Array) -> Array:
        """Return the column of each label.

        A label that is not a class gets -1, because it must be misread.
        """
        columns = columns_of(self.labels, classes)
        if (columns < 0).all():  # No label is a class, so `encode` raises an error.
            encode(self.labels, classes, "y")
        return columns

    def texts(self, codes: Array) -> list[str]:
        """Spell some codes for a message, with "_" for a blank inside one."""
        ends = self.lengths.cumsum()[codes].tolist()
        spans = zip(ends, self.lengths[codes].tolist(), strict=True)
        rows = (self.labels[end - n : end].tolist() for end, n in spans)
        return ["".join(spelling(one) or "_" for one in row).rstrip("_") for row in rows]


def parse_truths(y: Any, bag: Bag, classes: Array | None) -> Truths:
    """Parse the true labels of a bag.

    `classes` are those that the user has named, or None.
    """
    if not bag.is_by_code:
        labels = check_labels(y)
        check_same_rows(bag.X, len(labels), "y")
        return Truths(labels[bag.order], bag.lengths)
    codes = each_code(y, "y")
    if len(codes) != len(bag.ids):
        raise ValueError(
            f"X has {len(bag.ids):,} codes and y has {len(codes):,}. Give y one string, or "
            "one sequence of labels, for each code."
        )
    alphabet = Alphabet(classes)
    truths = []
    for key, code, length in zip(bag.ids, codes, bag.lengths.tolist(), strict=True):
        with naming_batch(key, "code"):
            is_label = length == 1 and parse_code(code) is None
            truths.append([code] if is_label else alphabet.labels(code, length))
    labels = np.array([label for truth in truths for label in truth], dtype=object)
    # A foreign character is text, even where the classes are numbers.
    is_own = np.array([classes is None or not is_text(label) for label in labels], bool)
    if is_own.any():
        checked = check_labels(labels[is_own])
        labels = checked if is_own.all() else labels
    return Truths(labels, np.array(list(map(len, truths))))


def _id_array(keys: list[Any]) -> Array:
    """Return the ids as an array of shape (n,), without changing their types."""
    if set(map(type, keys)) == {int} and max(map(abs, keys)) < 2**63:
        return np.array(keys)
    # Any other array would turn mixed ids into text, and split tuples.
    return np.fromiter(keys, dtype=object, count=len(keys))


def _rows_of_matrices(X: Any, ids: Array) -> tuple[Any, Array]:
    """Stack the matrices of all codes.

    The results are the (lengths.sum(), K) probabilities, with their column names if they
    have any, and the (n_codes,) lengths.
    """
    if len(getattr(X, "shape", ())) == 3:
        X = unmasked(X)
        if not np.isnan(X[:, -1:]).any():
            return X.reshape(-1, X.shape[2]), np.full(len(X), X.shape[1])
    first: Any = next(filter(count_rows, X), None)
    names, shape = column_names(first), np.shape(first)[1:]
    matrices: list[Any] = []
    for key, matrix in zip(ids.tolist(), X, strict=True):
        if count_rows(matrix) and (np.shape(matrix)[1:], column_names(matrix)) != (
            shape,
            names,
        ):
            raise ValueError(
                f"The code {key!r} has other columns than the first one. Give every code a "
                "matrix of shape (positions, classes), with the same columns in the same "
                "order."
            )
        matrices.append(without_padding(unmasked(matrix)) if count_rows(matrix) else [])
    rows: Any = np.concatenate([one for one in matrices if len(one)] or [np.zeros((0, 0))])
    if names is not None:
        library = nw.get_native_namespace(nw.from_native(first))
        is_pandas = pandas_index(first) is not None
        rows = (
            type(first)(rows, columns=names)
            if is_pandas
            else nw.from_numpy(rows, names, backend=library).to_native()
        )
    return rows, np.array(list(map(len, matrices)))


def without_padding(matrix: Array) -> Array:
    """Drop the rows of NaN that end a code's matrix. A fixed rule is valid."""
    if not len(matrix) or matrix.ndim != 2 or not is_missing(matrix[-1, 0]):
        return matrix
    is_filled = ~np.isnan(matrix.astype(float)).all(axis=1)
    return matrix[: np.flatnonzero(is_filled).max(initial=-1) + 1]
