"""Decisions at a boundary, made as they would be in exact arithmetic."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from .arrays import Array
from .constants import TIE_TOLERANCE


def as_typed(number: Any) -> Fraction:
    """Return the fraction that a number's decimal form denotes, so that 0.1 is 1/10."""
    return number if isinstance(number, Fraction) else _fraction_of(str(number))


@lru_cache(64)  # Parsing would take a noticeable part of the time of a small set.
def _fraction_of(text: str) -> Fraction:
    return Fraction(text)


def floor_times(counts: Array, share: Fraction) -> Array:
    """Return `floor(counts * share)` for an integer array of shape (n,), exactly."""
    return np.array([n * share.numerator // share.denominator for n in counts.tolist()])


def raised_for_ties(statistics: Array, tolerance: float = TIE_TOLERANCE) -> Array:
    """Raise an array of statistics slightly, so that near ties count as ties."""
    with np.errstate(over="ignore"):
        return statistics * (1 + tolerance * np.sign(statistics))


def to_digits(values: Array, n_digits: int) -> Array:
    """Round positive values to some significant digits, so that equal fractions tie."""
    scales = 10.0 ** (n_digits - 1 - np.floor(np.log10(values)))
    return np.rint(values * scales) / scales


def on_side_of_alpha(pvalues: Array, passes: Array, alpha: float) -> Array:
    """Cap p-values at 1, and make `pvalue > alpha` agree with an exact decision.

    `pvalues` and the boolean `passes` have shape (N,). A p-value that rounding has put on
    the wrong side of alpha is moved to the nearest float on the correct side.
    """
    above = np.minimum(np.maximum(pvalues, math.nextafter(alpha, 1)), 1)
    return np.where(passes, above, np.minimum(pvalues, alpha))


def draws_needed(n_draws: int, alpha: Fraction) -> int:
    """Return how many null draws must be as extreme as a vector for it to pass."""
    return (n_draws + 1) * alpha.numerator // alpha.denominator


def permutation_pvalues(n_as_extreme: Array, n_draws: int, alpha: Fraction) -> Array:
    """Return permutation p-values, as in equation (23) of the paper.

    `n_as_extreme` has shape (N,), and counts the null draws that are at least as extreme as
    each vector.
    """
    passes = n_as_extreme >= draws_needed(n_draws, alpha)
    return on_side_of_alpha((1 + n_as_extreme) / (n_draws + 1), passes, float(alpha))
