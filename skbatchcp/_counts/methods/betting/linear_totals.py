"""The totals that a box of counts can have under one linear condition."""

import numpy as np

from ...._utils.arrays import Array
from ...targets import Ends


def total_range(
    slopes: Array, limits: Array, box: Ends, inside: Array, n_items: Array | int
) -> Ends:
    """Bound the total `inside` of counts `h` with `slopes @ (h - lower) <= limit`.

    Each row is a problem, whose counts lie in its box and sum to `n_items`. One with no
    solution gets `(inf, -inf)`. NaN rules nothing out.

    At a given total, the least sum fills the classes of each side by rising slope. As the
    total grows, that sum is piecewise linear, with a knot where a class starts or ends.
    """
    rows = np.arange(len(slopes))[:, None]
    order = slopes.argsort(axis=1) + slopes.shape[1] * rows
    base = (box[0] * inside).sum(axis=1)
    n_free = (n_items - box[0].sum(axis=1))[:, None]
    slopes, widths, inside = (a.take(order) for a in (slopes, box[1] - box[0], inside))
    ends_in, ends_out = (widths * inside).cumsum(axis=1), (widths * ~inside).cumsum(axis=1)
    first = np.maximum(0, n_free - ends_out[:, -1:])
    last = np.minimum(ends_in[:, -1:], n_free)
    # From here on, a class inside fills, and one outside empties.
    starts = np.where(inside, ends_in - widths, n_free - ends_out)
    moved = np.clip(first - starts, 0, widths)
    at_first = (slopes * np.where(inside, moved, widths - moved)).sum(axis=1)
    knots = np.clip(np.hstack([starts, starts + widths]), first, last)
    rates = np.where(inside, slopes, -slopes)
    order = knots.argsort(axis=1)
    order += knots.shape[1] * rows
    knots = knots.take(order)
    rates = np.hstack([rates, -rates]).take(order).cumsum(axis=1)
    rounding = 1e-10 * (1 + np.abs(limits) + np.abs(slopes).sum(axis=1) * n_items)
    excess = np.zeros(knots.shape)
    np.cumsum(rates[:, :-1] * (knots[:, 1:] - knots[:, :-1]), axis=1, out=excess[:, 1:])
    excess += (at_first - limits - rounding)[:, None]
    is_solvable = ~(excess > 0).all(axis=1) & (first <= last)[:, 0]
    least = np.ceil(_first_crossing(knots, excess) - 1e-6)
    most = np.floor(_first_crossing(knots[:, ::-1], excess[:, ::-1]) + 1e-6)
    return np.where(is_solvable, base + least, np.inf), np.where(
        is_solvable, base + most, -np.inf
    )


def _first_crossing(knots: Array, excess: Array) -> Array:
    rows, after = np.arange(len(knots)), (excess > 0).argmin(axis=1)
    before = np.maximum(after - 1, 0)
    high, drop = excess[rows, before], excess[rows, before] - excess[rows, after]
    share = np.divide(high, drop, out=np.zeros(len(rows)), where=drop > 0)
    return knots[rows, before] + share * (knots[rows, after] - knots[rows, before])
