"""Matrices of probabilities, and which class each of their columns belongs to."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.words import names_text
from .labels import is_missing
from .rows import count_rows

# Real models give probabilities slightly outside [0, 1]. Rows need not sum to 1, as the
# guarantee holds for any scores.
_SLACK = 0.01
_FAILED_HINT = (
    "Keep every item, and give equal probabilities to those on which the model failed, "
    "among the calibration rows and in the batch alike."
)
_TOP_K_HINT = (
    "If this is a top-k table, fill the classes that it leaves out with 0, as in "
    "table.fillna(0), for the calibration rows and the batch alike."
)
# What pandas and Arrow call a table's index once it has been through a file.
_INDEX_NAME = re.compile(r"Unnamed: \d+|__index_level_\d+__")
#: How to state the order of the columns: where there is an argument for it, and elsewhere.
PASS_CLASSES = (
    "Give the order of precomputed probabilities as classes=, and that of a model as its "
    "classes_."
)
NAME_COLUMNS = (
    "Pass precomputed probabilities as a table whose columns are named after their "
    "classes, as in pd.DataFrame(proba, columns=names). A model states its order in "
    "classes_."
)
_LEAST_ROWS_TO_JUDGE = 10
_MAX_CLASSES_TO_REORDER = 300


def check_proba(proba: Any, classes: Array, name: str) -> Array:
    """Validate probabilities, and return a copy of shape (n, K) in the order of `classes`.

    The precision is kept. The result may contain NaN, which audits and readers accept. All
    other callers must use `refuse_missing`.
    """
    names = column_names(proba)
    refuse_codes(proba, name)
    refuse_index_column(names, classes, name)
    matrix = _as_floats(proba, name)
    if matrix.ndim and not len(matrix):
        raise ValueError(f"{name} is empty. Pass at least one row.")
    if matrix.shape[1:] == (1,) and len(classes) == 2:
        raise ValueError(
            f"{name} has one column for two classes. If it is the probability p of "
            f"{classes.tolist()[1]!r}, pass np.column_stack([1 - p, p]). "
            f"{column_mismatch(names, classes) or ''}".strip()
        )
    if matrix.ndim != 2:
        raise ValueError(
            f"{name} must have shape (rows, classes); got {matrix.shape}. Pass one item "
            "as [row], and two classes as np.column_stack([1 - p, p])."
        )
    if matrix.shape[1] != len(classes):
        hint = (
            _hint_for_other_columns(matrix, names)
            or column_mismatch(names, classes)
            or "Give one column to each class; where a class has no calibration rows, name "
            "all the columns (classes= for CodeReader and the plain functions, classes_ on "
            "a model, a table's names for 'precomputed')."
        )
        raise ValueError(
            f"{name} has {matrix.shape[1]} columns for the {len(classes)} classes "
            f"{names_text(classes.tolist())}. {hint}"
        )
    _check_values(matrix, names, name)
    order = named_columns(names, classes, name)
    return matrix if order is None else matrix[:, order]


def is_by_code(proba: Any) -> bool:
    """Whether this is one matrix for each code, as OCR models give."""
    if isinstance(proba, list | tuple) or _holds_objects(proba):
        first: Any = next(filter(count_rows, proba if count_rows(proba) else ()), None)
        if isinstance(first, list | tuple) or _holds_objects(first):
            return isinstance(next(iter(first)), list | tuple | np.ndarray)
        return len(getattr(first, "shape", ())) == 2
    return len(getattr(proba, "shape", ())) == 3


def _holds_objects(values: Any) -> bool:
    return (
        isinstance(dtype := getattr(values, "dtype", None), np.dtype) and dtype.kind == "O"
    )


def refuse_missing(proba: Array, name: str) -> Array:
    """Return the probabilities, unless some are NaN."""
    if np.isnan(proba.min()):
        row = np.isnan(proba).any(axis=1).argmax()
        hint = _FAILED_HINT if np.isnan(proba[row]).all() else _TOP_K_HINT
        raise ValueError(f"{name} contains NaN, first in row {row}. {hint}")
    return proba


def refuse_codes(proba: Any, name: str) -> None:
    if is_by_code(proba):
        raise ValueError(
            f"{name} is 3-D, with the shape (codes, positions, classes), but must have "
            "shape (rows, classes). Pass proba.reshape(-1, n_classes) with y.ravel(). For "
            "predict_batches, the batch_ids are np.repeat(np.arange(n_codes), "
            "n_positions). CodeReader takes this shape as it is."
        )


def _check_values(matrix: Array, names: list[Any] | None, name: str) -> None:
    """Raise an error if an (n, K) matrix has values that cannot be probabilities."""
    lowest, highest = np.fmin.reduce(matrix, axis=None), np.fmax.reduce(matrix, axis=None)
    if lowest < -_SLACK or highest > 1 + _SLACK:
        hint = _hint_for_other_columns(matrix, names) or (
            "Apply np.exp(values) to log-probabilities, and "
            "scipy.special.softmax(values, axis=1) to logits."
        )
        raise ValueError(
            f"{name} must hold probabilities between 0 and 1, but runs from {lowest:.4g} "
            f"to {highest:.4g}. {hint}"
        )


def _hint_for_other_columns(matrix: Array, names: list[Any] | None) -> str | None:
    """Return a hint if one column has whole numbers, as an index or a label column does."""
    (odd,) = np.nonzero(((matrix < -_SLACK) | (matrix > 1 + _SLACK)).any(axis=0))
    if (
        len(odd) != 1
        or matrix.shape[1] < 3
        or (np.rint(matrix[:, odd]) != matrix[:, odd]).any()
    ):
        return None
    return (
        f"The column {int(odd[0]) if names is None else names[odd[0]]!r} holds whole "
        "numbers, as the index of a CSV file or a column of labels does. Drop it."
    )


def unmasked(values: Any) -> Array:
    """Return numbers as an array, with NaN for what is masked or missing."""
    is_list = isinstance(values, list | tuple)
    if np.ma.isMA(values) or (is_list and any(map(np.ma.isMA, values))):
        values = np.ma.asarray(values)
        return values.astype(np.result_type(values, np.float16)).filled(np.nan)
    if (given := np.asarray(values)).dtype != object:
        return given
    if given.ndim == 1 and len(given) and all(map(count_rows, given)):
        return np.stack([unmasked(row) for row in given])  # Files nest rows in this way.
    return np.frompyfunc(lambda value: np.nan if _is_gap(value) else value, 1, 1)(given)


def _is_gap(value: Any) -> bool:
    return count_rows(value) is None and is_missing(value)


def _as_floats(proba: Any, name: str) -> Array:
    """Return a new C-ordered array of floats. Half and single precision are kept."""
    try:
        given = unmasked(proba)
        is_narrow = given.dtype in (np.float16, np.float32)
        return np.array(given, dtype=given.dtype if is_narrow else float, order="C")
    except (TypeError, ValueError) as error:
        hint = _hint_for_dicts(proba)
        if "convert string" in str(error):
            hint = (
                ". Leave out the columns that hold labels or ids. Predicted labels suit "
                "audits, and the function count_bounds with its method 'confusion'."
            )
        raise ValueError(
            f"{name} must be a dense matrix of numbers with no missing values: "
            f"{error}{hint}"
        ) from error


def _hint_for_dicts(proba: Any) -> str:
    """Return advice on turning records of labels and scores into a table, or ""."""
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


def classes_of_columns(proba_cal: Any, labels: Array, hint: str) -> Array:
    """Return the (K,) sorted labels, including those that only a column names."""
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
            f"{names_text(seen.tolist())}, in that order. {hint}",
            UserWarning,
        )
    return seen


def in_order_of(names: list[Any] | None, table: Any) -> Any:
    """Reorder the columns of a new table to match the calibration table's `names`."""
    new_names = column_names(table)
    if names and new_names and names != new_names and set(names) == set(new_names):
        return table.select(names) if hasattr(table, "column_names") else table[names]
    return table


def warn_about_other_names(
    names: list[Any] | None, new_names: list[Any] | None, classes: Array
) -> None:
    """Warn if a new table's columns are neither the calibration's nor the classes."""
    if not names or not new_names or are_positions(names) or are_positions(new_names):
        return
    known = {*map(str, names), *map(str, classes.tolist())}
    if len(new_names) == len(names) and not known.issuperset(map(str, new_names)):
        warn(
            f"The columns are {names_text(new_names)}, but those of the calibration were "
            f"{names_text(names)}. Select the same columns, or rename them. To pair them "
            "by position, pass a NumPy array.",
            UserWarning,
        )


def check_one_order(
    names: list[Any] | None,
    other_names: list[Any] | None,
    classes: Array,
    name: str,
    hint: str,
) -> None:
    """Raise an error if one table has unsorted named columns and the other has no names."""
    if names is None:
        return
    if column_mismatch(names, classes) or column_mismatch(other_names, classes):
        return  # Reading that table names the cause.
    order = named_columns(names, classes, name)
    if not order or order == sorted(order) or other_names == classes.tolist():
        return
    if named_columns(other_names, classes, "the other table") is None:
        raise ValueError(
            f"The columns of {name} are not in sorted order, and the other matrix "
            f"does not name its columns. {hint}"
        )


def column_names(proba: Any) -> list[Any] | None:
    """Return the names of the columns of any kind of table, or None if it has none."""
    if hasattr(proba, "iloc"):
        return proba.columns.tolist() if proba.ndim == 2 else None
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
    """Raise an error if one of the column `names` is the index of a saved table."""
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
            "index or a label. If it is a class, name it in the calibration table too."
        )
    return None


def warn_about_order(proba: Array, columns: Array, classes: Array, hint: str) -> None:
    """Warn if the columns of the (n, K) probabilities seem to be in the wrong order.

    `columns` has shape (n,), with the column of each row's true label, or -1.
    """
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
        f"{names_text(classes.tolist())}. Otherwise the answers will say little. {hint}"
    )


def _is_uniform(proba: Array) -> bool:
    # The first row nearly always settles it, and saves a pass over the table.
    return all((rows == rows[:, :1]).all() for rows in (proba[:1], proba))


def _suits_another_order(predicted: Array, columns: Array, n_classes: int) -> bool:
    """Detect swapped columns, as when text sorts "10" before "2".

    The arrays have shape (n,).
    """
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
