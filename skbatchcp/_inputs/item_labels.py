"""The labels of single items, as `known=`, `audit=` and `Known` take them."""

from collections.abc import Hashable, Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.words import names_text
from .labels import (
    UnknownLabelError,
    Vocabulary,
    as_cell,
    as_scalar,
    is_blank,
    is_collection,
    is_missing,
    label_array,
    materialised,
)
from .rows import count_rows, pandas_index

NO_LABEL = -1
_HINT = (
    "Correct it if it is misspelt, and blank it if it is a filler for 'not labelled'. "
    "Otherwise add the class to the others. Never drop an item: that voids the guarantee."
)


class ItemLabels(dict[int, Any]):
    """A dict from the position of an item to its label, or to a blank."""

    #: The pandas index that the labels were aligned with, which error messages use.
    index: Any = None
    #: Whether they came for all items, so that a blank was not sampled, and not skipped.
    is_whole = False

    def columns(self, classes: Array, n_items: int, name: str) -> tuple[Array, Array]:
        """Return the items' positions and their labels' columns, both of shape (n,).

        A blank gets the column `NO_LABEL`.
        """
        vocabulary = Vocabulary(classes.tolist())
        column_of = {}
        for item, label in self.items():
            if label in column_of:
                continue
            if is_blank(label) and label not in vocabulary.values:
                column_of[label] = NO_LABEL
            else:
                key = item if self.index is None else self.index[[item]].tolist()[0]
                column_of[label] = column_of_label(label, key, vocabulary, name, _HINT)
        items = np.array(list(self), dtype=np.int64)
        columns = np.array([column_of[label] for label in self.values()], dtype=np.int64)
        if error := self.range_error(n_items, name):
            raise error
        return items[items < n_items], columns[items < n_items]

    def range_error(self, n_items: int, name: str) -> ValueError | None:
        past = [item for item in self if item >= n_items and not is_blank(self[item])]
        if not past:
            return None
        return ValueError(
            f"{name} has the item {max(past)}, which is out of range for a batch of "
            f"{n_items}. Items are positions in the batch, from 0 to {n_items - 1}."
        )

    def mask(self, classes: Array, n_items: int, name: str) -> tuple[Array, int]:
        """Return the `(m, K)` labels that are still possible, and how many are known."""
        items, columns = self.columns(classes, n_items, name)
        items, columns = items[columns != NO_LABEL], columns[columns != NO_LABEL]
        mask = np.ones((n_items, len(classes)), dtype=bool)
        mask[items] = False
        mask[items, columns] = True
        return mask, len(items)


def column_of_label(
    label: Any, item: Any, classes: Vocabulary, name: str, hint: str
) -> int:
    """Return the column of the class that a hand-entered label means, or raise an error."""
    if len(places := classes.places(label)) == 1:
        return places[0]
    fault = "the model does not know" if name.lower() == "known" else "are not classes"
    fault = "could be several classes" if places else fault
    raise UnknownLabelError(
        f"{name} has labels that {fault}: {label!r}, for the item {item!r}. The known "
        f"classes are {names_text(classes.values)}. {hint}"
    )


def parse_item_labels(labels: Any, name: str, X: Any, batch_ids: Any = None) -> ItemLabels:
    """Return `known` or `audit` by position. The `X` of `Known` is None."""
    if isinstance(labels, ItemLabels):
        return labels
    n_items = count_rows(X)
    if pandas_index(labels) is not None:
        series = labels.squeeze(axis=1) if labels.ndim == 2 else labels
        found = _of_series(
            series, name, X if pandas_index(X) is not None else batch_ids, n_items
        )
    elif isinstance(labels, Mapping):
        if name == "audit" and _has_numbers_of_its_own(X):
            raise ValueError(
                "audit is a dict, whose keys are positions, but the table has an integer "
                "index of its own, so the keys could be either. Pass a pandas Series with "
                "the index of the sampled rows, as in pd.Series(labels, sample.index)."
            )
        found = _checked(labels.items(), name)
    else:
        labels = _whole_column(labels, name, n_items)
        found = _checked(enumerate(labels), name, keeps_blanks=False)
    found.is_whole = len(labels) >= (n_items or 0)
    return found


def _has_numbers_of_its_own(X: Any) -> bool:
    if pandas_index(X) is None or X.index.inferred_type != "integer":
        return False
    return not np.array_equal(X.index, np.arange(len(X)))


def _of_series(series: Any, name: str, table: Any, n_items: int | None) -> ItemLabels:
    """Read the labels of a pandas Series, which is aligned with the index of `table`."""
    if series.ndim == 2:
        raise ValueError(
            f"{name} is a table of {series.shape[1]} columns. Pass the one column that "
            "holds the labels."
        )
    index = pandas_index(table)
    is_whole = len(series) == n_items
    if is_whole and series.index.tolist() == list(
        range(len(series)) if index is None else index
    ):
        return _checked(enumerate(series.tolist()), name, keeps_blanks=False)
    if index is None:
        raise ValueError(
            f"{name} is a Series, but the items have no pandas index to line it up with. "
            f"If its index holds positions in the batch, from 0, pass {name}.to_dict()."
        )
    if (
        name == "audit"
        and 10 <= len(series) < len(index)
        and _counts_rows(series.index, index)
    ):
        raise ValueError(
            "audit is indexed 0, 1, 2 and so on, which are scattered rows of the table, so "
            "it seems to have lost its index in a file. Restore the index of the sampled "
            "rows. If it is right, give that index a name, as with rename_axis('row')."
        )
    series = series.dropna() if len(series) >= len(index) else series
    is_single = ~index.duplicated(keep=False)
    places = np.append(np.flatnonzero(is_single), -1)[
        index[is_single].get_indexer(series.index)
    ]
    odd = series.index[(places < 0) | (series.index.duplicated() & (name == "audit"))]
    if len(odd):
        fault = "repeats" if odd.isin(index).all() else "lacks"
        raise ValueError(
            f"{name} is a Series, which is lined up with the index of the table, but an "
            f"index {fault} {names_text(odd.unique().tolist(), 5)}. Take the Series from "
            "those rows, without replacement. Their index must be unique, as after "
            "reset_index(drop=True)."
        )
    labels = _checked(zip(places.tolist(), series.tolist(), strict=True), name)
    labels.index = index
    return labels


def _counts_rows(own: Any, table: Any) -> bool:
    """Tell whether an index is a default one that differs from the table's."""
    is_default = own.name is None and own.tolist() == list(range(len(own)))
    return is_default and not own.equals(table[: len(own)])


def _whole_column(labels: Any, name: str, n_items: int | None) -> list[Any]:
    """Read a column that has a label or a blank for every item."""
    is_ordered = is_collection(labels) and not isinstance(labels, set | frozenset)
    if n_items is not None and (is_ordered or hasattr(labels, "shape")):
        column = label_array(
            labels if hasattr(labels, "shape") else list(materialised(labels, name))
        )
        if column.size == n_items == max(column.shape, default=0):
            return column.ravel().tolist()
    hint = (
        "For a column with blanks, pass dict(enumerate(column))."
        if n_items is None
        else f"A column must have a label or a blank for each of the {n_items:,} items."
    )
    raise ValueError(
        f"{name} takes a dict from an item's position to its label, such as "
        f"{{0: 'cat'}}, or a pandas Series; got {type(labels).__name__}. {hint}"
    )


def _checked(
    pairs: Iterable[tuple[Any, Any]], name: str, keeps_blanks: bool = True
) -> ItemLabels:
    """Validate pairs of a position and a label, and collect them in a dict."""
    labels = ItemLabels()
    for item, label in pairs:
        item, label = as_scalar(item), as_cell(label)
        if not isinstance(label, Hashable) or isinstance(label, tuple):
            raise ValueError(
                f"{name} takes one label for an item; got {label!r}. For a choice of "
                "labels in a set, use Allowed."
            )
        if is_missing(label):
            if keeps_blanks and _is_position(item):
                labels.setdefault(int(item), None)
        elif not _is_position(item):
            raise ValueError(
                f"{name} has the item {item!r}, which is out of range. Items are positions "
                "in the batch, counted from 0."
            )
        elif labels.get(item) in (None, label):
            labels[int(item)] = label
        else:
            raise ValueError(
                f"{name} repeats the item {item} with two labels, {labels[item]!r} and "
                f"{label!r}. Keep the true one."
            )
    return labels


def _is_position(item: Any) -> bool:
    return isinstance(item, Integral) and not isinstance(item, bool) and int(item) >= 0
