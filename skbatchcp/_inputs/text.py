"""Label vectors as users write them: as labels, or as text with a character for each."""

from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.words import names_text
from .labels import (
    WRAPPING,
    UnknownLabelError,
    encode,
    is_missing,
    is_text,
    label_array,
    listed,
    plain,
    spelling,
)


class Alphabet:
    """The classes as characters."""

    def __init__(self, classes: Array) -> None:
        self.spellings = [spelling(label) for label in classes.tolist()]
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

    def columns(self, text: str | bytes, name: str) -> list[int]:
        """Return the column of each character, without what is wrapped around them."""
        self.check_can_spell(name)
        code = decoded(text).strip(self.wrapping)
        if unknown := [c for c in dict.fromkeys(code) if c not in self.column_of]:
            raise UnknownLabelError(
                f"{name} has labels that the model does not know: {names_text(unknown)}, "
                f"in {text!r:.60}. The known classes are {names_text(self.spellings)}. "
                "Correct the text, or train on rows that include every class."
            )
        return [self.column_of[character] for character in code]

    def padded(self, columns: list[int], n_items: int) -> list[int]:
        if self.blank is None:
            return columns
        return columns + [self.blank] * (n_items - len(columns))

    def text(self, columns: Array) -> str:
        """Spell a vector, without the blanks that pad it."""
        return "".join(self.spellings[column] for column in columns.tolist()).rstrip(" ")


def decoded(text: str | bytes) -> str:
    return text.decode() if isinstance(text, bytes) else text


def texts_of(symbols: list[str], rows: Array) -> list[str]:
    """Spell rows of positions among characters."""
    points = np.array([ord(symbol) for symbol in symbols], dtype="<u4")[rows]
    joined = points.tobytes().decode("utf-32-le")
    length = rows.shape[1]
    return [joined[start : start + length] for start in range(0, len(joined), length)]


def encode_vector(y: Any, classes: Array, n_items: int) -> Array:
    """Return the columns of one label vector of a batch."""
    y = plain(listed(y, "The vector"))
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
    """Return the columns of many label vectors of a batch."""
    vectors = listed(vectors, "vectors")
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
    """Return the column of each label.

    Only a label that could be a class, but is none, raises `UnknownLabelError`. The
    metrics count that as a miss, which a label in the wrong form must never become.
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


def _encode_text(text: str | bytes, alphabet: Alphabet, n_items: int) -> Array:
    columns = alphabet.padded(alphabet.columns(text, "The vector"), n_items)
    if len(columns) != n_items:
        raise _wrong_length(f"{text!r:.60}, of length {len(columns)}", n_items)
    return np.array(columns, dtype=np.int64)


def _are_codes(values: Array, classes: Array, n_items: int) -> bool:
    """Tell a list of strings from one vector whose labels are text."""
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
