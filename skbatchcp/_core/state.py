"""Caches: bounded in memory, and left out of pickles."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import fields
from typing import Any, TypeVar

Value = TypeVar("Value")

_MAX_BYTES = 8e8
_BYTES_PER_CELL = 10
_BYTES_PER_VALUE = 1.2e7
# A test, its null and their draws: what one question needs.
_N_ALWAYS_KEPT = 3

_lock = threading.Lock()
_ledger: OrderedDict[tuple[int, Hashable], tuple[weakref.ref, float]] = OrderedDict()


class StoresFields:
    """A dataclass whose pickle holds its fields and none of its caches."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def recall(
    owner: StoresFields, key: Hashable, make: Callable[[], Value], n_cells: float
) -> Value:
    """Keep a value that holds null draws on its owner, while it is among the recent.

    A user may keep thousands of sets, so all such values share one limit. `n_cells` is
    about how many random numbers stand behind this one.
    """
    kept = owner.__dict__.setdefault("_recalled", {})
    value = kept.get(key)
    is_new = value is None
    if is_new:
        value = make()
    with _lock:
        kept[key] = value
        entry = id(owner), key
        _ledger[entry] = weakref.ref(owner), _BYTES_PER_VALUE + _BYTES_PER_CELL * n_cells
        _ledger.move_to_end(entry)
        if is_new:
            _forget_oldest()
    return value


def _forget_oldest() -> None:
    total = sum(n_bytes for _, n_bytes in _ledger.values())
    while total > _MAX_BYTES and len(_ledger) > _N_ALWAYS_KEPT:
        (_, key), (reference, n_bytes) = _ledger.popitem(last=False)
        total -= n_bytes
        if (owner := reference()) is not None:
            owner.__dict__["_recalled"].pop(key, None)
