"""A bag of codes: rows with ids, or one matrix for each code. And their true labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._exceptions import naming_batch
from .columns import column_names, in_order_of
from .ids import number_ids
from .labels import check_labels, is_collection, label_array, listed, names_text, plain
from .probabilities import is_by_code
from .rows import check_same_rows, count_rows
from .text import WRAPPING, Alphabet, decoded, is_text


@dataclass
class Bag:
    """A row of `X` is one character. `code_of_row` numbers the `ids`."""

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


def read_bag(X: Any, batch_ids: Any, is_precomputed: bool) -> Bag:
    """A model's own input may be 3-D too, so only probabilities are taken apart."""
    X = listed(X, "X")
    check_same_rows(X, n_rows := count_rows(X) or 0, "batch_ids")
    if not n_rows:
        raise ValueError("X is empty: it has 0 samples. Pass at least one code.")
    if batch_ids is None:
        has_own_ids = hasattr(X, "iloc") and X.index.is_unique
        ids = _id_array(X.index.tolist()) if has_own_ids else np.arange(n_rows)
        numbers = np.arange(n_rows)
    else:
        keys, numbers = number_ids(batch_ids, X)
        ids = _id_array(keys)
    if not (is_precomputed and is_by_code(X)):
        return Bag(X, ids, numbers)
    if len(ids) < n_rows:
        repeated = ids[np.bincount(numbers) > 1][:5].tolist()
        raise ValueError(
            "X has one matrix for each code, so batch_ids must name each code once, but "
            f"it repeats {names_text(repeated)}. Give every code its own id, or leave it "
            "out."
        )
    rows, lengths = _rows_of_matrices(X, ids)
    return Bag(rows, ids, numbers.repeat(lengths), is_by_code=True)


def read_truths(y: Any, bag: Bag, classes: Array | None) -> Array:
    """Return a label for each row. `classes` are those that the user has named."""
    if not bag.is_by_code:
        labels = check_labels(y)
        check_same_rows(bag.X, len(labels), "y")
        return labels
    codes = each_code(y, "y")
    if len(codes) != len(bag.ids):
        raise ValueError(
            f"X has {len(bag.ids):,} codes and y has {len(codes):,}. Give y one string, or "
            "one sequence of labels, for each code."
        )
    speller = Speller(classes)
    truths: list[Any] = []
    for key, code, length in zip(bag.ids, codes, bag.lengths.tolist(), strict=True):
        with naming_batch(key, "code"):
            truths += speller.labels_of_length(code, length)
    return check_labels(np.array(truths, dtype=object))


def each_code(codes: Any, name: str) -> list[Any]:
    """Split a list, a column or a table into its codes."""
    codes = listed(codes, name)
    if hasattr(codes, "shape") and len(codes.shape):
        return np.asarray(codes).tolist()
    if not is_collection(codes):
        raise ValueError(
            f"{name} must list one string, or one sequence of labels, for each code; got "
            f"{codes!r:.60}."
        )
    return [plain(code) for code in codes]


class Speller:
    """Turns a code into labels. With no classes, text stands for its own characters."""

    def __init__(self, classes: Array | None) -> None:
        self._labels = [] if classes is None else classes.tolist()
        self._alphabet = None if classes is None else Alphabet(classes)

    def labels(self, code: Any) -> list[Any]:
        if is_collection(code):
            labels = label_array(list(code))
            # A row of a table with one column of codes holds the code as its one value.
            if len(labels) != 1 or not is_text(labels[0]) or labels[0] in self._labels:
                return labels.tolist()
            code = labels[0]
        if not is_text(code):
            raise ValueError(
                f"Got {code!r} in place of a string or a sequence of labels. Codes that "
                "are stored as numbers lose their leading zeros: read them as text "
                "(dtype=str), and drop the missing ones."
            )
        if self._alphabet is None:
            return list(decoded(code).strip(WRAPPING))
        return [self._labels[at] for at in self._alphabet.columns(code, "The code")]

    def labels_of_length(self, code: Any, length: int) -> list[Any]:
        is_label = length == 1 and not is_text(code) and not is_collection(code)
        labels = [code] if is_label else self.labels(code)
        if self._alphabet is not None and self._alphabet.blank is not None:
            labels += [self._labels[self._alphabet.blank]] * (length - len(labels))
        if len(labels) != length:
            raise ValueError(
                f"The labels {code!r:.60} have length {len(labels)}, and the probabilities "
                f"have length {length}. Give each position one label, leading zeros "
                'included. If a class pads short codes, name it "" or " " in classes=.'
            )
        return labels


def _id_array(keys: list[Any]) -> Array:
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
    if len(getattr(X, "shape", ())) == 3:
        n_codes, length, n_classes = X.shape
        return np.asarray(X).reshape(-1, n_classes), np.full(n_codes, length)
    names = column_names(next(iter(X)))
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
    rows = np.concatenate([np.asarray(m) for m in filled.values()] or [np.zeros((0, 0))])
    return (rows if names is None else _Table(rows, names)), lengths
