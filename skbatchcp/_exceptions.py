"""The package's error and warnings."""

import inspect
import warnings


class SetTooLargeError(ValueError):
    """The work asked for cannot finish within its stated limit.

    The message names what to call instead.
    """


class CalibrationWarning(UserWarning):
    """The guarantee is void, or the calibration is too small to be informative."""


class WorkLimitWarning(CalibrationWarning):
    """A question was not settled within the work limit, so its answer is the safe one."""


def warn(message: str, category: type[Warning] = CalibrationWarning) -> None:
    """Warn at the nearest line outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("skbatchcp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
