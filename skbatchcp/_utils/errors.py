"""The package's errors and warnings."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np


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
    frame: Any = inspect.currentframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("skbatchcp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str) -> Any:
    """Return pandas, or a module of matplotlib."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        feature, extra = ("A table", package) if package == "pandas" else ("plot()", "plot")
        raise ImportError(
            f"{feature} needs {package}, which comes with the extra skbatchcp[{extra}]. "
            f"Install it with: pip install {package}"
        ) from error


class ParameterError(TypeError, ValueError):
    """A parameter of the wrong kind. scikit-learn's own error is both types too."""
