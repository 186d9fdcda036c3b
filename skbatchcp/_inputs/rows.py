"""Counting and selecting the rows of whatever the wrapped model takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import _safe_indexing, indexable

from .._utils.arrays import Array
from .._utils.constants import Stream, generator
from .._utils.errors import warn


def count_rows(data: Any) -> int | None:
    """Return the number of rows, or None for something that has none."""
    if hasattr(data, "shape"):
        return int(data.shape[0]) if len(data.shape) else None
    if isinstance(data, str | bytes | Mapping):
        return None
    if hasattr(data, "__len__"):
        return len(data)
    return len(np.asarray(data)) if hasattr(data, "__array__") else None


def pandas_index(data: Any) -> Any:
    """Return the index of a pandas Series or DataFrame, and None for anything else."""
    return data.index if hasattr(data, "iloc") else None


def check_same_rows(X: Any, n_rows: int, name: str, x_name: str = "X") -> None:
    """Raise an error unless `X` has `n_rows` rows, as the argument `name` does."""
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


def warn_if_reordered(X: Any, column: Any, name: str) -> None:
    """Warn if `X` and a column have the same pandas index in different orders.

    Every column with a value for each row is paired with the rows by position, as in
    scikit-learn. If the indexes suggest another pairing, the user may have intended that
    one.
    """
    warn_if_index_differs(pandas_index(X), pandas_index(column), name)


def warn_if_index_differs(own: Any, other: Any, name: str) -> None:
    """Apply the rule of `warn_if_reordered` to two pandas indexes, or Nones."""
    if own is None or other is None or own.nlevels != other.nlevels or own.equals(other):
        return
    if len(own) == len(other) and own.isin(other).all() and other.isin(own).all():
        warn(
            f"{name} has the same pandas index as the rows, but in another order. They are "
            "paired by position, so each row may get the wrong value. To pair them by "
            f"index, pass {name}.loc[X.index], where X has the rows. To confirm the "
            f"positions, pass {name}.to_numpy().",
            UserWarning,
        )


def table_columns(table: Any) -> list[list[Any]]:
    """Return the columns of a table of pandas, polars or Arrow, each in its own type."""
    if hasattr(table, "iloc"):
        return [table.iloc[:, at].tolist() for at in range(table.shape[1])]
    return list(map(as_python, table.columns if hasattr(table, "column_names") else table))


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
    """Wrap scikit-learn's private `_safe_indexing`, which has no public equivalent."""
    return _safe_indexing(data, places, axis=axis)


def random_batches(n_rows: int, batch_size: int, seed: int) -> Array:
    """Return disjoint random batches of row numbers, in shape (n_batches, batch_size)."""
    n_batches = n_rows // batch_size
    if not n_batches:
        raise ValueError(
            f"batch_size={batch_size} is more than the {n_rows} test rows. Use smaller "
            "batches, or more test rows: fewer folds in a search, or a larger "
            "min_resources in a halving search."
        )
    shuffled = generator(seed, Stream.BATCHES).permutation(n_rows)
    return shuffled[: n_batches * batch_size].reshape(n_batches, batch_size)


def as_python(column: Any) -> Any:
    """Return a column of polars or Arrow as a list, whose entries may be lists too."""
    if hasattr(column, "iloc") or hasattr(column, "columns"):
        return column
    convert = getattr(column, "to_pylist", None) or getattr(column, "to_list", None)
    return column if convert is None else convert()
