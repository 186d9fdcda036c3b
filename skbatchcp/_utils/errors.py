"""The package's errors and warnings."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

#: How the message of every statistical check ends.
SKIP_CHECK = "pass check_input=False."


class SetTooLargeError(ValueError):
    """The requested computation cannot finish within its stated limit.

    The message says what to call instead.

    See Also
    --------
    WorkLimitWarning : Issued where a conservative answer replaces the exact one.

    Examples
    --------
    >>> from skbatchcp import SetTooLargeError, batch_set
    >>> s = batch_set([[0.5, 0.5]] * 100, [0, 1] * 50, [[0.5, 0.5]] * 4)
    >>> try:
    ...     s.vectors(max_size=10)
    ... except SetTooLargeError:
    ...     print(s.size)
    16
    """


class CheckRaisedError(ValueError):
    """A user's check of a vector raised an error of its own."""


class CalibrationWarning(UserWarning):
    """The calibration is too small, or the model too poor, for an informative answer.

    See Also
    --------
    DriftWarning : Issued where new items do not resemble the calibration rows.

    Examples
    --------
    >>> import warnings
    >>> from skbatchcp import CalibrationWarning, batch_set
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", CalibrationWarning)
    ...     s = batch_set([[0.9, 0.1], [0.2, 0.8]] * 2, [0, 1] * 2, [[0.5, 0.5]])
    >>> caught[0].category.__name__
    'CalibrationWarning'
    """


class WorkLimitWarning(CalibrationWarning):
    """The work limit was reached, so the answer is conservative instead of exact.

    .. versionadded:: 0.2.0

    See Also
    --------
    SetTooLargeError : Raised where there is no conservative answer.

    Examples
    --------
    To get an error instead of a conservative answer:

    >>> import warnings
    >>> from skbatchcp import WorkLimitWarning, batch_set
    >>> s = batch_set([[0.9, 0.1], [0.2, 0.8]] * 50, [0, 1] * 50, [[1, 0], [0, 1]])
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", WorkLimitWarning)
    ...     s.item_sets().tolist()
    [[True, False], [False, True]]
    """


class DriftWarning(UserWarning):
    """The items do not resemble the calibration rows, so the guarantee may not hold.

    The test behind this warning is approximate. The absence of a warning does not show that
    there is no drift.

    .. versionadded:: 0.3.0

    See Also
    --------
    drift_pvalue : The test for drift.

    Examples
    --------
    >>> import warnings
    >>> import numpy as np
    >>> from skbatchcp import DriftWarning, count_bounds
    >>> p = np.linspace(0.8, 0.99, 100)
    >>> proba_cal = np.vstack([np.c_[p, 1 - p], np.c_[1 - p, p]])
    >>> unsure = np.c_[p - 0.4, 1.4 - p]
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     bounds = count_bounds(proba_cal, [0] * 100 + [1] * 100, unsure)
    >>> DriftWarning in [warning.category for warning in caught]
    True
    """


@contextmanager
def naming_batch(key: Any, noun: str = "batch") -> Iterator[None]:
    """Prefix any ValueError with the id of its batch. An id of None adds nothing."""
    try:
        yield
    except ValueError as error:
        if key is not None and len(error.args) == 1:
            name = key.item() if isinstance(key, np.str_ | np.int64) else key
            error.args = (f"In the {noun} {name!r}: {error.args[0]}",)
        raise


def warn(message: str, category: type[Warning] = CalibrationWarning) -> None:
    """Issue a warning that points at the nearest caller outside this package."""
    frame: Any = inspect.currentframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("skbatchcp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def import_extra(module: str) -> Any:
    """Import pandas or a module of matplotlib, or say which extra provides it."""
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
    """A parameter of the wrong kind. Like scikit-learn's own error, it has both types."""
