"""Matrices of probabilities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.words import names_text
from .columns import column_mismatch, column_names, named_columns, refuse_index_column
from .labels import is_missing
from .rows import count_rows

# Published probabilities overshoot a little. Rows need not sum to 1: the guarantee holds
# for any scores.
_SLACK = 0.01
_FAILED_CURE = (
    "Keep every item, and give equal probabilities to those on which the model failed, "
    "among the calibration rows and in the batch alike."
)
_TOP_K_CURE = (
    "If this is a top-k table, fill the classes that it leaves out with 0, as in "
    "table.fillna(0), for the calibration rows and the batch alike."
)


def check_proba(proba: Any, classes: Array, name: str) -> Array:
    """Return a copy, in the given precision, with the columns in the order of `classes`.

    It may hold NaN, which audits and readers can take. All others call `refuse_missing`.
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
        first: Any = next(filter(count_rows, proba if count_rows(proba) else ()), None)
        if isinstance(first, list | tuple) or str(getattr(first, "dtype", "")) == "object":
            return isinstance(next(iter(first)), list | tuple | np.ndarray)
        return len(getattr(first, "shape", ())) == 2
    return len(getattr(proba, "shape", ())) == 3


def refuse_missing(proba: Array, name: str) -> Array:
    """Return the probabilities, unless some are NaN."""
    if np.isnan(proba.min()):
        row = np.isnan(proba).any(axis=1).argmax()
        cure = _FAILED_CURE if np.isnan(proba[row]).all() else _TOP_K_CURE
        raise ValueError(f"{name} contains NaN, first in row {row}. {cure}")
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
    lowest, highest = np.fmin.reduce(matrix, axis=None), np.fmax.reduce(matrix, axis=None)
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


def unmasked(values: Any) -> Array:
    """Return numbers as an array, with NaN for what is masked or missing."""
    is_list = isinstance(values, list | tuple)
    if np.ma.isMA(values) or (is_list and any(map(np.ma.isMA, values))):
        values = np.ma.asarray(values)
        return values.astype(np.result_type(values, np.float16)).filled(np.nan)
    if (given := np.asarray(values)).dtype != object:
        return given
    return np.frompyfunc(lambda value: np.nan if _is_gap(value) else value, 1, 1)(given)


def _is_gap(value: Any) -> bool:
    return count_rows(value) is None and is_missing(value)


def _as_floats(proba: Any, name: str) -> Array:
    try:
        given = unmasked(proba)
        is_narrow = given.dtype in (np.float16, np.float32)
        return np.array(given, dtype=given.dtype if is_narrow else float, order="C")
    except (TypeError, ValueError) as error:
        cure = _cure_for_dicts(proba)
        if "convert string" in str(error):
            cure = (
                ". Leave out the columns that hold labels or ids. Predicted labels suit "
                "audits, and the function count_bounds with its method 'confusion'."
            )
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
