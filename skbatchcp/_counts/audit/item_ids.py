"""Finding a plan's items by the ids that come back from a file.

Files turn times, durations, floats and tuples into text or lists. A returned id is read as
the type of the plan's own ids, and never by what it looks like. The patterns are ours, as
`datetime.fromisoformat` takes other texts in each version of Python, and drops nanoseconds.
"""

import re
from collections.abc import Callable, Hashable
from contextlib import suppress
from datetime import date, timedelta
from functools import cache, cached_property
from numbers import Integral
from typing import Any

import numpy as np

from ..._inputs.labels import WRAPPING, Vocabulary, as_scalar, spelling, typed_form
from ..._utils.arrays import Array

#: From an id, as the plan has it or as it came back, to a key. None means "not this type".
Reader = Callable[[Any], Hashable]

_TIME = re.compile(
    r"(\d{4})-?(\d\d)-?(\d\d)(?:[T ](\d\d)(?::?(\d\d)(?::?(\d\d)(?:[.,](\d{1,9}))?)?)?"
    r" ?(Z|UTC|[+-]\d\d(?::?\d\d){0,2})?)?",
    re.ASCII | re.IGNORECASE,
)
_DURATIONS = [
    re.compile(
        r"(?:(-?\d+) days?,? ?\+?)?(?:(\d+):(\d\d):(\d\d)(?:\.(\d{1,9}))?)?", re.ASCII
    ),
    re.compile(r"P(-?\d+)DT(\d+)H(\d+)M(\d+)(?:\.(\d{1,9}))?S", re.ASCII),
]
_EPOCH = date(1970, 1, 1)


class PlannedIds:
    """The ids of a plan's items, to look returned ids up in."""

    def __init__(self, items: Array) -> None:
        # `tolist` would turn fine times into integers, and hide single precision.
        is_kept = items.dtype.kind in "mM" or items.dtype in (np.float16, np.float32)
        self.values = list(items) if is_kept else items.tolist()
        self._vocabulary = Vocabulary(self.values)

    def places(self, returned: Any) -> list[int]:
        """Return the places of all the items that an id may stand for."""
        if isinstance(returned, list):  # JSON has no tuples.
            returned = as_scalar(tuple(returned))
        if not _is_hashable(returned):
            return []
        if (place := self._vocabulary.exact.get(returned)) is not None:
            return [place]
        for reader, places in self._by_reader.items():
            if (key := reader(returned)) is not None and key in places:
                return places[key]
        if isinstance(returned, date):  # A spreadsheet has made a date of a plan's text.
            key = _time(returned)
            return self._texts_as_times.get(key, [])
        return self._vocabulary.places(returned)

    @cached_property
    def _by_reader(self) -> dict[Reader, dict[Hashable, list[int]]]:
        found: dict[Reader, dict[Hashable, list[int]]] = {}
        for place, item in enumerate(self.values):
            if (reader := _reader_of(item)) is not typed_form:
                found.setdefault(reader, {}).setdefault(reader(item), []).append(place)
        return found

    @cached_property
    def _texts_as_times(self) -> dict[Hashable, list[int]]:
        found: dict[Hashable, list[int]] = {}
        for place, item in enumerate(self.values):
            if isinstance(item, str) and (key := _time(item)) is not None:
                found.setdefault(key, []).append(place)
        return found


def _is_hashable(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_hashable, value))
    return isinstance(value, Hashable)


def _reader_of(item: Any) -> Reader:
    """Return the function that reads returned ids as the type of this id."""
    if isinstance(item, tuple):
        return _tuple_reader(tuple(map(_reader_of, item)))
    if isinstance(item, date | np.datetime64):
        return _zoned_time if getattr(item, "tzinfo", None) else _time
    if isinstance(item, timedelta | np.timedelta64):
        return _duration
    return (
        _float_reader(np.result_type(item))
        if isinstance(item, float | np.floating)
        else typed_form
    )


@cache
def _tuple_reader(readers: tuple[Reader, ...]) -> Reader:
    def read(value: Any) -> Hashable:
        if not isinstance(value, tuple) or len(value) != len(readers):
            return None
        return tuple(reader(part) for reader, part in zip(readers, value, strict=True))

    return read


@cache
def _float_reader(dtype: np.dtype[Any]) -> Reader:
    def read(value: Any) -> Hashable:
        with suppress(TypeError, ValueError), np.errstate(over="ignore"):
            return float(dtype.type(float(value)))
        return None

    return read


def _time(value: Any, has_zone: bool = False) -> Hashable:
    """Return the nanoseconds since 1970. A time with a zone never equals one without."""
    if isinstance(value, Integral) and not 10**7 <= int(value) < 10**8:
        return int(value) * 10**6  # JSON has milliseconds, and eight digits are a date.
    if not (match := _TIME.fullmatch(spelling(value).strip(WRAPPING))):
        return None
    year, month, day, *clock, zone = match.groups()
    if bool(zone) != has_zone:
        return None
    try:
        n_days = (date(int(year), int(month), int(day)) - _EPOCH).days
    except ValueError:
        return None
    hours, minutes, seconds = [*re.findall(r"\d\d", zone or ""), "0", "0", "0"][:3]
    offset = _nanoseconds(0, hours, minutes, seconds, None)
    return _nanoseconds(n_days, *clock) + (offset if "-" in (zone or "") else -offset)


def _zoned_time(value: Any) -> Hashable:
    return _time(value, has_zone=True)


def _duration(value: Any) -> Hashable:
    """Return the nanoseconds."""
    if isinstance(value, np.timedelta64):
        return int(value.astype("m8[ns]").astype(np.int64))
    if isinstance(value, Integral):
        return int(value) * 10**6
    text = spelling(value).strip(WRAPPING)
    match = next(filter(None, (form.fullmatch(text) for form in _DURATIONS)), None)
    return _nanoseconds(*match.groups()) if match and text else None


def _nanoseconds(days: Any, *clock: Any) -> int:
    hours, minutes, seconds, fraction = (part or "0" for part in clock)
    whole = ((int(days or 0) * 24 + int(hours)) * 60 + int(minutes)) * 60 + int(seconds)
    return whole * 10**9 + int(fraction.ljust(9, "0"))
