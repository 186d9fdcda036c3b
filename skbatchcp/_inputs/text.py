"""What a string means where a label vector is expected: one label for each character."""

from typing import Any

import numpy as np

from .._utils.arrays import Array
from .labels import UnknownLabelError, names_text, spelling

#: What files leave around a code: white space, line ends and byte order marks.
WRAPPING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\ufeff\u200b"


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


def is_text(value: Any) -> bool:
    return isinstance(value, str | bytes)


def decoded(text: str | bytes) -> str:
    return text.decode() if isinstance(text, bytes) else text


def texts_of(symbols: list[str], rows: Array) -> list[str]:
    """Spell rows of positions among characters."""
    points = np.array([ord(symbol) for symbol in symbols], dtype="<u4")[rows]
    joined = points.tobytes().decode("utf-32-le")
    length = rows.shape[1]
    return [joined[start : start + length] for start in range(0, len(joined), length)]
