"""The labels of single items, as `known=`, `audit=` and `Known` take them."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Array
from .._exceptions import warn
from .labels import encode, is_collection, is_missing, label_array, names_text, plain
from .rows import count_rows
from .text import WRAPPING


class ItemLabels(dict[int, Any]):
    """From position to label. It has been lined up, so no later table is consulted."""

    def inspected(self, classes: Iterable[Any]) -> "ItemLabels":
        """Leave out empty cells, which files give as text, unless that text is a class."""
        known = set(classes)
        return ItemLabels(
            (item, label)
            for item, label in self.items()
            if not isinstance(label, str) or label.strip(WRAPPING) or label in known
        )

    def items_within(self, n_items: int, name: str) -> Array:
        if self and max(self) >= n_items:
            raise ValueError(
                f"{name} has the item {max(self)}, which is out of range for a batch of "
                f"{n_items}. Items are positions in the batch, from 0 to {n_items - 1}."
            )
        return np.array(list(self), dtype=np.int64)

    def mask(self, classes: Array, n_items: int, name: str) -> Array:
        """Return the `(m, K)` labels that are still possible."""
        labels = self.inspected(classes.tolist())
        items = labels.items_within(n_items, name)
        mask = np.ones((n_items, len(classes)), dtype=bool)
        mask[items] = False
        mask[items, encode(label_array(list(labels.values())), classes, name)] = True
        return mask


def read_known(known: Any, X: Any) -> ItemLabels:
    """Read `known=`. Release 0.2.0 took a Series' index as positions, which was at times
    right, so that reading stays where the other is impossible."""
    if known is None:
        return ItemLabels()
    series = _filled_series(known)
    if series is None or not hasattr(X, "iloc") or not series.index.isin(X.index).any():
        return _by_position(known, "known", count_rows(X))
    labels = _lined_up(series, X.index, "known")
    entries = series.index.tolist()
    could_be_positions = all(_is_position(entry) and entry < len(X) for entry in entries)
    if could_be_positions and _by_position(series, "known") != labels:
        warn(
            "known is a Series, so it was lined up with the index of X, although its own "
            "index could be read as positions too. If you mean positions, pass a dict.",
            UserWarning,
        )
    return labels


def read_audit(audit: Any, X: Any) -> ItemLabels:
    series = _filled_series(audit)
    if series is not None and series.index.has_duplicates:
        repeated = series.index[series.index.duplicated()].unique()
        raise ValueError(
            f"The index of audit repeats {names_text(repeated, 5)}, so it does not line "
            "up with the items. Sample without replacement, from a table whose index is "
            "unique, as after reset_index(drop=True)."
        )
    if not hasattr(X, "iloc") or isinstance(audit, ItemLabels):
        return _by_position(audit, "audit", count_rows(X))
    if series is not None:
        return _lined_up(series, X.index, "audit")
    has_other_numbers = X.index.inferred_type == "integer" and not np.array_equal(
        X.index, np.arange(len(X))
    )
    if isinstance(audit, Mapping) and has_other_numbers:
        raise ValueError(
            "audit is a dict, whose keys are positions, but X has an integer index of its "
            "own, so the keys could be either. Pass a pandas Series with the index of the "
            "sampled rows, as in pd.Series(labels, index=sample.index)."
        )
    return _by_position(audit, "audit", len(X))


def read_constraint(labels: Any) -> ItemLabels:
    """Read the argument of `Known`, which has no table to line a Series up with."""
    found = _by_position(labels, "Known")
    if _filled_series(labels) is not None:
        warn(
            "Known reads the index of a Series as positions in the batch, from 0, and not "
            "as the index of a table. Pass a dict from position to label to confirm that.",
            UserWarning,
        )
    return found


def _filled_series(labels: Any) -> Any:
    """Return a pandas Series, or a table of one column, without its blanks. Else None."""
    if not hasattr(labels, "iloc"):
        return None
    if labels.ndim == 2 and labels.shape[1] != 1:
        raise ValueError(
            f"The labels of items come as a table of {labels.shape[1]} columns. Pass the "
            "one column that holds them."
        )
    return (labels.iloc[:, 0] if labels.ndim == 2 else labels).dropna()


def _lined_up(series: Any, index: Any, name: str) -> ItemLabels:
    is_repeated = index.duplicated(keep=False)
    places = index[~is_repeated].get_indexer(series.index)
    if (places < 0).any():
        odd = series.index[places < 0]
        repeated = odd[odd.isin(index)]
        fault = "repeats" if len(repeated) else "lacks"
        raise ValueError(
            f"{name} is a Series, which is lined up with the index of X, but that index "
            f"{fault} {names_text((repeated if len(repeated) else odd).tolist(), 5)}. Take "
            "the Series from the rows of X, whose index must be unique, as after "
            "reset_index(drop=True)."
        )
    items = np.flatnonzero(~is_repeated)[places].tolist()
    return _checked(zip(items, series.tolist(), strict=True), name)


def _by_position(labels: Any, name: str, n_items: int | None = None) -> ItemLabels:
    if (series := _filled_series(labels)) is not None:
        return _checked(series.items(), name)
    if isinstance(labels, Mapping):
        return _checked(labels.items(), name)
    is_column = is_collection(labels) and not isinstance(labels, set | frozenset)
    if n_items is not None and is_column and count_rows(labels) == n_items:
        if getattr(labels, "shape", ())[1:] == (1,):
            labels = np.asarray(labels)[:, 0]
        return _checked(enumerate(labels), name)
    column = (
        "For a column with blanks, pass dict(enumerate(column))."
        if n_items is None
        else f"A column must have a label or a blank for each of the {n_items:,} items."
    )
    raise ValueError(
        f"{name} takes a dict from an item's position to its label, such as "
        f"{{0: 'cat'}}, or a pandas Series; got {type(labels).__name__}. {column}"
    )


def _checked(pairs: Iterable[tuple[Any, Any]], name: str) -> ItemLabels:
    labels = ItemLabels()
    for item, label in pairs:
        item, label = plain(item), plain(label)
        is_one_label = isinstance(label, Hashable) and not isinstance(label, tuple)
        if label is np.ma.masked or (is_one_label and is_missing(label)):
            continue
        if not _is_position(item):
            raise ValueError(
                f"{name} has the item {item!r}, which is out of range. Items are positions "
                "in the batch, counted from 0."
            )
        if not is_one_label:
            raise ValueError(
                f"{name} takes one label for an item; got {label!r}. For a choice of "
                "labels, use Allowed."
            )
        if labels.setdefault(int(item), label) != label:
            raise ValueError(
                f"{name} repeats the item {item} with two labels, {labels[item]!r} and "
                f"{label!r}. Keep the true one."
            )
    return labels


def _is_position(item: Any) -> bool:
    return isinstance(item, Integral) and not isinstance(item, bool) and int(item) >= 0
