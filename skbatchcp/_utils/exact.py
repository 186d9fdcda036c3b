"""Decisions at a boundary, made as exact arithmetic would make them."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from .arrays import Array
from .constants import TIE_TOLERANCE


def as_typed(number: Any) -> Fraction:
    """Read a number as the decimal that was typed: 0.1 is one tenth."""
    return number if isinstance(number, Fraction) else _fraction_of(str(number))


@lru_cache(64)  # Parsing takes a good part of a small set's time.
def _fraction_of(text: str) -> Fraction:
    return Fraction(text)


def floor_times(counts: Array, share: Fraction) -> Array:
    """Return `floor(counts * share)` without rounding."""
    return np.array([n * share.numerator // share.denominator for n in counts.tolist()])


def raised_for_ties(statistics: Array, tolerance: float = TIE_TOLERANCE) -> Array:
    """Move statistics up by a relative tolerance, so that ties count."""
    with np.errstate(over="ignore"):
        return statistics * (1 + tolerance * np.sign(statistics))


def to_13_digits(values: Array) -> Array:
    """Round positive numbers, by less than the tolerance for ties."""
    scales = 10.0 ** (12 - np.floor(np.log10(values)))
    return np.rint(values * scales) / scales


def on_side_of_alpha(pvalues: Array, passes: Array, alpha: float) -> Array:
    """Cap p-values at 1 and round them to the side of alpha that `passes` says."""
    above = np.minimum(np.maximum(pvalues, math.nextafter(alpha, 1)), 1)
    return np.where(passes, above, np.minimum(pvalues, alpha))


def draws_needed(n_draws: int, alpha: Fraction) -> int:
    """Return how many null draws must be as extreme as a vector for it to pass."""
    return math.floor((n_draws + 1) * alpha)


def permutation_pvalues(n_as_extreme: Array, n_draws: int, alpha: Fraction) -> Array:
    """Turn counts of null draws into p-values."""
    passes = n_as_extreme >= draws_needed(n_draws, alpha)
    return on_side_of_alpha((1 + n_as_extreme) / (n_draws + 1), passes, float(alpha))
