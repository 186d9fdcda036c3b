"""Selecting rows of whatever the wrapped model takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import _safe_indexing, indexable

from .._arrays import Array, members_of_groups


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
    # Despite its underscore, _safe_indexing is in scikit-learn's documented interface.
    taken = _safe_indexing(indexable(data)[0], rows)
    # Scattered rows of a diagonal matrix have no sensible diagonal form.
    if issparse(data) and data.format != "dia":
        return taken.asformat(data.format)
    return taken


def group_rows(batch_ids: Any, X: Any) -> dict[Any, Array]:
    """Return the row numbers of each batch, in order of first appearance."""
    if count_rows(batch_ids) is None or len(getattr(batch_ids, "shape", [0])) != 1:
        raise ValueError("batch_ids must be a flat sequence with one id for each row.")
    is_plain_array = isinstance(batch_ids, np.ndarray) and batch_ids.dtype.kind != "M"
    ids = batch_ids.tolist() if is_plain_array else list(batch_ids)
    check_same_rows(X, len(ids), "batch_ids")
    numbers: dict[Any, int] = {}
    groups = np.array([numbers.setdefault(key, len(numbers)) for key in ids], dtype=int)
    # NaN and NaT differ from themselves, and pandas' NA compares as NA.
    if any(key is None or str(key == key) != "True" for key in numbers):
        raise ValueError("batch_ids has missing values. Give every row an id.")
    return dict(zip(numbers, members_of_groups(groups, len(numbers)), strict=True))
