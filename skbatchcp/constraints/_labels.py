"""Constraints on the labels of single items."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._inputs.item_labels import ItemLabels, parse_item_labels
from .._inputs.labels import (
    WRAPPING,
    as_scalar,
    encode_choice,
    is_blank,
    is_collection,
    is_missing,
    is_text,
    label_array,
    materialised,
    spelling,
)
from .._inputs.rows import pandas_index
from .._inputs.text import Alphabet, parse_code
from .._utils.arrays import Array
from .._utils.storage import stored
from .._vector_tests.restriction import Restriction
from ._base import Constraint


@stored
@dataclass(init=False, eq=False, repr=False)
class Known(Constraint):
    """The constraint that some items have known labels, as after a manual inspection.

    You may choose which items to look at after seeing the set.

    .. versionadded:: 0.2.0

    Parameters
    ----------
    labels : dict
        From an item's position to its label. None and NaN mean "not inspected".

    See Also
    --------
    Allowed : A choice of labels for each item.

    Examples
    --------
    >>> from skbatchcp import batch_set
    >>> from skbatchcp.constraints import Known
    >>> s = batch_set([[0.5, 0.5]] * 100, [0, 1] * 50, [[0.5, 0.5]] * 2)
    >>> s.where(Known({0: 1})).vectors().tolist()
    [[1, 0], [1, 1]]
    """

    _labels: dict[int, Any]

    def __init__(self, labels: Mapping[int, Any]) -> None:
        if pandas_index(labels) is not None:
            raise ValueError(
                "Known takes positions in the batch, from 0, and the index of a Series may "
                "hold other ids. If it holds positions, pass labels.to_dict(). Otherwise "
                "pass dict(zip(batch.index.get_indexer(labels.index), labels))."
            )
        found = parse_item_labels(labels, "Known", None)
        self._labels = {item: label for item, label in found.items() if label is not None}

    def __repr__(self) -> str:
        if len(self._labels) > 3:
            return f"Known({len(self._labels):,} items)"
        labels = {
            k: v.item() if isinstance(v, np.generic) else v for k, v in self._labels.items()
        }
        return f"Known({labels})"

    def _restrict(
        self, restriction: Restriction, classes: Array, n_items: int
    ) -> ValueError | None:
        labels = ItemLabels(self._labels)
        if length_error := labels.range_error(n_items, "Known"):
            restriction.allow_nothing(classes, n_items)
        else:
            restriction.allow_only(labels.mask(classes, n_items, "Known")[0])
        return length_error

    def _weight_of(self, text: str) -> float:
        return all(text[item : item + 1] == one for item, one in self._characters.items())

    @cached_property
    def _characters(self) -> dict[int, str]:
        labels = self._labels.items()
        return {
            at: spelling(one).strip(WRAPPING) for at, one in labels if not is_blank(one)
        }


@stored
@dataclass(init=False, eq=False, repr=False)
class Allowed(Constraint):
    """The constraint that each item takes its label from its own list.

    An example is a code that has two letters and then three digits.

    .. versionadded:: 0.2.0

    Parameters
    ----------
    labels_of_items : list
        For each item, a list of labels, or None to allow all. A string lists the item's
        characters, each matched with ``str(label)``.

    See Also
    --------
    Known : One label for some of the items.

    Examples
    --------
    >>> from skbatchcp import batch_set
    >>> from skbatchcp.constraints import Allowed
    >>> s = batch_set([[0.5, 0.5]] * 100, [0, 1] * 50, [[0.5, 0.5]] * 2)
    >>> s.where(Allowed([None, [0]])).vectors().tolist()
    [[0, 0], [1, 0]]
    """

    _labels: list[Array | str | None]

    def __init__(self, labels_of_items: Iterable[Iterable[Any] | None]) -> None:
        hint = "Allowed takes a list of labels, or None, for each item: [[1, 2], None]"
        if not is_collection(labels_of_items):
            raise ValueError(f"{hint}; got {type(labels_of_items).__name__}.")
        self._labels = []
        for labels in map(as_scalar, materialised(labels_of_items, "The list of Allowed")):
            if (
                parsed := parse_code(materialised(labels, "A list of Allowed"))
            ) is not None:
                self._labels.append(parsed if is_text(parsed) else label_array(parsed))
            elif is_missing(labels):
                self._labels.append(None)
            else:
                raise ValueError(f"{hint}; got {labels!r} for an item.")

    def __repr__(self) -> str:
        n_limited = sum(labels is not None for labels in self._labels)
        return f"Allowed(labels for {n_limited:,} of {len(self._labels):,} items)"

    def _restrict(
        self, restriction: Restriction, classes: Array, n_items: int
    ) -> ValueError | None:
        if len(self._labels) != n_items:
            restriction.allow_nothing(classes, n_items)
            return ValueError(
                f"Allowed has length {len(self._labels)}, and the batch has {n_items} "
                "items. Give each item a list of labels, or None to allow all."
            )
        mask = np.ones((n_items, len(classes)), dtype=bool)
        for item, labels in enumerate(self._labels):
            if labels is None:
                continue
            mask[item] = False
            if isinstance(labels, str):
                mask[item, Alphabet(classes).columns(labels, "Allowed")] = True
            else:
                mask[item, encode_choice(labels, classes, "Allowed")] = True
        restriction.allow_only(mask)
        return None

    def _weight_of(self, text: str) -> float:
        pairs = zip(text, self._characters, strict=False)
        has_length = len(text) == len(self._labels)
        return has_length and all(among is None or one in among for one, among in pairs)

    @cached_property
    def _characters(self) -> list[set[str] | None]:
        return [None if one is None else set(map(spelling, one)) for one in self._labels]
