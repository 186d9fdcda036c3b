"""The parsing of a plan's sheet, which comes back as a table or as a dict."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

import numpy as np

from ..._inputs.ids import identity
from ..._inputs.item_labels import NO_LABEL, column_of_label
from ..._inputs.labels import Vocabulary, as_cell, is_blank, typed_form
from ..._inputs.rows import as_list, column_names, pandas_index, table_column
from ..._utils.arrays import Array
from ..._utils.errors import import_extra
from ..._utils.words import names_text

_WANTED = (
    "Pass the sheet as a table with the columns 'key' or 'item', and 'label', or a dict or "
    "Series from item to label."
)
_LOST_IDS = (
    "Keep the column 'key' as to_frame() gave it, as files can change the ids in 'item'. A "
    "plan with other predictions, another seed or other sizes has other items."
)
_LABEL_HINT = (
    "Correct it, or leave it blank: a blank is always safe, and only widens the bounds."
)


def sheet_columns(sheet: Any, n_items: int) -> dict[str, list[Any]]:
    """Return those of the columns "key", "seed", "item" and "label" that a sheet has."""
    if isinstance(sheet, Mapping) and isinstance(sheet.get("label"), list):
        sheet = import_extra("pandas").DataFrame(sheet)
    if isinstance(sheet, Mapping):
        return {"item": list(sheet), "label": list(sheet.values())}
    index, names = pandas_index(sheet), column_names(sheet)
    if names is None and index is not None:
        is_column = index.is_monotonic_increasing or typed_form(sheet.name) == "label"
        is_numbered = index.name is None and index.inferred_type == "integer" and len(index)
        if is_numbered and is_column and index.min() >= 0 and index.max() < n_items:
            raise ValueError(
                "The Series is indexed from 0, like a column of the sheet, whose index "
                "does not name the items. Pass the whole sheet. If the index does name the "
                "items, pass labels.to_dict()."
            )
        return {"key" if index.name == "key" else "item": list(index), "label": list(sheet)}
    if names is None:
        raise ValueError(f"{_WANTED} Got {type(sheet).__name__}: make a DataFrame of it.")
    forms = list(map(typed_form, names))
    columns = {
        form: as_list(table_column(sheet, at))
        for at, form in enumerate(forms)
        if form in ("key", "seed", "item", "label") and forms.count(form) == 1
    }
    if (form := typed_form(getattr(index, "name", None))) in ("key", "item"):
        columns.setdefault(form, list(index))
    if "label" not in columns or not {"key", "item"} & columns.keys():
        raise ValueError(
            f"{_WANTED} Got the columns {names_text(names, 8):.200}. Rename the columns, "
            "and keep one of each. If the file has another separator, or rows above its "
            "header, read it with those settings."
        )
    return columns


def labels_of_items(
    sheet: dict[str, list[Any]], keys: Array, items: Array, classes: Array
) -> Array:
    """Return the column of the label of each of a plan's items, or `NO_LABEL`."""
    by_key, by_id = Vocabulary(keys.tolist()), Vocabulary(map(identity, items))
    known, blanks = Vocabulary(classes.tolist()), [None] * len(sheet["label"])
    found: dict[int, set[int]] = {}
    rows = sheet.get("key", blanks), sheet.get("item", blanks), sheet["label"]
    for key, item, label in zip(*rows, strict=True):
        if not isinstance(label := as_cell(label), Hashable):
            raise ValueError(
                f"A cell must hold one label; got {label!r:.60} for the item {item!r:.40}. "
                "Keep one, or give each label a row of its own."
            )
        item = tuple(item) if isinstance(item, list | np.ndarray) else item
        if is_blank(key) and is_blank(item) and is_blank(label):
            continue
        places = _places(item, by_id, items[0]) if is_blank(key) else by_key.places(key)
        if len(places) != 1:
            fault = "could be several of the plan's" if places else "is not in the plan"
            named = f"item {item!r}" if is_blank(key) else f"key {key!r}"
            raise ValueError(
                f"The sheet has the {named}, which {fault}. The plan's items are "
                f"{names_text(items[:4].tolist(), 3)}. {_LOST_IDS}"
            )
        if not is_blank(label):
            column = column_of_label(label, item, known, "The sheet", _LABEL_HINT)
            found.setdefault(places[0], set()).add(column)
    labels = np.full(len(items), NO_LABEL)
    for at, columns in found.items():  # Rows that disagree count as a blank.
        labels[at] = min(columns) if len(columns) == 1 else NO_LABEL
    return labels


def _places(item: Any, ids: Vocabulary, example: Any) -> list[int]:
    """Find an id that a file may have turned into text, by reading it as our type."""
    if isinstance(item, float) and not abs(item) < 2**53:  # It may have lost digits.
        return []
    if isinstance(item, str):
        with suppress(ValueError):
            # Only the order of year, month and day leaves no doubt.
            if isinstance(example, date | np.datetime64) and item[:4].isdigit():
                item = import_extra("pandas").Timestamp(item)
            elif isinstance(example, timedelta | np.timedelta64):
                item = import_extra("pandas").Timedelta(item)
    if isinstance(example, np.float32) and isinstance(item, float):
        item = np.float32(item)
    return ids.places(identity(item))
