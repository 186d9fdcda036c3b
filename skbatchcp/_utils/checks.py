"""Checks of single values, shared by combiners and options."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np

from .arrays import Array
from .exact import as_typed


def check_share(name: str, value: Any, example: float) -> Fraction:
    """Return a number strictly between 0 and 1 as a fraction."""
    if not isinstance(value, Real | Decimal) or not 0 < float(value) < 1:
        raise ValueError(
            f"{name} must be a number strictly between 0 and 1, such as {example}; "
            f"got {value!r}."
        )
    return as_typed(value)


def check_choice(name: str, value: Any, choices: Sequence[str], more: str = "") -> str:
    if not isinstance(value, str) or value not in choices:
        known = ", ".join(map(repr, choices))
        raise ValueError(f"Unknown {name} {value!r}. Use one of {known}{more}.")
    return value


def check_count(name: str, value: Any, least: int, most: int | None = None) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number {span}; got {value!r}.")
    return int(value)


def check_returned(source: str, returned: Any, shape: tuple[int, ...]) -> Array:
    """Check that a user's function gave one number for each vector."""
    values = np.asarray(returned, dtype=float)
    if values.shape != shape:
        raise ValueError(
            f"{source} returned shape {values.shape} where {shape} was expected. It is "
            "handed many vectors at once and must return one number for each: reduce "
            "over the items with axis=-1."
        )
    if np.isnan(values).any():
        raise ValueError(
            f"{source} returned NaN. It must return a number for every input, values "
            "of 0 and 1 included; infinities are allowed."
        )
    return values
