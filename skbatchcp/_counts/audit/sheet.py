"""The parsing of a plan's sheet, in the forms in which people and files return it."""

from collections.abc import Hashable, Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from ..._inputs.item_labels import NO_LABEL, column_of_label
from ..._inputs.labels import (
    Vocabulary,
    as_cell,
    as_id,
    is_blank,
    is_collection,
    is_text,
    materialised,
    typed_form,
)
from ..._inputs.probabilities import column_names
from ..._inputs.rows import as_python, table_columns
from ..._utils.arrays import Array
from ..._utils.errors import warn
from ..._utils.words import counted, names_text
from .item_ids import PlannedIds

_WANTED = (
    "Pass the sheet as a table with the columns 'item' and 'label', or a dict or Series "
    "from item to label."
)
_OWN_COLUMNS = ("item", "round", "batch", "label")
_LOST_IDS = (
    "A file may have changed or lost the ids, as when it is saved without them, or rounds "
    "long numbers or rewrites dates. Keep the column 'item' as to_frame() gave it, and "
    "read it as text. A plan with another seed or other sizes has other items."
)
_LABEL_HINT = (
    "Correct it, or leave it blank: a blank is always safe, and only widens the bounds."
)


def labels_of_items(sheet: Any, items: Array, classes: Array) -> tuple[Array, list[Any]]:
    """Read a returned sheet.

    Returns
    -------
    labels : ndarray of shape (len(items),)
        The column of each item's label, or `NO_LABEL`.
    other_names : list
        The names of the sheet's other columns whose values are also classes.
    """
    planned, known = PlannedIds(items), Vocabulary(classes.tolist())
    rows, others = _rows(sheet, len(items))
    found: dict[int, set[int]] = {}
    for item, label in rows:
        item, label = as_id(item), as_cell(label)
        if not isinstance(label, Hashable):
            raise ValueError(
                f"A cell must hold one label; got {label!r:.60} for the item {item!r:.40}. "
                "Keep one, or give each label a row of its own."
            )
        has_no_id = not is_collection(item) and is_blank(item)
        if has_no_id and is_blank(label):
            continue
        # Past this size, a float may stand for several whole numbers.
        is_rounded = isinstance(item, float) and abs(item) >= 2**53
        is_lost = is_rounded or (has_no_id and not is_text(item))
        if len(places := [] if is_lost else planned.places(item)) != 1:
            fault = "could be several of the plan's" if places else "is not in the plan"
            raise ValueError(
                f"The sheet has the item {item!r}, which {fault}. The plan's items are "
                f"{names_text(planned.values, 3)}. {_LOST_IDS}"
            )
        if not is_blank(label):
            column = column_of_label(label, item, known, "The sheet", _LABEL_HINT)
            found.setdefault(places[0], set()).add(column)
    if conflicting := [
        planned.values[at] for at, columns in found.items() if len(columns) > 1
    ]:
        warn(
            f"The sheet has rows that disagree on {counted(len(conflicting), 'item')}: "
            f"{names_text(conflicting, 5)}. Each counts as a blank until its rows agree.",
            UserWarning,
        )
    labels = np.full(len(items), NO_LABEL)
    for at, columns in found.items():
        labels[at] = min(columns) if len(columns) == 1 else NO_LABEL
    return labels, [name for name, cells in others.items() if _are_classes(cells, known)]


def _are_classes(cells: Any, classes: Vocabulary) -> bool:
    """Tell whether a column's first values are classes. Most columns fail at once."""
    values = (as_cell(cell) for cell in cells)
    filled = (one for one in values if not isinstance(one, Hashable) or not is_blank(one))
    first = list(islice(filled, 20))
    return bool(first) and all(isinstance(v, Hashable) and classes.places(v) for v in first)


def _rows(sheet: Any, n_items: int) -> tuple[Iterable[tuple[Any, Any]], dict[Any, Any]]:
    """Return the pairs of item and label, and the columns that the user has added."""
    sheet = materialised(sheet, "The sheet")
    if hasattr(sheet, "iloc") and sheet.ndim == 1:
        if _has_row_numbers(sheet, n_items):
            warn(
                "The Series is indexed from 0, so its index is read as the items. If it is "
                "a column of the sheet, its labels are on the wrong items: pass the whole "
                "sheet.",
                UserWarning,
            )
        filled = sheet.dropna()
        return zip(filled.index, filled, strict=True), {}
    if isinstance(sheet, Mapping) and not any(map(_is_column, sheet.values())):
        has_columns = {"item", "label"} <= set(map(typed_form, islice(sheet, 100)))
        if not (has_columns and any(map(is_collection, sheet.values()))):
            return sheet.items(), {}
    names, columns = _columns(sheet)
    forms = list(map(typed_form, names))
    if (
        "item" not in forms
        and typed_form(getattr(getattr(sheet, "index", 0), "name", 0)) == "item"
    ):
        forms, columns = [*forms, "item"], [*columns, list(sheet.index)]
    if forms.count("item") != 1 or forms.count("label") != 1:
        raise ValueError(
            f"{_WANTED} Got the columns {names_text(names, 8):.200}. Rename the columns so "
            "that 'item' has the ids and 'label' the answers. If the file has another "
            "separator, or rows above its header, read it with those settings."
        )
    pairs = zip(columns[forms.index("item")], columns[forms.index("label")], strict=True)
    named = zip(names, forms, columns, strict=False)
    return pairs, {name: cells for name, form, cells in named if form not in _OWN_COLUMNS}


def _has_row_numbers(series: Any, n_items: int) -> bool:
    """Tell whether a Series may be some rows of the sheet's column, with their numbers."""
    index = series.index
    if index.name is not None or index.inferred_type != "integer" or not len(index):
        return False
    is_column = index.is_monotonic_increasing or typed_form(series.name) == "label"
    return bool(is_column and index.min() >= 0 and index.max() < n_items)


def _is_column(value: Any) -> bool:
    return isinstance(value, Mapping) or is_collection(as_cell(value))


def _columns(table: Any) -> tuple[list[Any], list[Any]]:
    """Return the names and the values of any kind of table's columns."""
    if isinstance(table, Mapping):
        return _columns_of_mapping(table)
    if (names := column_names(table)) is not None:
        return names, table_columns(table)
    if fields := getattr(getattr(table, "dtype", None), "names", None):
        return list(fields), [list(table[name]) for name in fields]
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        names = list(dict.fromkeys(name for row in table for name in row)) or [
            "item",
            "label",
        ]
        return names, [[row.get(name) for row in table] for name in names]
    raise ValueError(f"{_WANTED} Got {type(table).__name__}, which names no items.")


def _columns_of_mapping(table: Mapping[Any, Any]) -> tuple[list[Any], list[Any]]:
    """Read a dict of columns, and the other ways in which JSON holds a table."""
    values = list(table.values())
    if "item" in map(typed_form, table):
        if all(isinstance(column, Mapping) for column in values):
            rows = dict.fromkeys(row for column in values for row in column)
            values = [list(map(column.get, rows)) for column in values]
    elif all(isinstance(row, Mapping) for row in values):
        return _columns(values)
    elif "data" in table and "columns" in table:
        return list(table["columns"]), list(zip(*table["data"], strict=True))
    elif "data" in table:
        return _columns(table["data"])
    return list(table), list(map(as_python, values))
