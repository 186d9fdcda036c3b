"""Counting and selecting the rows of whatever the wrapped model takes."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy.sparse import issparse
from sklearn.utils import _safe_indexing, indexable

from .._utils.arrays import Array
from .._utils.constants import Stream, generator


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


def is_table(data: Any) -> bool:
    """Tell whether this is a data frame of pandas, polars, Arrow or a library like them."""
    return not isinstance(data, np.ndarray | list) and nw.dependencies.is_into_dataframe(
        data
    )


def column_names(data: Any) -> list[Any] | None:
    """Return the names of the columns of any kind of table, or None for anything else."""
    if pandas_index(data) is not None:  # Unlike narwhals, pandas allows repeated names.
        return data.columns.tolist() if data.ndim == 2 else None
    return nw.from_native(data, eager_only=True).columns if is_table(data) else None


def as_list(column: Any) -> Any:
    """Return a column of pandas, polars or Arrow as a list, and anything else unchanged."""
    if hasattr(column, "to_pylist") and not is_table(column):
        return column.to_pylist()
    is_series = nw.dependencies.is_into_series(column)
    return nw.from_native(column, series_only=True).to_list() if is_series else column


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


def check_same_order(X: Any, column: Any, name: str) -> None:
    """Raise an error if `X` and a column have the same pandas index in different orders."""
    check_same_index(pandas_index(X), pandas_index(column), name)


def check_same_index(own: Any, other: Any, name: str) -> None:
    """Apply the rule of `check_same_order` to two pandas indexes, or Nones."""
    if own is None or other is None or own.nlevels != other.nlevels or own.equals(other):
        return
    if len(own) == len(other) and own.isin(other).all() and other.isin(own).all():
        at = int(np.argmax(own != other))
        raise ValueError(
            f"{name} has the same pandas index as the rows, but in another order: at "
            f"position {at} it has {other[at]}, and the rows have {own[at]}. To pair them "
            f"by index, pass {name}.loc[X.index], where X has the rows. To pair them by "
            f"position, pass {name}.to_numpy()."
        )


def table_columns(table: Any) -> list[list[Any]]:
    """Return the columns of a table of pandas, polars or Arrow, each in its own type."""
    return [as_list(table_column(table, at)) for at in range(table.shape[1])]


def table_column(table: Any, position: int) -> Any:
    """Return one column of any kind of table, as that library's own series."""
    if pandas_index(table) is not None:
        return table.iloc[:, position]
    return nw.from_native(table, eager_only=True)[:, position].to_native()


def take_rows(data: Any, rows: Array) -> Any:
    """Select rows by position and keep the container's kind."""
    if hasattr(data, "column_names"):  # scikit-learn 1.6 cannot index Arrow tables.
        return data.take(rows)
    taken = _safe_indexing(indexable(data)[0], rows, axis=0)
    # Scattered rows of a diagonal matrix have no sensible diagonal form.
    if issparse(data) and data.format != "dia":
        return taken.asformat(data.format)
    return taken


def take_columns(data: Any, columns: Array) -> Any:
    matrix = np.asarray(data) if isinstance(data, list | tuple) else indexable(data)[0]
    return _safe_indexing(matrix, columns, axis=1)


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
