"""Label vectors as users write them: as labels, or as text with a character for each."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.words import names_text
from .labels import (
    WRAPPING,
    UnknownLabelError,
    as_cell,
    as_scalar,
    columns_of,
    encode,
    is_collection,
    is_missing,
    is_text,
    label_array,
    materialised,
    spelling,
)

_SCALAR_TYPES = {int, str, float, bool}


class Alphabet:
    """The classes as characters. With no classes, text stands for its own characters."""

    def __init__(self, classes: Array | None) -> None:
        self._labels = [] if classes is None else classes.tolist()
        self.spellings = [spelling(label) for label in self._labels]
        self.column_of = {text: column for column, text in enumerate(self.spellings)}
        #: The column of the class that pads short codes on the right, if there is one.
        self.blank = self.column_of.get("", self.column_of.get(" "))
        self.wrapping = "".join(c for c in WRAPPING if c not in self.column_of)

    @property
    def can_spell(self) -> bool:
        return all(len(text) <= 1 for text in self.spellings)

    def check_can_spell(self, name: str) -> None:
        if not self.can_spell:
            long = [text for text in self.spellings if len(text) > 1]
            raise ValueError(
                f"{name} reads a string one character at a time, but these labels have "
                f"several characters: {names_text(long, 5)}. Pass a list of labels in "
                "place of each string."
            )

    def labels(self, code: Any, length: int = 0) -> list[Any]:
        """Return a code's labels, padded up to `length` if a class is there for that.

        A character that is not a class is returned unchanged.
        """
        if (labels := parse_code(code)) is None:
            raise ValueError(
                f"Got {code!r} in place of a string or a sequence of labels. Codes that "
                "are stored as numbers lose their leading zeros: read them as text "
                "(dtype=str). For a code that nobody can read, give the empty string."
            )
        # A row of a table with one column of codes holds the code as its one value.
        if len(labels) == 1 and is_text(labels[0]) and labels[0] not in self._labels:
            labels = as_str(labels[0])
        if isinstance(labels, str):
            found = ((c, self.column_of.get(c)) for c in self._characters(labels))
            labels = [c if at is None else self._labels[at] for c, at in found]
        padding = [] if self.blank is None else [self._labels[self.blank]]
        return labels + padding * (length - len(labels))

    def columns(self, text: str | bytes, name: str, length: int = 0) -> list[int]:
        """Return the column of each character, padded to `length`.

        An unknown character raises an error.
        """
        characters = self._characters(text, name)
        if unknown := [c for c in dict.fromkeys(characters) if c not in self.column_of]:
            raise UnknownLabelError(
                f"{name} has labels that the model does not know: {names_text(unknown)}, "
                f"in {text!r:.60}. The known classes are {names_text(self.spellings)}. "
                "Correct the text, or train on rows that include every class."
            )
        padding = [] if self.blank is None else [self.blank] * (length - len(characters))
        return [self.column_of[character] for character in characters] + padding

    def _characters(self, text: str | bytes, name: str = "The code") -> str:
        self.check_can_spell(name)
        return as_str(text).strip(self.wrapping)

    def text(self, columns: Array) -> str:
        """Convert a vector of shape (m,) to text, without its padding."""
        return "".join(self.spellings[column] for column in columns.tolist()).rstrip(" ")


def parse_code(code: Any) -> Any:
    """Return one code as a string or as a list of labels, or None if it is neither."""
    if is_text(code := as_scalar(code)):
        return as_str(code)
    if isinstance(code, Mapping):  # A row of csv.DictReader, or of a query.
        code = code.values()
    if not isinstance(code, Iterable):
        return None
    return list(map(as_scalar, code.tolist() if hasattr(code, "tolist") else code))


def as_str(text: str | bytes) -> str:
    return text.decode() if isinstance(text, bytes) else text


def texts_of(symbols: list[str], rows: Array) -> list[str]:
    """Convert (N, m) indices into a list of characters to N strings."""
    points = np.array([ord(symbol) for symbol in symbols], dtype="<u4")[rows]
    joined = points.tobytes().decode("utf-32-le")
    length = rows.shape[1]
    return [joined[start : start + length] for start in range(0, len(joined), length)]


def encode_vector(y: Any, classes: Array, n_items: int) -> Array:
    """Convert one label vector, given as labels or as a string, to (n_items,) columns."""
    # The usual input is a short array or list of known labels, so that has a fast path.
    labels: Any = y.tolist() if type(y) is np.ndarray and y.shape == (n_items,) else y
    if type(labels) is list and len(labels) == n_items and n_items * len(classes) < 1000:
        known = classes.tolist()
        if _SCALAR_TYPES.issuperset(map(type, labels)) and set(labels).issubset(known):
            return np.array([*map(known.index, labels)])
    y = as_scalar(materialised(y, "The vector"))
    labels = np.array([y], dtype=object) if is_text(y) else label_array(y)
    # A row of a table with one column of codes holds the code as its one value.
    if is_text(y) or (n_items > 1 and labels.shape == (1,) and is_text(labels[0])):
        alphabet = Alphabet(classes)
        if is_text(y) or alphabet.can_spell:
            return _encode_text(labels[0], alphabet, n_items)
    if labels.shape not in ((n_items,), (n_items, 1)):
        raise _wrong_length(
            f"length {len(labels)}" if labels.ndim == 1 else f"shape {labels.shape}",
            n_items,
        )
    return encode_truths(labels.ravel(), classes, "The vector")


def encode_vectors(vectors: Any, classes: Array, n_items: int) -> Array:
    """Convert many label vectors to columns, in shape (N, n_items)."""
    vectors = materialised(vectors, "vectors")
    labels = label_array(vectors)
    if labels.shape == (0,):
        return np.zeros((0, n_items), dtype=np.int64)
    if labels.ndim == 2 and labels.shape[1] == n_items:
        return encode_truths(labels.ravel(), classes, "A vector").reshape(labels.shape)
    is_one_column = labels.ndim > 0 and labels.shape[1:] in ((), (1,))
    if is_one_column and _are_codes(labels.ravel(), classes, n_items):
        return np.array([encode_vector(y, classes, n_items) for y in labels.ravel()])
    raise ValueError(
        f"vectors must have shape (N, {n_items}), with one label for each item of the "
        f"batch in each row, or be a list of strings; got shape {labels.shape}. For one "
        "vector, use pvalue."
    )


def encode_truths(labels: Array, classes: Array, name: str) -> Array:
    """Return the column of each of the (n,) true labels.

    A well-formed label that is not a class raises `UnknownLabelError`, which the metrics
    count as a miss. A label of the wrong type or form raises a plain `ValueError`, so that
    it is never counted.
    """
    try:
        return encode(labels, classes, name)
    except UnknownLabelError:
        known = classes.tolist()
        spellings = set(map(spelling, known))
        for label in set(labels.tolist()) - set(known):
            is_misspelt = spelling(label).strip(WRAPPING).removesuffix(".0") in spellings
            is_other_type = all(is_text(label) != is_text(one) for one in known)
            if is_missing(label) or is_misspelt or is_other_type:
                raise ValueError(
                    f"{name} has a label that the model does not know: {label!r}, which is "
                    "missing, or not of the type and form of the classes. The known "
                    f"classes are {names_text(known)}. Convert the labels, as with astype, "
                    "or pass a code as one string."
                ) from None
        raise


def encode_column(y: Any, classes: Array, n_rows: int) -> Array:
    """Return the column of each row's true label, in shape (n_rows,), or -1 if unknown."""
    labels = label_array(materialised(y, "y"))
    if labels.shape not in ((n_rows,), (n_rows, 1)):
        found = f"{len(labels)} labels" if labels.ndim == 1 else f"the shape {labels.shape}"
        raise ValueError(
            f"y has {found}, but X had {n_rows} rows. Pass one label "
            "for each row of X, in the same order."
        )
    labels = labels.ravel()
    if labels.dtype == object and any(map(is_collection, labels.tolist())):
        labels = np.frompyfunc(as_cell, 1, 1)(labels)
        if any(map(is_collection, labels.tolist())):
            raise ValueError(
                "y must hold one label for each row of X, and not lists of labels."
            )
    columns = columns_of(labels, classes)
    with suppress(UnknownLabelError):  # This refuses the labels that are in the wrong form.
        encode_truths(labels[columns < 0], classes, "y")
    return columns


def _encode_text(text: str | bytes, alphabet: Alphabet, n_items: int) -> Array:
    columns = alphabet.columns(text, "The vector", n_items)
    if len(columns) != n_items:
        raise _wrong_length(f"{text!r:.60}, of length {len(columns)}", n_items)
    return np.array(columns, dtype=np.int64)


def _are_codes(values: Array, classes: Array, n_items: int) -> bool:
    """Tell whether an array of strings is a list of codes, and not one vector of labels."""
    values = values.tolist()
    is_one_vector = len(values) == n_items > 1 and all(
        is_text(value) and spelling(value) in map(spelling, classes.tolist())
        for value in values
    )
    return any(map(is_text, values)) and not is_one_vector


def _wrong_length(got: str, n_items: int) -> ValueError:
    return ValueError(
        f"A label vector must have length {n_items}, one label for each item of the "
        f"batch; got {got}. Pass a code as a list or as a string, with its leading zeros."
    )


def each_code(codes: Any, name: str) -> list[Any]:
    """Split a list, a column or a table into its codes."""
    codes = materialised(codes, name)
    if hasattr(codes, "shape") and len(codes.shape):
        return label_array(codes).tolist()
    if not is_collection(codes):
        raise ValueError(
            f"{name} must list one string, or one sequence of labels, for each code; got "
            f"{codes!r:.60}."
        )
    return [as_scalar(code) for code in codes]
