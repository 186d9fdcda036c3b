"""Rank bounds, which test the counts directly. doc/theory/rank_bounds.rst has the proof.

A *cut* is a fixed order statistic of the calibration scores. The tests compare the number
of items on one side of a cut with the number that a given count would produce.
"""

from functools import partial

import numpy as np
from scipy.special import gammaln
from scipy.stats import nbinom

from ..._calibration.pvalues import Calibration
from ..._search.batches import Batches
from ..._utils.arrays import Array, distinct_rows, in_chunks
from ..._utils.constants import RANK_CUTS_PER_MILLE
from ..targets import Boxes, LowerUpper, Targets, trivial_box
from .method import Request

# Tail probabilities have rounding errors, so a near tie with the level keeps the count.
_SAFETY = 1 - 1e-7


def rank_bounds(request: Request, batches: Batches) -> list[LowerUpper | None]:
    targets = request.targets
    tested = targets if targets.is_chosen_before else Targets(targets.n_classes)
    alpha = float(batches.procedure.alpha)
    return rank_boxes(batches, alpha, tested, request.restriction.mask).totals(targets)


def rank_boxes(
    batches: Batches, alpha: float, targets: Targets, mask: Array | None
) -> Boxes:
    """Bound the count of every class in every batch, with alpha shared among `targets`.

    `mask` has shape (m, K), with the labels that known items allow. It tightens the
    conclusions, but never changes what is tested.
    """
    calibration = batches.calibration
    n_classes = calibration.n_classes
    tests_upper, tests_lower = _needed_tests(targets)
    n_tests = 2 if n_classes == 1 else max(1, tests_upper.sum() + tests_lower.sum())
    level = _SAFETY * alpha / n_tests
    trivial = [trivial_box(mask, size, n_classes) for size in batches.sizes.tolist()]
    lower, upper = np.array(trivial).swapaxes(0, 1)
    is_empty = np.zeros(len(batches), dtype=bool)
    if (lower == upper).all():
        return Boxes(lower, upper, batches.sizes, is_empty)
    n_inside, n_beyond = _count_at_cuts(batches, tests_upper, tests_lower, mask)
    if n_inside:
        upper = _upper_bounds(n_inside, calibration.counts, upper, level)
    if n_beyond:
        labels = list(n_beyond)
        n_own = np.hstack(list(n_beyond.values()))
        n_own = n_own - _most_from_other_classes(labels, calibration.counts, upper, level)
        n_cuts = np.array([counts.shape[1] for counts in n_beyond.values()])
        best = np.maximum.reduceat(n_own, n_cuts.cumsum() - n_cuts, axis=1)
        lower[:, labels] = np.maximum(lower[:, labels], best)
    return Boxes(lower, upper, batches.sizes, is_empty).tightened()


def _count_at_cuts(
    batches: Batches, tests_upper: Array, tests_lower: Array, mask: Array | None
) -> tuple[dict[int, Array], dict[int, Array]]:
    """For each label, count the items inside its own cuts, and beyond its rivals' cuts.

    The counts have the axes (batch, cut). Near ties count as inside an upper bound's cut,
    and as outside a lower bound's.
    """
    calibration = batches.calibration
    rows = batches.rows
    is_known = None if mask is None else mask.sum(axis=1) == 1
    n_inside = {}
    n_beyond = {}
    for label in np.flatnonzero(tests_upper | tests_lower).tolist():
        scores = np.ascontiguousarray(rows.scores((slice(None), label)))
        own, rivals = calibration.cache.get(
            ("rank cuts", label), partial(_cut_scores, calibration, label)
        )
        if tests_upper[label] and len(own):
            # An item that is known to be of another class is inside no cut.
            candidates = (
                scores if mask is None else np.where(mask[:, label], scores, np.nan)
            )
            marks = calibration.moved(own, rows, +1)
            counts = [batches.count_in_each(candidates <= mark) for mark in marks]
            n_inside[label] = np.array(counts).T
        if tests_lower[label] and len(rivals):
            marks = calibration.moved(rivals, rows, -1)
            counts = [batches.count_in_each(scores < mark) for mark in marks]
            n_beyond[label] = np.array(counts).T
            if mask is not None:  # Known items of the class add to those beyond the cut.
                known = scores[is_known & mask[:, label]]
                n_beyond[label] += (known >= marks[:, None]).sum(axis=1)
    return n_inside, n_beyond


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
    """Return the largest count of each class that the tests accept, in shape (batches, K).

    `n_inside` is from `_count_at_cuts`, `sizes` has the (K,) calibration counts, and `most`
    has the upper bounds that hold without a test.
    """
    n_cuts = np.array([counts.shape[1] for counts in n_inside.values()])
    labels = np.repeat([*n_inside], n_cuts)
    levels = level / np.repeat(n_cuts, n_cuts)
    cuts = np.concatenate([_cuts(sizes[label]) for label in n_inside])
    counts = np.hstack([*n_inside.values()]).astype(np.int64)
    if len(most) == 1:
        tests = np.array([counts[0], cuts, sizes[labels]])
        return _largest_passing(labels, tests, levels, most[0])[None]
    # Many batches repeat the same few tests, so each distinct one is solved once.
    _, first, kinds = np.unique([cuts, sizes[labels]], True, True, axis=1)
    keys, test_of = np.unique(counts * len(first) + kinds.ravel(), return_inverse=True)
    distinct_counts, kinds = np.divmod(keys, len(first))
    columns = first[kinds]
    tests = np.array([distinct_counts, cuts[columns], sizes[labels[columns]]])
    limits = np.full(len(keys), most.max())
    largest = _largest_passing(np.arange(len(keys)), tests, levels[columns], limits)
    by_cut = largest[test_of.reshape(counts.shape)]
    by_label = np.minimum.reduceat(by_cut, n_cuts.cumsum() - n_cuts, axis=1)
    upper = most.copy()
    upper[:, [*n_inside]] = np.minimum(upper[:, [*n_inside]], by_label)
    return upper


def _largest_passing(owners: Array, tests: Array, levels: Array, most: Array) -> Array:
    """For each owner, return the largest count up to `most` that passes all its tests.

    All owners bisect together. Counts up to `kept` pass, and `upper` is tried first.
    """
    kept = np.zeros_like(most)
    upper = counts = most
    while len(owners):
        rejects = _tails_in_chunks(counts[owners], tests) <= levels
        is_rejected = np.bincount(owners[rejects], minlength=len(most)) > 0
        kept = np.where(is_rejected, kept, counts)
        upper = np.where(is_rejected, counts - 1, upper)
        counts = (kept + upper + 1) // 2
        # A cut that passes a count passes the smaller ones too.
        is_open = (rejects == is_rejected[owners]) & (kept < upper)[owners]
        owners = owners[is_open]
        levels = levels[is_open]
        tests = tests[:, is_open]
    return upper


def _tails_in_chunks(counts: Array, tests: Array) -> Array:
    """Compute `_tails` in bounded memory.

    `counts` has shape (N,), and `tests` has shape (3, N), with the other arguments of
    `_tails`.
    """
    # A tail has at most as many terms as its cut.
    cells_each = int(tests[1].max()) // 16
    return in_chunks(lambda at: _tails(counts[at], *tests[:, at]), len(counts), cells_each)


def _tails(counts: Array, n_inside: Array, cuts: Array, n_rows: Array) -> Array:
    """Return the probability that at most `n_inside` of `counts` items are inside a cut.

    All arrays have shape (N,). This is `hypergeom.cdf(cut - 1, n_rows + count, n_rows,
    n_strangest)`. It is summed here because SciPy's version takes time proportional to the
    count.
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
    """Return the logarithms of the binomial coefficients, elementwise."""
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


def _most_from_other_classes(
    labels: list[int], sizes: Array, upper: Array, level: float
) -> Array:
    """Bound, for each cut of each label, how many items of other classes lie inside it.

    `upper` has the shape `(..., K)`, and the result `(..., cuts of all the labels)`.
    """
    cuts_of_labels = []
    proba_of_labels = []
    for label in labels:
        is_other = np.arange(len(sizes)) != label
        cuts = _cuts(sizes[is_other].min())
        rows_left = sizes[is_other, None] - cuts + 1
        proba = rows_left / (upper[..., is_other, None] + rows_left)
        cuts_of_labels.append(cuts)
        proba_of_labels.append(proba.min(axis=-2))
    n_cuts = list(map(len, cuts_of_labels))
    levels, n_stops, stop_proba = np.broadcast_arrays(
        level / np.repeat(n_cuts, n_cuts),
        np.concatenate(cuts_of_labels),
        np.concatenate(proba_of_labels, axis=-1),
    )
    can_intrude = stop_proba < 1
    parameters = np.column_stack([a[can_intrude] for a in (levels, n_stops, stop_proba)])
    first, groups = distinct_rows(parameters)
    intruders = np.zeros(stop_proba.shape, dtype=np.int64)
    intruders[can_intrude] = nbinom.isf(*parameters[first].T)[groups]
    return intruders
