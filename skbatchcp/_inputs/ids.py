"""The ids of batches and of groups, and pairing values by them."""

from collections import Counter
from collections.abc import Mapping
from datetime import date, datetime, timedelta, timezone
from functools import cache
from typing import Any

import numpy as np

from .._utils.arrays import Array, members_of_groups
from .._utils.words import names_text
from .labels import PLAIN_TYPES, WRAPPING, as_id, as_scalar, is_missing, materialised
from .rows import (
    check_same_order,
    check_same_rows,
    count_rows,
    is_table,
    pandas_index,
    table_columns,
)


def group_rows(ids: Any, X: Any, name: str = "batch_ids") -> dict[Any, Array]:
    """Return the row numbers of each id, in order of first appearance."""
    keys, groups = number_ids(ids, X, name)
    return dict(zip(keys, members_of_groups(groups, len(keys)), strict=True))


def number_ids(ids: Any, X: Any, name: str = "batch_ids") -> tuple[list[Any], Array]:
    """Return the distinct ids in order of first appearance, and (n,) indices into them."""
    keys, run_lengths = _as_runs(materialised(ids, name), name)
    check_same_rows(X, int(run_lengths.sum()), name)
    check_same_order(X, ids, name)
    types = set(map(type, keys))
    is_plain = types <= PLAIN_TYPES
    remembered = cache(lambda key, folds: identity(key))  # It is slow, and ids repeat.
    numbers: dict[Any, int] = {}
    try:
        compared = keys if is_plain else map(remembered, keys, map(_folds, keys))
        groups = np.array([numbers.setdefault(key, len(numbers)) for key in compared], int)
    except TypeError as error:
        raise ValueError(
            f"{name} must hold one number, text, date or tuple for each row: {error}"
        ) from error
    if is_plain:
        distinct = list(numbers)
    else:
        firsts = np.unique(groups, return_index=True)[1]
        distinct = _kept_apart([keys[row] for row in firsts.tolist()])
    if not types <= {int}:
        _refuse_stray_spaces(distinct, name)
    suspects = [] if types <= {int, str} else distinct  # These two cannot be missing.
    if missing := [key for key in suspects if _has_missing_part(key)][:1]:
        raise ValueError(
            f"{name} has missing values, as in {missing[0]!r}. Give every row a whole id."
        )
    return distinct, groups.repeat(run_lengths)


def _refuse_stray_spaces(keys: list[Any], name: str) -> None:
    """Raise an error for blank ids, and for ids that differ only in white space."""
    if all(type(key) is str and key and key.strip(WRAPPING) == key for key in keys):
        return
    firsts: dict[Any, Any] = {}
    for key in keys:
        parts = key if isinstance(key, tuple) else (key,)
        bare = tuple(one.strip(WRAPPING) if isinstance(one, str) else one for one in parts)
        if all(isinstance(one, str) and not one for one in bare):
            raise ValueError(f"{name} has blank ids, as in {key!r}. Give every row an id.")
        if (first := firsts.setdefault((parts is key, bare), key)) is not key:
            raise ValueError(
                f"{name} has both {first!r} and {key!r}, which differ only in white space. "
                "If they are one id, strip them, as with .str.strip(). Otherwise rename "
                "one."
            )


def identity(key: Any) -> Any:
    """Return the canonical form of an id.

    The same instant or duration can have several types.
    """
    key = as_scalar(key)
    if isinstance(key, tuple):
        return tuple(map(identity, key))
    if not isinstance(key, date | timedelta | np.datetime64 | np.timedelta64):
        return key
    if is_missing(key):
        return None
    if isinstance(key, datetime) and key.tzinfo is not None:
        return key.astimezone(timezone.utc)
    value = key.to_numpy() if hasattr(key, "to_numpy") else key
    is_duration = isinstance(value, timedelta | np.timedelta64)
    value = np.timedelta64(value) if is_duration else np.datetime64(value)
    if is_duration and np.datetime_data(value.dtype)[0] in "YM":  # Of no fixed length.
        return value
    coarse = value.astype("m8[us]" if is_duration else "M8[us]")
    return coarse if coarse == value else value


def _as_runs(ids: Any, name: str) -> tuple[list[Any], Array]:
    """Run-length encode the ids, which is fast because equal ids are usually adjacent."""
    if is_table(ids):  # The values of several columns identify a batch together.
        columns = table_columns(ids)
        ids = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
    if count_rows(ids) is None or len(getattr(ids, "shape", [0])) != 1:
        raise ValueError(f"{name} must be a flat sequence with one id for each row.")
    dtype = getattr(ids, "dtype", None)
    is_series = pandas_index(ids) is not None
    if is_series and isinstance(dtype, np.dtype) and dtype.kind in "iu":
        ids = ids.to_numpy()
    elif is_series and getattr(dtype, "type", None) is str:
        ids = ids.to_numpy(dtype=object)  # Iterating over pandas' strings is slow.
    if type(ids) is not np.ndarray or ids.dtype.kind in "OVT" or not len(ids):
        keys = _as_list(ids)
        return keys, np.ones(len(keys), dtype=np.int64)
    starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
    return _as_list(ids[starts]), np.diff(starts, append=len(ids))


def _as_list(ids: Any) -> list[Any]:
    if not isinstance(ids, np.ndarray) or ids.dtype.kind in "MO":
        keys = list(ids)
        return keys if set(map(type, keys)) <= PLAIN_TYPES else list(map(as_id, keys))
    keys = ids.tolist()
    # Durations that Python has no type for would come out as integers.
    return list(ids) if ids.dtype.kind == "m" and int in set(map(type, keys)) else keys


def _folds(key: Any) -> Any:
    """Return the `fold` of times.

    It tells apart the two hours when clocks go back, and equality ignores it.
    """
    return tuple(map(_folds, key)) if isinstance(key, tuple) else getattr(key, "fold", 0)


def _kept_apart(keys: list[Any]) -> list[Any]:
    """Give fixed UTC offsets to times that differ only in `fold`.

    Otherwise they would compare equal, and a dict would keep only one.
    """
    n_equal = Counter(keys)
    return [key if n_equal[key] == 1 else _with_offset(key) for key in keys]


def _with_offset(key: Any) -> Any:
    if isinstance(key, tuple):
        return tuple(map(_with_offset, key))
    offset = key.utcoffset() if isinstance(key, datetime) else None
    return key if offset is None else key.astimezone(timezone(offset))


def _has_missing_part(key: Any) -> bool:
    if isinstance(key, tuple):
        return any(map(_has_missing_part, key))
    return type(key) not in (int, str) and is_missing(key)


def by_id(values: Any) -> dict[Any, Any] | None:
    """Return a dict, a Series or the rows of a DataFrame as a dict, or None without ids."""
    if isinstance(values, Mapping):
        pairs = list(values.items())
    elif pandas_index(values) is not None:
        pairs = list(zip(values.index, values.to_numpy(), strict=True))
    else:
        return None
    found = {identity(key): value for key, value in pairs}
    return found if len(found) == len(pairs) else None


def in_order(values: Any) -> list[Any]:
    """Return the values of a dict, a table or a sequence as a list."""
    if isinstance(values, Mapping):
        return list(values.values())
    # A table is iterated by its columns.
    return list(
        np.asarray(values)
        if is_table(values)
        else materialised(values, "The list of batches")
    )


def ids_of(values: Any, n_values: int) -> list[Any]:
    """Return what an error calls each value: its id, or else its position."""
    if isinstance(values, Mapping):
        return list(values)
    return list(values.index if pandas_index(values) is not None else range(n_values))


def paired_truths(y_batches: Any, results: Any) -> list[Any]:
    """Return the label vectors in the order of the results, by id where both have ids."""
    if type(y_batches).__name__.endswith("GroupBy"):
        y_batches = _of_groups(y_batches)
    truths, keyed = by_id(y_batches), by_id(results)
    if truths is not None and keyed is not None and truths.keys() == keyed.keys():
        return [truths[key] for key in keyed]
    if isinstance(y_batches, Mapping) or (
        truths is not None
        and keyed is not None
        and not _counts_rows(y_batches)
        and not _counts_rows(results)
    ):
        odd = names_text((truths or {}).keys() ^ (keyed or {}).keys(), 5)
        raise ValueError(
            "With ids on y_batches, pass a dict of results with the same ids. These are "
            f"on one side alone: {odd}."
        )
    return in_order(y_batches)


def _of_groups(grouped: Any) -> dict[Any, Any]:
    """Return the labels of each group, by its id."""
    truths = {}
    for key, labels in grouped:
        if labels.shape[1:] not in ((), (1,)):
            raise ValueError(
                "y_batches is a whole table that is grouped by batch. Select its column of "
                "labels, as in table.groupby('batch')['label'], or pass a dict from each "
                "id to its labels."
            )
        # Grouping by a list of one column gives tuples of one.
        truths[key[0] if isinstance(key, tuple) and len(key) == 1 else key] = labels
    return truths


def _counts_rows(values: Any) -> bool:
    """Whether this is pandas' default index, which holds no ids."""
    return pandas_index(values) is not None and list(values.index) == list(
        range(len(values))
    )
