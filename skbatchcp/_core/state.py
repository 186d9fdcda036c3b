"""Pickling without caches."""

from dataclasses import fields
from typing import Any


class StoresFields:
    """A dataclass whose pickle holds its fields and none of its cached properties."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}
