"""The one rule that matches a label, as people type it and files return it, to a class."""

import re
from collections.abc import Callable, Hashable, Iterable
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .labels import is_missing, spelling
from .text import WRAPPING, is_text

_NUMBER = re.compile(r"[+-]?\d{1,100}(\.\d{0,100})?", re.ASCII)
_TRUTH_VALUES = {"true": True, "false": False}


def typed_form(label: Any) -> Any:
    """Return what is left of a label without its case, its wrapping and its type.

    Numbers need nothing, as Python takes True, 1, 1.0 and Decimal("1") for one key.
    """
    if isinstance(label, Real | Decimal | np.bool_):
        return label
    text = spelling(label).strip(WRAPPING).casefold()
    return Decimal(text) if _NUMBER.fullmatch(text) else _TRUTH_VALUES.get(text, text)


def is_blank(label: Any) -> bool:
    """Whether this is an empty cell, which files give as missing or as text."""
    return not spelling(label).strip(WRAPPING) if is_text(label) else is_missing(label)


def differ_in_case(label: Any, other: Any) -> bool:
    if not (is_text(label) and is_text(other)):
        return False
    one, two = (spelling(text).strip(WRAPPING) for text in (label, other))
    return one != two and one.casefold() == two.casefold()


class Vocabulary:
    """Distinct values, such as the classes, to look typed labels up in."""

    def __init__(
        self, values: Iterable[Any], form: Callable[[Any], Hashable] = typed_form
    ) -> None:
        self.values = list(values)
        self._form = form
        self._exact = {value: place for place, value in enumerate(self.values)}

    def places(self, label: Any) -> list[int]:
        """Return the place of the label itself, or else those of all that it may mean."""
        if label in self._exact:
            return [self._exact[label]]
        return self.by_form.get(self._form(label), [])

    @cached_property
    def by_form(self) -> dict[Hashable, list[int]]:
        places: dict[Hashable, list[int]] = {}
        for place, value in enumerate(self.values):
            places.setdefault(self._form(value), []).append(place)
        return places
