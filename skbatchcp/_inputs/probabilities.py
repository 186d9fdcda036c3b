"""Matrices of probabilities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Array
from .columns import column_mismatch, column_names, named_columns, refuse_index_column
from .labels import names_text
from .rows import count_rows

# Published probabilities overshoot a little. Rows need not sum to 1: the guarantee holds
# for any scores.
_SLACK = 0.01
_TOP_K_CURE = (
    "If this is a top-k table, fill the classes that it leaves out with 0, as in "
    "table.fillna(0), for the calibration rows and the batch alike."
)


def check_proba(proba: Any, classes: Array, name: str) -> Array:
    """Return a copy, in the given precision, with the columns in the order of `classes`."""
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
        cure = (
            _cure_for_other_columns(matrix, names)
            or column_mismatch(names, classes)
            or "Give one column to each class; where a class has no calibration rows, name "
            "all the columns (classes= for CodeReader and the plain functions, classes_ on "
            "a model, a table's names for 'precomputed')."
        )
        raise ValueError(
            f"{name} has {matrix.shape[1]} columns for the {len(classes)} classes "
            f"{names_text(classes.tolist())}. {cure}"
        )
    _check_values(matrix, names, name)
    order = named_columns(names, classes, name)
    return matrix if order is None else matrix[:, order]


def is_by_code(proba: Any) -> bool:
    """Whether this is one matrix for each code, as OCR models give."""
    if isinstance(proba, list | tuple) or str(getattr(proba, "dtype", "")) == "object":
        first = next(iter(proba), None) if count_rows(proba) else None
        if isinstance(first, list | tuple):
            return bool(first) and isinstance(first[0], list | tuple | np.ndarray)
        return len(getattr(first, "shape", ())) == 2
    return len(getattr(proba, "shape", ())) == 3


def refuse_codes(proba: Any, name: str) -> None:
    if is_by_code(proba):
        raise ValueError(
            f"{name} is 3-D, with the shape (codes, positions, classes), but must have "
            "shape (rows, classes). Pass proba.reshape(-1, n_classes) with y.ravel(), and "
            "np.repeat(np.arange(n_codes), n_positions) as batch_ids. CodeReader takes "
            "this shape as it is."
        )


def _check_values(matrix: Array, names: list[Any] | None, name: str) -> None:
    lowest, highest = matrix.min(), matrix.max()
    if np.isnan(lowest):
        row = np.isnan(matrix).any(axis=1).argmax()
        cure = "" if np.isnan(matrix[row]).all() else f" {_TOP_K_CURE}"
        raise ValueError(
            f"{name} contains NaN, first in row {row}. Fix or drop such rows.{cure}"
        )
    if lowest < -_SLACK or highest > 1 + _SLACK:
        cure = _cure_for_other_columns(matrix, names) or (
            "Apply np.exp(values) to log-probabilities, and "
            "scipy.special.softmax(values, axis=1) to logits."
        )
        raise ValueError(
            f"{name} must hold probabilities between 0 and 1, but runs from {lowest:.4g} "
            f"to {highest:.4g}. {cure}"
        )


def _cure_for_other_columns(matrix: Array, names: list[Any] | None) -> str | None:
    """One column of whole numbers beside probabilities is an index, an id or a label."""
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


def _as_floats(proba: Any, name: str) -> Array:
    try:
        given = np.asarray(proba)
        is_narrow = given.dtype in (np.float16, np.float32)
        return np.array(given, dtype=given.dtype if is_narrow else float, order="C")
    except (TypeError, ValueError) as error:
        cure = _cure_for_dicts(proba)
        if "NAType" in str(error):
            cure = f". {_TOP_K_CURE}"
        elif "convert string" in str(error):
            cure = ". Drop the columns that hold labels or ids."
        raise ValueError(
            f"{name} must be a dense matrix of numbers with no missing values: "
            f"{error}{cure}"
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
