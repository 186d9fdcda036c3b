"""Rank bounds, which test the counts directly. The manual has the proof."""

from functools import partial

import numpy as np
from scipy.special import gammaln
from scipy.stats import nbinom

from .._arrays import Array
from .._constants import RANK_CUTS_PER_MILLE
from .._pvalues.calibration import Calibration
from .._pvalues.scores import ScoredRows
from .targets import Ends, Targets, tightened, trivial_box

# Tails are rounded; a near tie with the level keeps the count.
_SAFETY = 1 - 1e-7


def rank_box(
    calibration: Calibration,
    batch: ScoredRows,
    alpha: float,
    targets: Targets,
    mask: Array | None,
) -> Ends | None:
    """Bound every class, spending alpha on `targets`. None is a contradiction.

    The labels that `mask` leaves change what is concluded, and never what is tested.
    """
    n_items, n_classes = batch.proba.shape
    tests_upper, tests_lower = _needed_tests(targets)
    n_tests = 2 if n_classes == 1 else max(1, tests_upper.sum() + tests_lower.sum())
    level, sizes = _SAFETY * alpha / n_tests, calibration.counts
    lower, upper = trivial_box(mask, n_items, n_classes)
    if (lower == upper).all():
        return lower, upper
    is_known = None if mask is None else mask.sum(axis=1) == 1
    own_cuts, intruder_cuts = {}, {}
    for label in np.flatnonzero(tests_upper | tests_lower).tolist():
        scores = batch.scores((slice(None), label))
        own, rivals = calibration.cache.get(
            ("rank cuts", label), partial(_cut_scores, calibration, label)
        )
        if tests_upper[label] and len(own):
            # Near ties count as inside an upper bound's cut, and outside a lower one's.
            candidates = scores if mask is None else scores[mask[:, label]]
            marks = calibration.moved(own, batch, +1)
            own_cuts[label] = np.array([np.count_nonzero(candidates <= at) for at in marks])
        if tests_lower[label] and len(rivals):
            marks = calibration.moved(rivals, batch, -1)
            known = scores[:0] if mask is None else scores[is_known & mask[:, label]]
            n_inside = [np.count_nonzero(scores < mark) for mark in marks]
            intruder_cuts[label] = n_inside + (known >= marks[:, None]).sum(axis=1)
    if own_cuts:
        upper = _upper_bounds(own_cuts, sizes, upper, level)
    if intruder_cuts:
        labels, n_beyond = list(intruder_cuts), list(intruder_cuts.values())
        n_own = np.concatenate(n_beyond) - _most_intruders(labels, sizes, upper, level)
        np.maximum.at(lower, np.repeat(labels, list(map(len, n_beyond))), n_own)
    return tightened(lower, upper, n_items)


def _needed_tests(targets: Targets) -> tuple[Array, Array]:
    """Return the classes that get a test for their upper, and for their lower bound."""
    upper: Array = np.full(targets.n_classes, targets.side != "lower")
    lower: Array = np.full(targets.n_classes, targets.side != "upper")
    if (members := targets.members) is not None:
        # Each class adds its own width, so a large total is bounded through the rest.
        is_large = 2 * members.sum(axis=1) > targets.n_classes
        own, rest = members[~is_large].any(axis=0), ~members[is_large].all(axis=0)
        upper, lower = own & upper | rest & lower, own & lower | rest & upper
    # A lower bound needs the other classes' upper bounds. With two, it needs no more.
    return upper | (lower.sum() - lower > 0), lower & (targets.n_classes > 2)


def _cuts(n_rows: int) -> Array:
    cuts = np.maximum(1, (n_rows + 1) * RANK_CUTS_PER_MILLE // 1000)
    return np.array(sorted(set(cuts.tolist())) if n_rows else [], dtype=np.int64)


def _cut_scores(calibration: Calibration, label: int) -> tuple[Array, Array]:
    """Return a class's scores at the cuts: of its own rows, and of the other classes'."""
    scores, sizes = calibration.rows.scores((slice(None), label)), calibration.counts
    is_own = calibration.labels == label
    own = np.sort(scores[is_own])[sizes[label] - _cuts(sizes[label])]
    cuts = _cuts(np.delete(sizes, label).min() if len(sizes) > 2 else 0)
    return own, np.partition(scores[~is_own], cuts - 1)[cuts - 1] if len(cuts) else own[:0]


def _upper_bounds(
    n_inside: dict[int, Array], sizes: Array, most: Array, level: float
) -> Array:
    """Return the largest count of each class that explains how few items resemble it."""
    n_cuts = list(map(len, n_inside.values()))
    labels, levels = np.repeat([*n_inside], n_cuts), level / np.repeat(n_cuts, n_cuts)
    cuts = np.concatenate([_cuts(sizes[label]) for label in n_inside])
    tests = np.array([np.concatenate([*n_inside.values()]), cuts, sizes[labels]])
    # All classes bisect together. Counts up to `kept` pass, and `upper` is tried first.
    kept, upper, counts = np.zeros_like(most), most, most
    while len(labels):
        rejects = _tails(counts[labels], *tests) <= levels
        is_rejected = np.bincount(labels[rejects], minlength=len(sizes)) > 0
        kept, upper = np.where(is_rejected, (kept, counts - 1), (counts, upper))
        counts = (kept + upper + 1) // 2
        # A cut that passes a count passes the smaller ones too.
        is_open = (rejects == is_rejected[labels]) & (kept < upper)[labels]
        labels, levels, tests = labels[is_open], levels[is_open], tests[:, is_open]
    return upper


def _tails(counts: Array, n_inside: Array, cuts: Array, n_rows: Array) -> Array:
    """Return the chance that at most `n_inside` of `count` items fall inside each cut.

    This is `hypergeom.cdf(cut - 1, n_rows + count, n_rows, n_strangest)`, summed here
    because SciPy's takes time in proportion to `count`.
    """
    counts, n_terms = np.maximum(counts, n_inside), np.minimum(cuts, n_inside + 1)
    n_strangest, starts = counts - n_inside + cuts - 1, n_terms.cumsum() - n_terms
    each = partial(np.repeat, repeats=n_terms)
    rows = each(cuts - 1 + starts) - np.arange(n_terms.sum())
    items = each(n_strangest) - rows
    shared = gammaln(n_rows + 1) + gammaln(counts + 1)
    logs = each(shared - _log_choose(n_rows + counts, n_strangest))
    for part in (rows, each(n_rows) - rows, items, each(counts) - items):
        logs -= gammaln(part + 1)
    return np.add.reduceat(np.exp(logs), starts)


def _log_choose(n: Array, k: Array) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _most_intruders(labels: list[int], sizes: Array, upper: Array, level: float) -> Array:
    """Bound, for each cut of each label, how many items of other classes lie inside it."""
    laws = []
    for label in labels:
        is_other = np.arange(len(sizes)) != label
        cuts = _cuts(sizes[is_other].min())
        rows_left = sizes[is_other, None] - cuts + 1
        stop_chances = (rows_left / (upper[is_other, None] + rows_left)).min(axis=0)
        laws.append([np.full(len(cuts), level / len(cuts)), cuts, stop_chances])
    levels, n_stops, stop_chances = np.hstack(laws)
    intruders, can_intrude = np.zeros(len(levels), dtype=np.int64), stop_chances < 1
    intruders[can_intrude] = nbinom.isf(
        levels[can_intrude], n_stops[can_intrude], stop_chances[can_intrude]
    )
    return intruders
