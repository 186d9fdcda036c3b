"""Which class each column of a matrix of probabilities belongs to."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.words import names_text

# What pandas and Arrow call a table's index once it has been through a file.
_INDEX_NAME = re.compile(r"Unnamed: \d+|__index_level_\d+__")
_LEAST_ROWS_TO_JUDGE = 10
_MAX_CLASSES_TO_REORDER = 300


def classes_of_columns(proba_cal: Any, labels: Array, cure: str) -> Array:
    """Return the sorted labels, with any classes that a table alone names."""
    seen, names = np.unique(labels), column_names(proba_cal)
    if names is None:
        return seen
    refuse_index_column(names, seen, "The calibration table")
    if len(names) > len(seen):
        named = names
        if seen.dtype.kind in "iuf" and all(isinstance(name, str) for name in names):
            with suppress(ValueError):  # Files, polars and Arrow turn names into text.
                named = np.array(names).astype(seen.dtype).tolist()
        # Default names are the classes only if the labels count from 0 too.
        is_default = type(getattr(proba_cal, "columns", None)).__name__ == "RangeIndex"
        if set(seen.tolist()) <= set(named) and (not is_default or seen[0] == 0):
            return np.array(sorted(named))
    if not are_positions(names) and not set(map(str, names)) & set(map(str, seen)):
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
    if column_mismatch(names, classes) or column_mismatch(other_names, classes):
        return  # Reading that table names the cause.
    order = named_columns(names, classes, name)
    if not order or order == sorted(order) or other_names == classes.tolist():
        return
    if named_columns(other_names, classes, "the other table") is None:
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


def are_positions(names: list[Any]) -> bool:
    """Whether these are the names that pandas or polars give to unnamed columns."""
    places = range(len(names))
    return names in (list(places), [f"column_{place}" for place in places])


def named_columns(names: list[Any] | None, classes: Array, name: str) -> list[int] | None:
    """Return where each class's column is, or None to go by position."""
    wanted = classes.tolist()
    if names is None or names == wanted:
        return None
    if set(names) != set(wanted):
        if are_positions(names):
            return None
        # Files and polars turn the names into text.
        names, wanted = list(map(str, names)), list(map(str, wanted))
    elif are_positions(names):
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


def refuse_index_column(names: list[Any] | None, classes: Array, name: str) -> None:
    for column in names or ():
        is_index = isinstance(column, str) and _INDEX_NAME.fullmatch(column)
        if is_index and column not in classes.tolist():
            raise ValueError(
                f"{name} has the column {column!r}, which is the index that a file was "
                "saved with. Drop it, or read the file with index_col=0."
            )


def column_mismatch(names: list[Any] | None, classes: Array) -> str | None:
    """Say which columns a table lacks or has to spare, if it names the classes at all."""
    given = {str(name): name for name in names or ()}
    wanted = {str(label): label for label in classes.tolist()}
    if given.keys().isdisjoint(wanted):
        return None
    lacking = [label for text, label in wanted.items() if text not in given]
    spare = [name for text, name in given.items() if text not in wanted]
    if lacking and not spare:
        return (
            f"It lacks the column {names_text(lacking, 5)}. If the model gave such a class "
            "no probability, as in a top-k table, add it: "
            "table.reindex(columns=classes, fill_value=0)."
        )
    if spare and not lacking and not are_positions(names or []):
        return (
            f"The column {names_text(spare, 5)} is not among them. Drop it if it is an "
            "index or a label. If it is a class, name it in the calibration table too, or "
            "in classes=."
        )
    return None


def warn_about_order(proba: Array, columns: Array, classes: Array) -> None:
    """Warn where the calibration rows' labels suit another order of the columns."""
    if columns.min(initial=0) < 0:
        proba, columns = proba[columns >= 0], columns[columns >= 0]
    n_rows, n_classes = proba.shape
    if n_rows < _LEAST_ROWS_TO_JUDGE or n_classes < 2 or _is_uniform(proba):
        return
    predicted = proba.argmax(axis=1)
    n_right = np.count_nonzero(predicted == columns)
    if n_right * n_classes <= n_rows:
        finding = "which is no better than chance"
    elif _suits_another_order(predicted, columns, n_classes):
        finding = "and would be far better with its columns swapped"
    else:
        return
    warn(
        f"The model is right on {n_right / n_rows:.0%} of the calibration rows, {finding}. "
        "Check the order of the columns, which are read as "
        f"{names_text(classes.tolist())}. Name a table's columns after their classes, or "
        "give the order as classes= or as the model's classes_. Otherwise the answers "
        "will say little."
    )


def _is_uniform(proba: Array) -> bool:
    # The first row nearly always settles it, and saves a pass over the table.
    return all((rows == rows[:, :1]).all() for rows in (proba[:1], proba))


def _suits_another_order(predicted: Array, columns: Array, n_classes: int) -> bool:
    """Sorting text such as "10" before "2" swaps some columns, and leaves others right."""
    if n_classes > _MAX_CLASSES_TO_REORDER:
        return False
    counts = np.bincount(columns * n_classes + predicted, minlength=n_classes**2)
    counts = counts.reshape(n_classes, n_classes)
    sizes = counts.sum(axis=1)
    recalls = counts / np.maximum(sizes, 1)[:, None]
    # A swap shows as two classes or more, each of which is mostly taken for another.
    if np.count_nonzero(recalls.diagonal() < 0.5) < 2:
        return False
    labels, best = linear_sum_assignment(recalls, maximize=True)
    gains = recalls[labels, best] - recalls.diagonal()
    return bool(((gains > 0.6) & (sizes >= _LEAST_ROWS_TO_JUDGE)).sum() >= 2)
