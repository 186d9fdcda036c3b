"""Probability matrices, and which class each column belongs to."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._exceptions import warn
from .labels import check_classes, names_text

# Published probabilities overshoot a little. Rows need not sum to 1: the guarantee holds
# for any scores.
_SLACK = 0.01


def check_proba(proba: Any, classes: Array, name: str) -> Array:
    """Return a float64 copy whose columns are in the order of `classes`."""
    try:
        matrix = np.array(proba, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a dense matrix of numbers with no missing values: {error}"
        ) from error
    if matrix.ndim and not len(matrix):
        raise ValueError(f"{name} is empty. Pass at least one row.")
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
            "functions, classes_ on a model)."
        )
    lowest, highest = matrix.min(), matrix.max()
    if np.isnan(lowest):
        row = np.isnan(matrix).any(axis=1).argmax()
        raise ValueError(f"{name} contains NaN, first in row {row}. Fix or drop such rows.")
    if lowest < -_SLACK or highest > 1 + _SLACK:
        raise ValueError(
            f"{name} must hold probabilities between 0 and 1, but runs from {lowest:.4g} "
            f"to {highest:.4g}. For logits or log-probabilities, apply "
            "scipy.special.softmax(values, axis=1) first."
        )
    order = _named_columns(proba, classes, name)
    return matrix if order is None else matrix[:, order]


def classes_of_columns(proba_cal: Any, labels: Array, classes: Any) -> Array:
    """Return the classes for a plain function: given, or else the sorted labels."""
    if classes is not None:
        return check_classes(classes)
    seen, names = np.unique(labels), column_names(proba_cal)
    if names is None:
        return seen
    if len(names) > len(seen) and not _are_positions(names) and set(seen) <= set(names):
        return np.array(sorted(names))
    if not _are_positions(names) and not set(map(str, names)) & set(map(str, seen)):
        warn(
            f"The columns {names_text(names)} do not name the classes, so they are read as "
            f"{names_text(seen.tolist())}, in that order. Pass classes= to confirm or "
            "correct this.",
            UserWarning,
        )
    return seen


def in_order_of(proba_cal: Any, proba_new: Any) -> Any:
    """Line the new table's columns up with the calibration table's, by name."""
    names, new_names = column_names(proba_cal), column_names(proba_new)
    if names and new_names and names != new_names and set(names) == set(new_names):
        return proba_new[names]
    return proba_new


def check_one_order(proba_cal: Any, proba_new: Any, classes: Array) -> None:
    """Refuse to guess the order of an unnamed matrix beside a reordered table."""
    tables = {"proba_cal": proba_cal, "proba_new": proba_new}
    for (name, table), other in zip(tables.items(), (proba_new, proba_cal), strict=True):
        order, other_names = _named_columns(table, classes, name), column_names(other)
        is_unnamed = other_names is None or _named_columns(other, classes, name) is None
        if (
            order
            and order != sorted(order)
            and is_unnamed
            and other_names != classes.tolist()
        ):
            raise ValueError(
                f"The columns of {name} are not in sorted order, and the other matrix "
                "does not name its columns. Pass classes= with the order of that matrix."
            )


def column_names(proba: Any) -> list[Any] | None:
    columns = getattr(proba, "columns", None)
    return None if columns is None else list(columns)


def _are_positions(names: list[Any]) -> bool:
    """Whether these are the names that pandas or polars give to unnamed columns."""
    places = range(len(names))
    return names in (list(places), [f"column_{place}" for place in places])


def _named_columns(proba: Any, classes: Array, name: str) -> list[int] | None:
    """Return where each class's column is, or None to go by position."""
    names, wanted = column_names(proba), classes.tolist()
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
