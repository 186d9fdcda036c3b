"""Which class each column of a table of probabilities belongs to.

Columns are read by name if their names are the classes, after any common prefix, and
otherwise by position. Later tables must have the same names as the calibration table.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import takewhile
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._utils.arrays import Array
from .._utils.words import names_text
from .labels import Vocabulary, spelling
from .rows import column_names

# What pandas and Arrow call an index, or an empty column, once it has been through a file.
_NO_NAME = re.compile(r"Unnamed: \d+|__index_level_\d+__|")


def are_positions(names: list[Any]) -> bool:
    """Whether these are the names that pandas or polars give to unnamed columns."""
    places = range(len(names))
    return names in (list(places), [f"column_{place}" for place in places])


def given_names(table: Any) -> list[Any] | None:
    """Return the names that the user gave to the columns, or None."""
    names = column_names(table)
    return None if names is None or are_positions(names) else names


def readings_of(names: list[Any], labels: list[Any], name: str) -> Iterator[list[Any]]:
    """Yield the names as they are, and then without more and more of a common prefix."""
    for column in names:
        if isinstance(column, str) and _NO_NAME.fullmatch(column) and column not in labels:
            cure = "Drop it: a separator at the end of each line leaves such a column"
            if column == names[0]:
                cure = "It is a saved index: drop it, or read with index_col=0"
            raise ValueError(
                f"{name} has the column {column!r}, which has no name. {cure}."
            )
    yield names
    if len(names) > 1 and all(isinstance(column, str) for column in names):
        shared = takewhile(
            lambda letters: len(set(letters)) == 1, zip(*names, strict=False)
        )
        for length, _ in enumerate(shared, start=1):
            yield [column[length:] for column in names]


def named_columns(names: list[Any] | None, classes: Array, name: str) -> list[int] | None:
    """Return where each class's column is, or None to go by position."""
    wanted = classes.tolist()
    if names is None or names == wanted:
        return None
    if are_positions(names):
        if set(names) == set(wanted):
            raise ValueError(
                f"The columns of {name} are {names_text(names)} and the classes are "
                f"{names_text(wanted)}, so the columns could be positions or class names. "
                "Pass a NumPy array in the order of the classes, or reorder the columns."
            )
        return None
    matches = []
    for reading in map(Vocabulary, readings_of(names, wanted, name)):
        matches.append([places[0] for k in wanted if len(places := reading.places(k)) == 1])
        if len(set(matches[-1])) == len(wanted) == len(names):
            return matches[-1]
    if matches[0] or max(map(len, matches)) == len(wanted):
        found = max(matches, key=len)
        lacking = [label for label in wanted if not Vocabulary(names).places(label)]
        spare = [column for at, column in enumerate(names) if at not in found]
        faults = [f"lacks the column {names_text(lacking, 5)}"] * (len(found) < len(wanted))
        faults += [f"has the column {names_text(spare, 5)}, which is no class"] * bool(
            spare
        )
        raise ValueError(
            f"{name} {', and '.join(faults)}. The classes are {names_text(wanted)}. Name "
            "every column after its class, and correct any label that is misspelt. Give a "
            "class that a top-k table leaves out a column of zeros. To go by position, "
            "pass an array."
        )
    return None


def classes_of_columns(table: Any, labels: Array) -> Array:
    """Return the (K,) sorted labels, including those that only a column names."""
    # Sorting a million Python strings is far slower than hashing them.
    distinct = np.fromiter(set(labels), object) if labels.dtype == object else labels
    seen, names = np.unique(distinct), column_names(table)
    # Default names are the classes only if the labels count from 0 too.
    if names is None or len(names) <= len(seen) or (are_positions(names) and seen[0] != 0):
        return seen
    for reading in readings_of(names, seen.tolist(), "The calibration table"):
        with suppress(ValueError):  # Files, polars and Arrow turn names into text.
            named = np.array(reading).astype(
                seen.dtype if seen.dtype.kind in "iuf" else str
            )
            if np.isin(seen, named).all():
                return np.sort(named)
    return seen


def check_new_columns(
    names: list[Any] | None, table: Any, classes: Array, is_ordered: bool = False
) -> Any:
    """Return a later table, with its columns in the order of the calibration's `names`.

    `is_ordered` says that the user has stated the order of columns that have no names.
    """
    names, new = (
        None if names is None or are_positions(names) else names,
        given_names(table),
    )
    if names == new:
        return table
    if names and new:
        if set(names) == set(new):
            return nw.from_native(table, eager_only=True)[
                :, [*map(new.index, names)]
            ].to_native()
        are_classes = _order(names, classes) and _order(new, classes)
        if not are_classes and [*map(spelling, names)] != [*map(spelling, new)]:
            raise ValueError(
                f"The columns are {names_text(new)}, but those of the calibration were "
                f"{names_text(names)}. Select the same columns, or rename them. To pair "
                "them by position, pass a NumPy array."
            )
    elif (order := _order(names or new, classes)) != sorted(order) and not is_ordered:
        raise ValueError(
            f"The columns {names_text(names or new or [])} are not in sorted order, and "
            "the other matrix does not name its columns. Name the columns of both after "
            "their classes, or pass classes= to a function."
        )
    return table


def _order(names: list[Any] | None, classes: Array) -> list[int]:
    """Return where each class's column is, or nothing if the names are not the classes."""
    if names == classes.tolist():
        return list(range(len(classes)))
    return named_columns(names, classes, "The batch") or []
