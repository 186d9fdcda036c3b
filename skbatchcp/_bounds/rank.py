"""Rank bounds, which test the counts directly. The manual has the proof."""

import numpy as np
from scipy.special import gammaln
from scipy.stats import nbinom

from .._arrays import Array
from .._frozen import RANK_CUTS_PER_MILLE
from .._pvalues.calibration import Calibration
from .._pvalues.scores import ScoredRows

# Tails are rounded; a near tie with the level keeps the count.
_SAFETY = 1 - 1e-7


def rank_bounds(
    calibration: Calibration, batch: ScoredRows, alpha: float
) -> tuple[Array, Array] | None:
    """Return lower and upper bounds, or None if they contradict each other."""
    n_items, n_classes = batch.proba.shape
    level = _SAFETY * alpha / (2 if n_classes == 2 else 2 * n_classes)
    upper = np.full(n_classes, n_items)
    intruder_cuts = {}
    for label in range(n_classes):
        scores = batch.scores((slice(None), label))
        reference = calibration.rows.scores((slice(None), label))
        is_own = calibration.labels == label
        if is_own.any():
            # Near ties count as inside an upper bound's cut, and outside a lower one's.
            own = calibration.moved(reference[is_own], batch, +1)
            upper[label] = _upper_bound(own, scores, level)
        if n_classes > 2 and (fewest := np.delete(calibration.counts, label).min()):
            cuts = _cuts(fewest)
            marks = np.partition(reference[~is_own], cuts - 1)[cuts - 1]
            marks = calibration.moved(marks, batch, -1)
            n_inside = [np.count_nonzero(scores < mark) for mark in marks]
            intruder_cuts[label] = cuts, np.array(n_inside)
    lower = np.zeros(n_classes, dtype=np.int64)
    for label, (cuts, n_beyond) in intruder_cuts.items():
        sizes, most = np.delete(calibration.counts, label), np.delete(upper, label)
        intruders = _most_intruders(cuts, sizes, most, level)
        lower[label] = max(0, (n_beyond - intruders).max())
    if (lower > upper).any() or not lower.sum() <= n_items <= upper.sum():
        return None
    return (
        np.maximum(lower, n_items - (upper.sum() - upper)),
        np.minimum(upper, n_items - (lower.sum() - lower)),
    )


def _cuts(n_rows: int) -> Array:
    return np.unique(np.maximum(1, (n_rows + 1) * RANK_CUTS_PER_MILLE // 1000))


def _upper_bound(own: Array, scores: Array, level: float) -> int:
    """Return the largest count of a class that explains how few items resemble it."""
    cuts = _cuts(len(own))
    marks = np.sort(own)[len(own) - cuts]
    upper = len(scores)
    for cut, mark in zip(cuts.tolist(), marks, strict=True):
        n_inside = int(np.count_nonzero(scores <= mark))
        # Every count up to `kept` passes this cut; `upper` is tried first.
        kept, count = n_inside, upper
        while kept < upper:
            if _tail(count, n_inside, cut, len(own)) > level / len(cuts):
                kept = count
            else:
                upper = count - 1
            count = (kept + upper + 1) // 2
    return upper


def _tail(count: int, n_inside: int, cut: int, n_rows: int) -> float:
    """Return the chance that at most `n_inside` of `count` items fall inside the cut.

    This is `hypergeom.cdf(cut - 1, n_rows + count, n_rows, n_strangest)`, summed here
    because SciPy's takes time in proportion to `count`.
    """
    n_strangest = count - n_inside + cut - 1
    rows = np.arange(max(0, n_strangest - count), cut)
    logs = _log_choose(n_rows, rows) + _log_choose(count, n_strangest - rows)
    return float(np.exp(logs - _log_choose(n_rows + count, n_strangest)).sum())


def _log_choose(n: int, k: Array | int) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _most_intruders(cuts: Array, sizes: Array, most: Array, level: float) -> Array:
    """Bound, for each cut, how many items of other classes lie inside it."""
    rows_left = sizes[:, None] - cuts + 1
    stop_chance = (rows_left / (most[:, None] + rows_left)).min(axis=0)
    if not most.any():
        return np.zeros(len(cuts))
    return nbinom.isf(level / len(cuts), cuts, stop_chance)
