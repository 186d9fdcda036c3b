"""The cache for large arrays. An evicted entry is computed again, with the same values."""

import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, ClassVar, TypeVar

Value = TypeVar("Value")

_MAX_BYTES = 3e8
_BYTES_PER_ENTRY = 1000


class Cache:
    """The cached entries of one object.

    A user may keep thousands of sets, so all caches share one memory limit. When it is
    reached, the least recently used entries are evicted. A cache is pickled empty.
    """

    _lock = threading.Lock()
    _sizes: ClassVar[OrderedDict[tuple[weakref.ref, Hashable], int]] = OrderedDict()
    _total = 0

    def __init__(self) -> None:
        self._values: dict[Hashable, Any] = {}
        self._reference = weakref.ref(self)

    def __reduce__(self) -> Any:
        return Cache, ()

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return the entry for `key`, which `make` computes if it is missing."""
        value = self.find(key)
        return self.put(key, make()) if value is None else value

    def find(self, key: Hashable) -> Any:
        """Return the entry for `key`, or None."""
        with self._lock:
            if key in self._values:
                self._sizes.move_to_end((self._reference, key))
            return self._values.get(key)

    def put(self, key: Hashable, value: Value) -> Value:
        """Store an entry, whose size is read from its `nbytes`, and return it."""
        entry, size = (self._reference, key), getattr(value, "nbytes", 0) + _BYTES_PER_ENTRY
        with self._lock:
            Cache._total += size - self._sizes.pop(entry, 0)
            self._values[key], self._sizes[entry] = value, size
            while Cache._total > _MAX_BYTES and len(self._sizes) > 1:
                (reference, oldest), size = self._sizes.popitem(last=False)
                Cache._total -= size
                if (cache := reference()) is not None:
                    del cache._values[oldest]
        return value
