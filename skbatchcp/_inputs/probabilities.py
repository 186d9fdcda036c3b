"""The validation of matrices of probabilities."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.words import names_text
from .columns import named_columns
from .labels import is_missing
from .rows import column_names, count_rows, table_column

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


def check_proba(proba: Any, classes: Array, name: str) -> Array:
    """Validate probabilities, and return a copy of shape (n, K) in the order of `classes`.

    The precision is kept. The result may contain NaN, which audits and readers accept. All
    other callers must use `refuse_missing`.
    """
    names = column_names(proba)
    refuse_codes(proba, name)
    matrix = _as_floats(proba, name)
    if matrix.ndim and not len(matrix):
        raise ValueError(f"{name} is empty. Pass at least one row.")
    if matrix.ndim != 2 or matrix.shape[1] == 1 < len(classes):
        raise ValueError(
            f"{name} must have shape (rows, classes); got {matrix.shape}. Pass one item as "
            "[row], and the probability p of the second of two classes as "
            "np.column_stack([1 - p, p])."
        )
    order = named_columns(names, classes, name)
    if matrix.shape[1] != len(classes):
        raise ValueError(
            f"{name} has {matrix.shape[1]} columns for the {len(classes)} classes "
            f"{names_text(classes.tolist())}. Drop any column that is not a class, such as "
            "an index. Where a class has no calibration rows, name all the columns "
            "(classes= for CodeReader and the plain functions, classes_ on a model, a "
            "table's names for 'precomputed')."
        )
    lowest, highest = np.fmin.reduce(matrix, axis=None), np.fmax.reduce(matrix, axis=None)
    if lowest < -_SLACK or highest > 1 + _SLACK:
        at = int((np.abs(matrix - 0.5) > 0.5 + _SLACK).any(axis=0).argmax())
        raise ValueError(
            f"{name} must hold probabilities between 0 and 1, but runs from {lowest:.4g} "
            f"to {highest:.4g}, first in the column "
            f"{at if names is None else names[at]!r}. Apply np.exp(values) to "
            "log-probabilities, and scipy.special.softmax(values, axis=1) to logits. Drop "
            "a column that holds an index or the labels."
        )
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
        names = column_names(proba) or []
        odd = [
            key for at, key in enumerate(names) if not _is_numeric(table_column(proba, at))
        ]
        place = f", in the column {odd[0]!r}" if odd else ""
        raise ValueError(
            f"{name} must be a dense matrix of numbers: {error}{place}. Correct any cells "
            "that hold errors, and leave out the columns that hold labels or ids. For "
            "dicts from label to score, pass pd.DataFrame(dicts). Predicted labels suit "
            "audits, and the function count_bounds with its method 'confusion'."
        ) from error


def _is_numeric(column: Any) -> bool:
    with suppress(TypeError, ValueError):
        return unmasked(column).astype(float) is not None
    return False
