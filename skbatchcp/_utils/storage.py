"""How objects are pickled.

A pickle refers only to this module, the bare name of a class and a format number. So
classes can move between files without breaking stored objects.
"""

import sys
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

from sklearn.base import BaseEstimator

Class = TypeVar("Class", bound=type)

FORMAT = 5
_CLASSES: dict[str, Any] = {}
#: For a class and a format, the function that migrates an object to the next format. The
#: earliest formats come first. See `_upgrades.py`.
UPGRADES: dict[tuple[type, int], Callable[[Any], None]] = {}
#: For a class that is slow to import, a function that imports it when a pickle needs it.
LATE_CLASSES: dict[str, Callable[[], object]] = {}


class Stored:
    """An object that is pickled with a format number.

    A dataclass stores only its fields, so its cached properties are left out.
    """

    def __reduce_ex__(self, protocol: Any) -> Any:
        name = type(self).__name__
        if _CLASSES.get(name) is not type(self):  # A user's subclass keeps its own path.
            return super().__reduce_ex__(protocol)
        return blank, (name,), self.__getstate__()

    def __getstate__(self: Any) -> dict[str, Any]:
        state: Any
        if isinstance(self, BaseEstimator):
            state = super().__getstate__()
        else:
            state = {field.name: getattr(self, field.name) for field in fields(self)}
        return {**state, "_format": FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if (version := state.pop("_format", 0)) > FORMAT:
            raise ValueError(
                f"This object was stored in format {version} by a later skbatchcp, and "
                f"this one reads up to format {FORMAT}. Upgrade skbatchcp."
            )
        getattr(super(), "__setstate__", self.__dict__.update)(state)
        for (kind, outdated), upgrade in UPGRADES.items() if version < FORMAT else ():
            if version <= outdated and isinstance(self, kind):
                upgrade(self)


def stored(cls: Class) -> Class:
    """Register a class, so that pickles find it by name. That name must never change."""
    _CLASSES[cls.__name__] = cls
    return cls


def blank(name: str, *args: Any) -> Any:
    """Return an empty object of a stored class, for a pickle to fill."""
    kind = class_named(name)
    return kind.__new__(kind, *args)


def class_named(name: str) -> Any:
    if name not in _CLASSES and name in LATE_CLASSES:
        LATE_CLASSES[name]()
    return _CLASSES[name]


# Pickles refer to `blank` by this module name, wherever its file is.
blank.__module__ = "skbatchcp._storage"
sys.modules[blank.__module__] = sys.modules[__name__]
