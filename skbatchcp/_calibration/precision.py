"""Giving the calibration rows and the items the same precision.

Rounding both sides alike is harmless. Rounding one side breaks ties one way and turns small
probabilities into 0, so true labels can look stranger than they are.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import Array, spread_rows
from .pvalues import Calibration, ConformityScore, ScoredRows

_MAX_CELLS = 20_000

_LEAST_ROWS = 20

# A few sure items, or ones that were typed in, do not show that a table has fewer decimals.
_FEW_ITEMS = 30


class Rounding(NamedTuple):
    """Rounding to a number of `digits` in a `base`, but to no less than a `least` power."""

    name: str
    base: Any
    digits: Any
    least: Any

    def scales(self, values: Array) -> Array:
        """Return the factors that make the rounded values whole numbers."""
        power = (
            np.floor(np.log2(np.maximum(np.abs(values), 1e-280)) / np.log2(self.base)) + 1
        )
        return self.base ** -np.maximum(power - self.digits, self.least)

    def fits(self, values: Array) -> Array:
        """Tell which values are rounded already. Decimals are not exact in binary."""
        scaled = values * self.scales(values)
        is_single = (values.astype(np.float32) == values) & (np.abs(scaled) <= 1e5)
        slack = np.where(is_single & (self.base == 10), 2.0**-23, 1e-14)
        return np.abs(scaled - np.rint(scaled)) <= slack * np.abs(scaled)

    def __call__(self, values: Array) -> Array:
        scales = self.scales(values)
        return np.where(self.fits(values), values, np.rint(values * scales) / scales)


ROUNDINGS = [
    *(Rounding(f"{d} decimals", 10.0, 99, -d) for d in range(11)),
    *(Rounding(f"{d} significant digits", 10.0, d, -280) for d in range(1, 7)),
    Rounding("half precision (bfloat16)", 2.0, 8, -133),
    Rounding("half precision (float16)", 2.0, 11, -24),
    Rounding("single precision (float32)", 2.0, 24, -149),
]
_ALL = Rounding("", *np.array([one[1:] for one in ROUNDINGS]).T[:, :, None])


def rounding_of(values: Array, least_decimals: int = 0) -> Rounding | None:
    """Return the coarsest rounding that leaves all values of an (n, K) array unchanged."""
    first = float(values[0, 0])
    is_short = round(first, 10) == float(f"{first:.14g}") or float(f"{first:.6g}") == float(
        f"{first:.14g}"
    )
    if not is_short and float(np.float32(first)) != first:
        return None  # This settles nearly all input, at once.
    sample = (
        spread_rows(values, max(20, _MAX_CELLS // values.shape[1])).astype(float).ravel()
    )
    head = spread_rows(sample, 31)
    is_possible, steps = _ALL.fits(head).all(axis=1), (1 / _ALL.scales(head)).mean(axis=1)
    is_possible &= (_ALL.scales(np.array([0.5])) >= 10**least_decimals).ravel()
    order = [at for at in np.argsort(-steps, kind="stable") if is_possible[at]]
    return next((ROUNDINGS[at] for at in order if ROUNDINGS[at].fits(sample).all()), None)


def coarser_rounding(rows: Array, items: Array) -> Rounding | None:
    """Return the rounding of the items, unless the (n, K) rows often have it too."""
    rounding = rounding_of(items, least_decimals=2 * (len(items) < _FEW_ITEMS))
    if rounding is None:
        return None
    sample = spread_rows(rows, max(200, _MAX_CELLS // rows.shape[1]))
    n_fitting = rounding.fits(sample).all(axis=1).sum()
    chance = ((n_fitting + 1) / (len(sample) + 1)) ** len(items)
    return rounding if chance < 0.01 else None


def with_same_precision(
    calibration: Calibration, proba: Array, score: ConformityScore
) -> tuple[Calibration, ScoredRows]:
    """Round (m, K) probabilities as the calibration rows are, and the other way round."""
    rows = calibration.rows
    (own,) = calibration.cache.get("rounding", lambda: [rounding_of(rows.proba)])
    is_alike = own == ROUNDINGS[-1] and proba.dtype == np.float32
    if own is not None and not is_alike and len(rows) >= _LEAST_ROWS:
        proba = own(proba.astype(float)).astype(proba.dtype)
    if rounding := coarser_rounding(rows.proba, proba):

        def rounded() -> Calibration:
            alike = ScoredRows.of(rounding(rows.proba), score, rows.tolerance)
            return replace(calibration, rows=alike)

        calibration = calibration.cache.get(rounding, rounded)
    return calibration, ScoredRows.of(proba, score)
