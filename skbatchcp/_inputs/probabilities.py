"""Probability matrices, and which class each column belongs to."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._arrays import Array
from .._exceptions import warn
from .labels import names_text
from .rows import count_rows

# Published probabilities overshoot a little. Rows need not sum to 1: the guarantee holds
# for any scores.
_SLACK = 0.01


def check_proba(proba: Any, classes: Array, name: str) -> Array:
    """Return a copy, in the given precision, with the columns in the order of `classes`."""
    matrix = _as_floats(proba, name)
    if matrix.ndim and not len(matrix):
        raise ValueError(f"{name} is empty. Pass at least one row.")
    if matrix.shape[1:] == (1,) and len(classes) == 2:
        raise ValueError(
            f"{name} has one column for two classes. If it is the probability p of "
            f"{classes.tolist()[1]!r}, pass np.column_stack([1 - p, p])."
        )
    if matrix.ndim != 2:
        raise ValueError(
            f"{name} must have shape (rows, classes); got {matrix.shape}. Pass one item "
            "as [row], and two classes as np.column_stack([1 - p, p])."
        )
    if matrix.shape[1] != len(classes):
        raise ValueError(
            f"{name} has {matrix.shape[1]} columns for the {len(classes)} classes "
            f"{names_text(classes.tolist())}. Give one column to each class; where a class "
            "has no calibration rows, name all the columns (classes= for the plain "
            "functions, classes_ on a model, a table's names for 'precomputed')."
        )
    lowest, highest = matrix.min(), matrix.max()
    if np.isnan(lowest):
        row = np.isnan(matrix).any(axis=1).argmax()
        raise ValueError(f"{name} contains NaN, first in row {row}. Fix or drop such rows.")
    if lowest < -_SLACK or highest > 1 + _SLACK:
        raise ValueError(
            f"{name} must hold probabilities between 0 and 1, but runs from {lowest:.4g} "
            f"to {highest:.4g}. Apply np.exp(values) to log-probabilities, and "
            "scipy.special.softmax(values, axis=1) to logits."
        )
    order = _named_columns(column_names(proba), classes, name)
    return matrix if order is None else matrix[:, order]


def _as_floats(proba: Any, name: str) -> Array:
    try:
        given = np.asarray(proba)
        is_narrow = given.dtype in (np.float16, np.float32)
        return np.array(given, dtype=given.dtype if is_narrow else float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a dense matrix of numbers with no missing values: {error}"
            f"{_cure_for_dicts(proba)}"
        ) from error


def _cure_for_dicts(proba: Any) -> str:
    first = proba
    while isinstance(first, list | tuple | np.ndarray) and count_rows(first):
        first = first[0]
    if not isinstance(first, Mapping):
        return ""
    if {"label", "score"} <= first.keys():
        return (
            ". With the scores of all labels for each item (top_k=None), pass "
            "pd.DataFrame([{d['label']: d['score'] for d in row} for row in output])."
        )
    return ". For dicts from label to score, pass pd.DataFrame(output)."


def classes_of_columns(proba_cal: Any, labels: Array, cure: str) -> Array:
    """Return the sorted labels, with any classes that a table alone names."""
    seen, names = np.unique(labels), column_names(proba_cal)
    if names is None:
        return seen
    if len(names) > len(seen):
        named = names
        if seen.dtype.kind in "iuf" and all(isinstance(name, str) for name in names):
            with suppress(ValueError):  # Files, polars and Arrow turn names into text.
                named = np.array(names).astype(seen.dtype).tolist()
        # Default names are the classes only if the labels count from 0 too.
        is_default = type(getattr(proba_cal, "columns", None)).__name__ == "RangeIndex"
        if set(seen.tolist()) <= set(named) and (not is_default or seen[0] == 0):
            return np.array(sorted(named))
    if not _are_positions(names) and not set(map(str, names)) & set(map(str, seen)):
        warn(
            f"The columns {names_text(names)} do not name the classes, so they are read as "
            f"{names_text(seen.tolist())}, in that order. {cure}",
            UserWarning,
        )
    return seen


def in_order_of(names: list[Any] | None, table: Any) -> Any:
    """Line a new table's columns up with those of the calibration table, by name."""
    new_names = column_names(table)
    if names and new_names and names != new_names and set(names) == set(new_names):
        return table.select(names) if hasattr(table, "column_names") else table[names]
    return table


def check_one_order(
    names: list[Any] | None,
    other_names: list[Any] | None,
    classes: Array,
    name: str,
    cure: str,
) -> None:
    """Refuse to guess the order of an unnamed matrix beside a reordered table."""
    order = _named_columns(names, classes, name)
    is_unnamed = _named_columns(other_names, classes, name) is None
    if order and order != sorted(order) and is_unnamed and other_names != classes.tolist():
        raise ValueError(
            f"The columns of {name} are not in sorted order, and the other matrix "
            f"does not name its columns. {cure}"
        )


def column_names(proba: Any) -> list[Any] | None:
    # An Arrow table's `columns` are its data.
    columns = getattr(proba, "column_names", None)
    if not isinstance(columns, list):
        columns = getattr(proba, "columns", None)
    return None if columns is None else list(columns)


def _are_positions(names: list[Any]) -> bool:
    """Whether these are the names that pandas or polars give to unnamed columns."""
    places = range(len(names))
    return names in (list(places), [f"column_{place}" for place in places])


def _named_columns(names: list[Any] | None, classes: Array, name: str) -> list[int] | None:
    """Return where each class's column is, or None to go by position."""
    wanted = classes.tolist()
    if names is None or names == wanted:
        return None
    if set(names) != set(wanted):
        if _are_positions(names):
            return None
        # Files and polars turn the names into text.
        names, wanted = list(map(str, names)), list(map(str, wanted))
    elif _are_positions(names):
        raise ValueError(
            f"The columns of {name} are {names_text(names)} and the classes are "
            f"{names_text(wanted)}, so the columns could be positions or class names. Pass "
            "a NumPy array in the order of the classes, or put the columns in that order."
        )
    if set(names) == set(wanted):
        return [names.index(label) for label in wanted]
    if set(names) & set(wanted):
        raise ValueError(
            f"The columns of {name} are {names_text(names)}, but the classes are "
            f"{names_text(wanted)}. Name every column after its class, or pass a NumPy "
            "array in the order of the classes."
        )
    return None
