"""Selecting rows of whatever the wrapped model takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import _safe_indexing, indexable

from .._arrays import Array, members_of_groups
from .labels import is_missing, plain


def count_rows(data: Any) -> int | None:
    """Return the number of rows, or None for something that has none."""
    if hasattr(data, "shape"):
        return int(data.shape[0]) if len(data.shape) else None
    if isinstance(data, str | bytes | Mapping):
        return None
    if hasattr(data, "__len__"):
        return len(data)
    return len(np.asarray(data)) if hasattr(data, "__array__") else None


def check_same_rows(X: Any, n_rows: int, name: str, x_name: str = "X") -> None:
    found = count_rows(X)
    if found is None:
        raise ValueError(
            f"{x_name} must be a sequence of rows, such as an array, a table or a list; "
            f"got {type(X).__name__}."
        )
    if found != n_rows:
        raise ValueError(
            f"Found inconsistent numbers of samples: {x_name} has {found} rows and "
            f"{name} has {n_rows}. Give {name} one value for each row."
        )


def take_rows(data: Any, rows: Array) -> Any:
    """Select rows by position and keep the container's kind."""
    if hasattr(data, "column_names"):  # scikit-learn 1.6 cannot index Arrow tables.
        return data.take(rows)
    taken = _indexed(indexable(data)[0], rows, axis=0)
    # Scattered rows of a diagonal matrix have no sensible diagonal form.
    if issparse(data) and data.format != "dia":
        return taken.asformat(data.format)
    return taken


def take_columns(data: Any, columns: Array) -> Any:
    matrix = np.asarray(data) if isinstance(data, list | tuple) else indexable(data)[0]
    return _indexed(matrix, columns, axis=1)


def _indexed(data: Any, places: Array, axis: int) -> Any:
    """Our one use of scikit-learn's private `_safe_indexing`, which has no public twin."""
    return _safe_indexing(data, places, axis=axis)


def group_rows(ids: Any, X: Any, name: str = "batch_ids") -> dict[Any, Array]:
    """Return the row numbers of each id, in order of first appearance."""
    if count_rows(ids) is None or len(getattr(ids, "shape", [0])) != 1:
        raise ValueError(f"{name} must be a flat sequence with one id for each row.")
    is_plain_array = isinstance(ids, np.ndarray) and ids.dtype.kind not in "MO"
    keys = ids.tolist() if is_plain_array else [plain(key) for key in ids]
    check_same_rows(X, len(keys), name)
    numbers: dict[Any, int] = {}
    try:
        groups = [numbers.setdefault(key, len(numbers)) for key in keys]
    except TypeError as error:
        raise ValueError(
            f"{name} must hold one number, text, date or tuple for each row: {error}"
        ) from error
    if any(map(is_missing, numbers)):
        raise ValueError(f"{name} has missing values. Give every row an id.")
    members = members_of_groups(np.array(groups, dtype=np.int64), len(numbers))
    return dict(zip(numbers, members, strict=True))
