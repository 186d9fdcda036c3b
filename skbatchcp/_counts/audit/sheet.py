"""Taking a plan's sheet back in any state, as people and files return it."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from datetime import date, datetime
from typing import Any

import numpy as np

from ..._inputs.ids import identity
from ..._inputs.item_labels import NO_LABEL, column_of_label
from ..._inputs.labels import (
    Vocabulary,
    as_scalar,
    is_blank,
    is_collection,
    is_missing,
    materialised,
    typed_form,
)
from ..._inputs.probabilities import column_names
from ..._inputs.rows import as_python, table_columns
from ..._utils.arrays import Array
from ..._utils.errors import warn
from ..._utils.words import counted, names_text

_WANTED = (
    "Pass the sheet as a table with the columns 'item' and 'label', or a dict or Series "
    "from item to label."
)
_LOST_IDS = (
    "A file may have changed or lost the ids, as when it is saved without them, or rounds "
    "long numbers or rewrites dates. Keep the column 'item' as to_frame() gave it, and "
    "read it as text. A plan with another seed or other sizes has other items."
)
_LABEL_CURE = "Correct it, or blank it: a blank is always safe, and costs only width."


def labels_of_items(sheet: Any, items: list[Any], classes: Array) -> Array:
    """Return the column of each item's label, or `NO_LABEL`."""
    planned, known = Vocabulary(items, _id_form), Vocabulary(classes.tolist())
    found: dict[int, set[int]] = {}
    for item, label in _rows(sheet, len(items)):
        item, label = as_scalar(item), as_scalar(label)
        if not all(isinstance(cell, Hashable) for cell in (item, label)):
            raise ValueError(f"A cell must hold one value; got {(item, label)!r:.80}.")
        if is_blank(item) and is_blank(label):
            continue
        # Past this size, a float may stand for several whole numbers.
        is_rounded = isinstance(item, float) and abs(item) >= 2**53
        if (
            len(places := [] if is_rounded or is_missing(item) else planned.places(item))
            != 1
        ):
            fault = "could be several of the plan's" if places else "is not in the plan"
            raise ValueError(
                f"The sheet has the item {item!r}, which {fault}. The plan's items are "
                f"{names_text(items, 3)}. {_LOST_IDS}"
            )
        if not is_blank(label):
            column = column_of_label(label, item, known, "The sheet", _LABEL_CURE)
            found.setdefault(places[0], set()).add(column)
    if torn := [items[at] for at, columns in found.items() if len(columns) > 1]:
        warn(
            f"The sheet has rows that disagree on {counted(len(torn), 'item')}: "
            f"{names_text(torn, 5)}. Each counts as a blank until its rows agree.",
            UserWarning,
        )
    labels = np.full(len(items), NO_LABEL)
    for at, columns in found.items():
        labels[at] = min(columns) if len(columns) == 1 else NO_LABEL
    return labels


def _rows(sheet: Any, n_items: int) -> Iterable[tuple[Any, Any]]:
    sheet = materialised(sheet, "The sheet")
    if hasattr(sheet, "iloc") and sheet.ndim == 1:
        if sheet.index.name is None and sheet.index.tolist() == list(range(n_items)):
            warn(
                "The Series is indexed from 0, so its index is read as the items. If it is "
                "a column of the sheet, its labels are on the wrong items: pass the whole "
                "sheet.",
                UserWarning,
            )
        filled = sheet.dropna()
        return zip(filled.index, filled, strict=True)
    if isinstance(sheet, Mapping) and not any(map(is_collection, sheet.values())):
        return sheet.items()
    names, columns = _columns(sheet)
    forms = list(map(typed_form, names))
    if (
        "item" not in forms
        and typed_form(getattr(getattr(sheet, "index", 0), "name", 0)) == "item"
    ):
        forms, columns = [*forms, "item"], [*columns, list(sheet.index)]
    if forms.count("item") != 1 or forms.count("label") != 1:
        raise ValueError(
            f"{_WANTED} Got the columns {names_text(names, 8):.200}. If the file has "
            "another separator, or rows above its header, read it with those settings."
        )
    return zip(columns[forms.index("item")], columns[forms.index("label")], strict=True)


def _columns(table: Any) -> tuple[list[Any], list[Any]]:
    """Return the names and the values of any kind of table's columns."""
    if isinstance(table, Mapping):
        return list(table), list(map(as_python, table.values()))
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


def _id_form(item: Any) -> Any:
    """Return what is left of an id in a file, which turns times and floats into text."""
    if isinstance(item, float | np.floating):
        item = str(item)
    if isinstance(item, date | np.datetime64):
        return identity(item)
    form = typed_form(item)
    if isinstance(form, str):
        with suppress(ValueError):
            return identity(datetime.fromisoformat(form.upper().replace("Z", "+00:00")))
    return form
