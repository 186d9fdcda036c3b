"""Labels that are known for some items."""

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from .._arrays import Array
from .labels import encode, label_array, plain


def check_known(known: Any, name: str) -> dict[int, Any]:
    """Return a plain dict from position to label."""
    if not isinstance(known, Mapping) and not hasattr(known, "iloc"):
        raise ValueError(
            f"{name} takes a dict from an item's position to its label, such as "
            f"{{0: 'cat'}}; got {type(known).__name__}."
        )
    pairs = [(plain(item), plain(label)) for item, label in known.items()]
    for item, label in pairs:
        if not isinstance(item, Integral) or isinstance(item, bool) or int(item) < 0:
            raise ValueError(
                f"{name} has the item {item!r}, which is out of range. Items are positions "
                "in the batch, counted from 0."
            )
        if not isinstance(label, Hashable) or isinstance(label, tuple):
            raise ValueError(
                f"{name} takes one label for an item; got {label!r}. For a choice of "
                "labels, use Allowed."
            )
    return {int(item): label for item, label in pairs}


def known_mask(known: dict[int, Any], classes: Array, n_items: int, name: str) -> Array:
    """Return the `(m, K)` labels that are still possible."""
    if known and max(known) >= n_items:
        raise ValueError(
            f"{name} has the item {max(known)}, which is out of range for a batch of "
            f"{n_items}. Items are positions in the batch, from 0 to {n_items - 1}."
        )
    mask, items = np.ones((n_items, len(classes)), dtype=bool), list(known)
    mask[items] = False
    mask[items, encode(label_array(list(known.values())), classes, name)] = True
    return mask
