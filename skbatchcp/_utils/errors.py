"""The package's errors and warnings."""

import inspect
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import FrameType
from typing import Any

import numpy as np

_MAX_REMEMBERED = 1000


class SetTooLargeError(ValueError):
    """The work asked for cannot finish within its stated limit.

    The message names what to call instead.

    See Also
    --------
    WorkLimitWarning : Given where a safe answer stands in for the exact one.
    """


class CheckRaisedError(ValueError):
    """A user's check of a vector raised an error of its own."""


class CalibrationWarning(UserWarning):
    """The guarantee is void, or the calibration is too small to be informative.

    See Also
    --------
    DriftWarning : Given where new items do not look like the calibration rows.
    """


class WorkLimitWarning(CalibrationWarning):
    """A question was not settled within the work limit, so its answer is the safe one.

    .. versionadded:: 0.2.0

    See Also
    --------
    SetTooLargeError : Raised where there is no safe answer to give.
    """


class DriftWarning(UserWarning):
    """The items do not look like the calibration rows, so the guarantee is in doubt.

    The check behind it is approximate, and its silence proves nothing.

    .. versionadded:: 0.3.0

    See Also
    --------
    drift_pvalue : The check.
    """


@contextmanager
def naming_batch(key: Any, noun: str = "batch") -> Iterator[None]:
    """Let an error say which of many batches it is about. None stands for a lone one."""
    try:
        yield
    except ValueError as error:
        if key is not None and len(error.args) == 1:
            name = key.item() if isinstance(key, np.str_ | np.int64) else key
            error.args = (f"In the {noun} {name!r}: {error.args[0]}",)
        raise


def warn(message: str, category: type[Warning] = CalibrationWarning) -> None:
    """Warn at the nearest line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("skbatchcp."):
        frame, level = frame.f_back, level + 1
    if frame is None or not _SHOWN.is_repeat(message, category, frame):
        warnings.warn(message, category, stacklevel=level)


class _Shown:
    """The warnings that were shown under the filters now in force.

    Python shows a warning once for each line, but forgets that whenever any library uses
    `catch_warnings`, as scikit-learn and pandas do on most calls.
    """

    def __init__(self) -> None:
        self._filters: Any = None
        self._rules: list[Any] = []
        self._seen: set[tuple[Any, ...]] = set()

    def is_repeat(self, message: str, category: type[Warning], frame: FrameType) -> bool:
        if getattr(sys.flags, "context_aware_warnings", False):  # Filters are then hidden.
            return False
        filters = warnings.filters
        is_stale = filters is not self._filters or list(filters) != self._rules
        if is_stale or len(self._seen) > _MAX_REMEMBERED:
            self._filters = filters
            self._rules = list(filters)
            self._seen = set()
        if self._action(message, category, frame) not in ("default", "module", "once"):
            return False
        key = message, category, frame.f_code.co_filename, frame.f_lineno
        is_repeat = key in self._seen
        self._seen.add(key)
        return is_repeat

    def _action(self, message: str, category: type[Warning], frame: FrameType) -> str:
        module = frame.f_globals.get("__name__", "")
        for action, text, kind, place, line in self._rules:
            if (
                issubclass(category, kind)
                and re.match(text or "", message)
                and re.match(place or "", module)
                and line in (0, frame.f_lineno)
            ):
                return action
        return "default"


_SHOWN = _Shown()


def import_extra(module: str, extra: str, feature: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {package}, which comes with the extra skbatchcp[{extra}]. "
            f"Install it with: pip install {package}"
        ) from error
