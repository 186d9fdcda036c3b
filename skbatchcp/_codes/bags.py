"""The parsing of a *bag*, which is the codes of one call, and of their true labels."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._inputs.ids import number_ids
from .._inputs.labels import (
    as_scalar,
    check_labels,
    columns_of,
    encode,
    is_missing,
    is_text,
    materialised,
    spelling,
)
from .._inputs.probabilities import column_names, in_order_of, is_by_code, unmasked
from .._inputs.rows import as_python, check_same_rows, count_rows, take_rows
from .._inputs.text import Alphabet, each_code, parse_code
from .._utils.arrays import Array
from .._utils.errors import naming_batch, warn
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
    X = as_python(X) if is_precomputed else X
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
    has_own_ids = hasattr(X, "iloc") and X.index.is_unique
    ids = _id_array(X.index.tolist()) if has_own_ids else np.arange(n_rows)
    return ids, np.arange(n_rows)


@contextmanager
def naming_other_forms(X: Any) -> Iterator[None]:
    """If `X` is rejected as probabilities, suggest the form of input that it resembles."""
    try:
        yield
    except ValueError as error:
        if _has_texts_or_one_column(X):
            raise ValueError(
                "'precomputed' takes a row of probabilities for each character, and X has "
                "texts, or one confidence for each code. For those, use CodeReader('text') "
                "with a (text, score) pair for each code."
            ) from error
        if is_by_code(X) and len(error.args) == 1:
            error.args = (f"{error.args[0]} {CTC_HINT}",)
        raise


def _has_texts_or_one_column(X: Any) -> bool:
    """Tell whether the first rows hold texts, or a single number each."""
    if not count_rows(X) or issparse(X):
        return False
    is_table = len(getattr(X, "shape", ())) == 2
    rows = (
        np.asarray(take_rows(X, np.arange(min(count_rows(X) or 0, 100)))) if is_table else X
    )
    for entry in map(as_scalar, islice(rows, 100)):
        value = entry
        while count_rows(value) and not hasattr(value, "columns"):
            value = as_scalar(next(iter(value)))
        is_alone = value is entry or (count_rows(entry) == 1 and not is_by_code([entry]))
        is_number = isinstance(value, Real) and not is_missing(value)
        if is_text(value) or isinstance(value, Mapping) or (is_number and is_alone):
            return True
    return False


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
        if (columns < 0).any():
            unknown = dict.fromkeys(self.labels[columns < 0].tolist())
            warn(
                f"y has labels that the model does not know: {names_text(unknown, 8)}. "
                "Their codes count as misread. The classes are "
                f"{names_text(classes.tolist())}.",
                UserWarning,
            )
        return columns

    def texts(self, codes: Array) -> list[str]:
        """Spell some codes for a message, with "_" for a blank inside one."""
        ends = self.lengths.cumsum()[codes].tolist()
        spans = zip(ends, self.lengths[codes].tolist(), strict=True)
        rows = (self.labels[end - n : end].tolist() for end, n in spans)
        return ["".join(spelling(one) or "_" for one in row).rstrip("_") for row in rows]

    @property
    def has_leading_zeros(self) -> bool:
        firsts = self.labels[(self.lengths.cumsum() - self.lengths)[self.lengths > 1]]
        return "0" in map(spelling, set(firsts.tolist()))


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


@dataclass
class _Table:
    """Rows that keep the column names of the tables that they came from."""

    values: Array
    column_names: list[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def select(self, names: list[Any]) -> "_Table":
        return _Table(self.values[:, list(map(self.column_names.index, names))], names)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.values, dtype)


def _rows_of_matrices(X: Any, ids: Array) -> tuple[Any, Array]:
    """Stack the matrices of all codes.

    The results are the (lengths.sum(), K) probabilities, with their column names if they
    have any, and the (n_codes,) lengths.
    """
    if len(getattr(X, "shape", ())) == 3:
        n_codes, length, n_classes = X.shape
        return unmasked(X).reshape(-1, n_classes), np.full(n_codes, length)
    names = column_names(next(filter(count_rows, X), None))
    matrices = [in_order_of(names, matrix) if names else matrix for matrix in X]
    lengths = np.array([count_rows(matrix) or 0 for matrix in matrices])
    filled = {at: matrices[at] for at in np.flatnonzero(lengths).tolist()}
    shapes = {at: (np.shape(m)[1:], column_names(m)) for at, m in filled.items()}
    usual = next(iter(shapes.values()), None)
    if odd := [at for at, shape in shapes.items() if shape != usual]:
        raise ValueError(
            f"The code {ids[odd[:1]].tolist()[0]!r} has other columns than the first one. "
            "Give every code a matrix of shape (positions, classes), with the same classes."
        )
    rows = np.concatenate([unmasked(m) for m in filled.values()] or [np.zeros((0, 0))])
    return (rows if names is None else _Table(rows, names)), lengths
