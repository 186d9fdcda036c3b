"""Noticing that the calibration rows or the batch alone were rounded.

Rounding both sides alike is harmless. Rounding one side breaks ties one way, so true
labels can look stranger than they are. Three things must hold for a warning: one side lies
on a grid, the other is off it more often than chance allows, and putting both on the grid
would raise the p-values.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller

import numpy as np
from scipy.special import gammaln

from .._utils.arrays import Array, spread_rows
from .._utils.constants import LEAST_READ_PROBABILITY, PROBABILITY_TOLERANCES
from .._utils.errors import warn
from .pvalues import Calibration, ConformityScore, ScoredRows

_MAX_CELLS = 50_000
# The tolerated mean, over the items, of the largest relative increase of a p-value.
_HARMLESS = 0.005
_FEW_SURE_ITEMS = 3
_MAX_DECIMALS = 10
_MAX_DIGITS = 6


@dataclass(frozen=True)
class _Grid:
    """The values that one kind of rounding can produce."""

    name: str
    rounded: Callable[[Array], Array]
    #: Decimals are not exact in binary, so a value may differ from them by this ratio.
    slack: float = 0

    def holds(self, proba: Array) -> Array:
        """Tell which rows of (n, K) probabilities lie on the grid, in shape (n,)."""
        is_on = np.abs(self.rounded(proba) - proba) <= self.slack * np.abs(proba)
        return np.asarray(is_on.all(axis=1))


def warn_about_precision(
    calibration: Calibration, batch: ScoredRows, score: ConformityScore
) -> None:
    """Warn if only one of the calibration rows and the batch is rounded, and it matters."""

    def matters(grid: _Grid, items: Array) -> bool:
        return _raises_pvalues(grid, calibration, items, batch, score)

    of_rows = calibration.cache.get("grids", lambda: list(_grids_of(calibration.rows)))
    _warn_if_one_sided(calibration.rows, of_rows, batch, matters)


def warn_about_precision_of_codes(rows: ScoredRows, bag: ScoredRows) -> None:
    """Do the same for a reader, whose confidences depend on second-best probabilities."""

    def matters(grid: _Grid, items: Array) -> bool:
        runners_up = np.sort(np.vstack([rows.proba, items]), axis=1)[:, -2:-1]
        pair = np.maximum([runners_up, grid.rounded(runners_up)], LEAST_READ_PROBABILITY)
        return bool(np.abs(np.log(pair[0] / pair[1])).mean() > _HARMLESS)

    _warn_if_one_sided(rows, list(_grids_of(rows)), bag, matters)


def _warn_if_one_sided(
    calibration_rows: ScoredRows,
    of_rows: list[_Grid],
    batch: ScoredRows,
    matters: Callable[[_Grid, Array], bool],
) -> None:
    """Warn if only the calibration rows, or only the batch, seem to be rounded.

    `of_rows` has the grids that the calibration rows lie on. `matters` tells whether
    rounding some (n, K) probabilities to a grid would affect the result.
    """
    # In the usual case, both sides have the same precision and neither is rounded.
    is_single = batch.tolerance == PROBABILITY_TOLERANCES[4]
    same_precision = [_SINGLE] if is_single else []
    if of_rows == same_precision and not _may_be_rounded(batch, not is_single):
        return
    n_rows = _n_to_check(batch)
    rows = spread_rows(calibration_rows.proba, n_rows)
    items = spread_rows(batch.proba, n_rows)
    suspects = [("calibration rows", "batch", grid, rows, items) for grid in of_rows]
    # Any confident model gives a few rows of zeros and ones, so those do not show rounding.
    if len(items) > _FEW_SURE_ITEMS or not np.isin(items, (0, 1)).all():
        suspects += [
            ("batch", "calibration rows", grid, items, rows)
            for grid in _grids_of(batch)
            if grid.name not in {one.name for one in of_rows}
        ]
    for side, other, grid, coarse, fine in suspects:
        if _is_off(grid, coarse, fine) and matters(grid, items):
            warn(
                f"The probabilities of the {side} are rounded to {grid.name}, and those "
                f"of the {other} are not. Ties then break one way, which can void the "
                "guarantee. Keep the full precision on both sides, or round both alike."
            )
            return


def _may_be_rounded(rows: ScoredRows, or_single: bool = True) -> bool:
    """Check a few numbers, which nearly always rules rounding out and is fast."""
    for value in rows.proba[0, :16].tolist():
        gaps = (
            value - round(value, _MAX_DECIMALS),
            value - float(f"{value:.{_MAX_DIGITS}g}"),
        )
        is_single = float(np.float32(value)) == value
        slack = (2.0**-23 if is_single else 1e-14) * abs(value)
        is_half = math.frexp(value)[0] * 2**11 % 1 == 0
        if min(map(abs, gaps)) > slack and not is_half and not (is_single and or_single):
            return False
    return True


def _grids_of(rows: ScoredRows) -> Iterator[_Grid]:
    """Yield the grids that contain all rows.

    Of the grids of one kind, such as numbers of decimals, only the coarsest is yielded.
    """
    if not _may_be_rounded(rows):
        return
    proba = spread_rows(rows.proba, _n_to_check(rows))
    is_single = _SINGLE.holds(proba).all()
    slack, most = (2.0**-23, _MAX_DIGITS) if is_single else (1e-14, _MAX_DECIMALS)
    decimals = [
        _Grid(f"{n} decimals", methodcaller("round", n), slack) for n in range(most + 1)
    ]
    digits = [
        _Grid(f"{n} significant digits", partial(_to_digits, digits=n), slack)
        for n in range(1, _MAX_DIGITS + 1)
    ]
    for grids in (decimals, digits, *([grid] for grid in _TYPES)):
        # Whatever lies on one of these lies on the last, which is the finest.
        if grids[-1].holds(proba[:20]).all():
            yield from next(([grid] for grid in grids if grid.holds(proba).all()), [])


def _is_off(grid: _Grid, coarse: Array, fine: Array) -> bool:
    """Test whether the rows off the grid are concentrated on one side beyond chance.

    `coarse` has the probabilities that lie on the grid, and `fine` those of the other side,
    each with shape (rows, K). A forest's votes are often all 0 or 1, and more so in some
    classes than in others. So this is Fisher's exact test within each predicted class.
    """
    is_off, n_classes = ~grid.holds(fine), fine.shape[1]
    if not is_off.any():
        return False
    predicted = fine.argmax(axis=1)
    n_fine = np.bincount(predicted, minlength=n_classes)
    n_off = np.bincount(predicted[is_off], minlength=n_classes)
    n_all = n_fine + np.bincount(coarse.argmax(axis=1), minlength=n_classes)
    log_proba = gammaln(n_fine + 1) - gammaln(n_fine - n_off + 1)
    log_proba -= gammaln(n_all + 1) - gammaln(n_all - n_off + 1)
    # Where the two sides have no row in common, less evidence will do.
    return bool(log_proba.sum() < np.log(0.1 if is_off.all() else 1e-7))


def _raises_pvalues(
    grid: _Grid,
    calibration: Calibration,
    items: Array,
    batch: ScoredRows,
    score: ConformityScore,
) -> bool:
    """Tell whether rounding both sides to the grid would raise the p-values of `items`."""
    tolerance = calibration.tolerance(batch)

    def round_rows() -> Calibration:
        rows = ScoredRows.of(grid.rounded(calibration.rows.proba), score, tolerance)
        return replace(calibration, rows=rows)

    alike = calibration.cache.get(("rounded", grid.name, tolerance), round_rows)
    fair = alike.ranks(ScoredRows.of(grid.rounded(items), score, tolerance))
    found = calibration.ranks(ScoredRows.of(items, score, batch.tolerance))
    return bool(np.log(fair / found).max(axis=1).clip(0).mean() > _HARMLESS)


def _n_to_check(rows: ScoredRows) -> int:
    return max(200, _MAX_CELLS // rows.proba.shape[1])


def _to_digits(proba: Array, digits: int) -> Array:
    """Round probabilities of any shape to a number of significant digits."""
    scales = 10.0 ** (digits - 1 - np.floor(np.log10(np.maximum(np.abs(proba), 1e-290))))
    return np.rint(proba * scales) / scales


def _to_type(proba: Array, dtype: type) -> Array:
    """Round probabilities of any shape to the precision of `dtype`."""
    with np.errstate(under="ignore"):
        return proba.astype(dtype).astype(float)


def _to_bfloat16(proba: Array) -> Array:
    fractions, exponents = np.frexp(_to_type(proba, np.float32))
    return np.ldexp(np.rint(fractions * 256) / 256, exponents)


_SINGLE = _Grid("single precision (float32)", partial(_to_type, dtype=np.float32))
_TYPES = [
    _Grid("half precision (bfloat16)", _to_bfloat16),
    _Grid("half precision (float16)", partial(_to_type, dtype=np.float16)),
    _SINGLE,
]
