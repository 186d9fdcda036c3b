"""Reading `of` and `side`: which classes or totals are to be bounded."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._inputs.labels import encode, is_collection, is_missing, label_array, listed, plain
from .._utils.arrays import Array
from .._utils.checks import check_choice
from .._utils.errors import warn
from .targets import SIDES, Targets


def check_of(of: Any, side: Any = "both") -> dict[Any, Array] | Array | None:
    """Check all that can be checked without the classes."""
    check_choice("side", side, SIDES)
    if of is None:
        return None
    if not isinstance(of, Mapping):
        cure = "a list of labels, as in ['cat'], or a dict of totals, as in {'pets': [...]}"
        return check_label_list(of, "of", cure)
    if not of:
        raise ValueError("of is empty. Name at least one total, or pass None.")
    totals = {}
    for name, labels in of.items():
        name = plain(name)
        if not isinstance(name, str | Real | np.bool_) or is_missing(name):
            raise ValueError(f"of has a total named {name!r}. Use text or a number.")
        cure = "a list of labels, as in ['cat', 'dog']"
        totals[name] = check_label_list(labels, f"The total {name!r} in of", cure)
    return totals


def labels_in(of: dict[Any, Array] | Array | None) -> list[Any]:
    """Return all the labels that a checked `of` names."""
    lists = of.values() if isinstance(of, dict) else [of]
    return [label for labels in lists if labels is not None for label in labels.tolist()]


def targets_of(of: Any, side: Any, classes: Array) -> tuple[Targets, Array]:
    """Return the targets, and the label or name of each."""
    checked, n_classes = check_of(of, side), len(classes)
    if checked is None:
        return Targets(n_classes, None, side), classes.copy()
    if not isinstance(checked, dict):
        columns = np.array(
            list(dict.fromkeys(encode_choice(checked, classes, "of").tolist()))
        )
        members = columns[:, None] == np.arange(n_classes)
        return Targets(n_classes, members, side), classes[columns]
    members = np.zeros((len(checked), n_classes), dtype=bool)
    for row, (name, labels) in zip(members, checked.items(), strict=True):
        row[encode_choice(labels, classes, f"The total {name!r} in of")] = True
    is_mixed = len(set(map(type, checked))) > 1
    names = np.array(list(checked), dtype=object if is_mixed else None)
    return Targets(n_classes, members, side), names


def check_label_list(labels: Any, name: str, cure: str) -> Array:
    values = list(listed(labels, name)) if is_collection(labels) else None
    if values is None or any(is_collection(v) or isinstance(v, Mapping) for v in values):
        raise ValueError(f"{name} must be {cure}; got {labels!r:.60}.")
    if not values:
        raise ValueError(f"{name} is empty. List at least one label.")
    return label_array(values)


def encode_choice(labels: Array, classes: Array, name: str) -> Array:
    """Return the columns of some classes. True equals 1, so a mask would pass as labels."""
    values, known = labels.tolist(), classes.tolist()
    if any(map(_is_boolean, values)) and not any(map(_is_boolean, known)):
        names_one_of_two = len(values) == 1 and set(known) == {0, 1}
        if not names_one_of_two:
            raise ValueError(f"{name} takes labels, not a mask. Pass classes[mask].")
    elif len(values) == len(known) > 2 and set(values) == {0, 1} <= set(known):
        warn(
            f"{name} looks like a mask of zeros and ones, but is read as the labels 0 and "
            "1. If it is a mask, pass classes[mask == 1].",
            UserWarning,
        )
    return encode(labels, classes, name)


def _is_boolean(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)
