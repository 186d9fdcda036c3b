"""The types of the arguments that several public functions share, and their checks."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from .arrays import Array
from .exact import as_typed

Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
#: The classes to bound, or totals of classes by name. None is every class.
Of: TypeAlias = Iterable[Any] | Mapping[Any, Iterable[Any]] | None
#: A minimum number of rows, a list of classes, or a list or dict of such lists.
Pool: TypeAlias = int | Iterable[Any] | Mapping[Any, Iterable[Any]] | None
#: A dict from position to label, a pandas Series, or a column with blanks.
ItemLabelsLike: TypeAlias = Mapping[int, Any] | ArrayLike

Value = TypeVar("Value")
#: One value for each batch: in order, or by id.
ByBatch: TypeAlias = Iterable[Value] | Mapping[Any, Value]


def check_share(name: str, value: Any, example: float) -> Fraction:
    """Check that a number is strictly between 0 and 1, and return it as a fraction."""
    if not isinstance(value, Real | Decimal) or not 0 < float(value) < 1:
        raise ValueError(
            f"{name} must be a number strictly between 0 and 1, such as {example}; "
            f"got {value!r}."
        )
    return as_typed(value)


def check_choice(name: str, value: Any, choices: Sequence[str], more: str = "") -> str:
    """Check that a value is one of `choices`.

    `more` is appended to the list in the error.
    """
    if not isinstance(value, str) or value not in choices:
        known = ", ".join(map(repr, choices))
        raise ValueError(f"Unknown {name} {value!r}. Use one of {known}{more}.")
    return value


def check_count(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Check that a value is a whole number from `least` to `most`, and return it."""
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number {span}; got {value!r}.")
    return int(value)


def check_returned(source: str, returned: Any, shape: tuple[int, ...]) -> Array:
    """Check that a user's function returned an array of this shape, without NaN."""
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


def check_alpha(alpha: Any) -> Fraction:
    return check_share("alpha", alpha, 0.1)


def draw_seed(random_state: Any) -> int:
    """Turn a `random_state` into one integer seed, so that later answers never change."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    if isinstance(random_state, Integral):
        return check_count("random_state", random_state, 0)
    return int(check_random_state(random_state).randint(2**63, dtype=np.int64))
