"""Exact bounds from the confusion matrix. doc/theory/confusion_bounds.rst has the proofs.

An item is *flagged* if the model predicts the class. The hypothesis `(h, A)` says that `h`
items belong to the class, and that `A` of those are flagged. Given each class's number of
flags among rows and items together, the number among its rows is hypergeometric.

If `h` is too low, the items have more flags than their classes explain, so the rows seem to
have too few. Rejection need not be monotone in `h`, so the search bounds boxes of
hypotheses.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ..._search.batches import Batches
from ..._utils.arrays import Array, in_chunks
from ..._utils.constants import CONFUSION_SINGLE_SHARE
from ..audit.sample import Audit, Predictions, audit_ends
from ..hypergeometric import SAFETY, Hypergeometric
from ..targets import LowerUpper, Targets
from .method import Request

# Only a model near chance needs this many boxes. With very many rows, each costs more.
_MAX_BOXES = 20_000
_MAX_CELLS = 2e7
_N_PAIRS_TRIED = 100


def confusion_bounds(request: Request, batches: Batches) -> list[LowerUpper | None]:
    if batches.calibration.kind == "class":
        return _of_two_classes(request.targets, batches)
    return batches.each(lambda index: _of_pool(request.targets, batches, index))


def flagged(proba: Array, tolerance: float) -> Array:
    """Tell for (n, 2) probabilities where the second class is clearly the likelier.

    A near tie is never flagged, so rounding errors cannot treat the rows and the items
    differently.
    """
    return proba[:, 1] > proba[:, 0] * (1 + tolerance)


def _of_two_classes(targets: Targets, batches: Batches) -> list[LowerUpper | None]:
    """Bound the counts of two classes from the numbers of flagged rows and items."""
    calibration = batches.calibration
    sizes = batches.sizes.tolist()
    sets = targets.tested_sets()
    if not len(sets) or not calibration.counts.all():
        return [targets.trivial(None, n_items) for n_items in sizes]
    tolerance = calibration.tolerance(batches.rows)
    n_rows = calibration.counts.tolist()
    is_flagged = flagged(calibration.rows.proba, tolerance)
    n_flagged = np.bincount(calibration.labels[is_flagged], minlength=2).tolist()
    delta = float(batches.procedure.alpha) / len(sets)
    distribution = Hypergeometric(max(n_rows) + max(sizes))

    @cache
    def bounds_of(n_items: int, n_items_flagged: int) -> LowerUpper | None:
        flags = Flags(
            n_rows[1], n_flagged[1], n_rows[0], n_flagged[0], n_items, n_items_flagged
        )
        least = [
            least_count(flags if s[1] else flags.swapped(), delta, distribution)
            for s in sets
        ]
        if max(least) > n_items:
            return None
        return targets.from_least(
            sets, np.array(least), targets.trivial(None, n_items), n_items
        )

    in_batches = batches.count_in_each(flagged(batches.rows.proba, tolerance))
    return list(map(bounds_of, sizes, in_batches.tolist()))


def _of_pool(targets: Targets, batches: Batches, index: int) -> LowerUpper | None:
    """Rows and items are exchangeable, so the rows are an audit of both together."""
    calibration = batches.calibration
    pool = np.vstack([calibration.rows.proba, batches[index].proba])
    rows = np.arange(len(calibration.labels))
    audit = Audit(Predictions(targets.n_classes, pool), rows, calibration.labels)
    ends = audit_ends(audit, targets, float(batches.procedure.alpha))
    own = audit.found(targets)
    return ends and (ends[0] - own, ends[1] - own)


@dataclass(frozen=True)
class Flags:
    """How many rows of each class and how many items there are, in all and flagged."""

    n_own: int
    own_flagged: int
    n_other: int
    other_flagged: int
    n_items: int
    items_flagged: int

    def swapped(self) -> "Flags":
        """Return the same for the other class, whose flag is not to be flagged."""
        return Flags(
            self.n_other,
            self.n_other - self.other_flagged,
            self.n_own,
            self.n_own - self.own_flagged,
            self.n_items,
            self.n_items - self.items_flagged,
        )


def least_count(flags: Flags, delta: float, distribution: Hypergeometric) -> int:
    """Return the least `h` for which some `A` survives, or `m + 1` if there is none.

    Boxes are columns of `h0, h1, A0, A1`, with both ends included.
    """
    best = flags.n_items + 1
    boxes = np.array([[0], [flags.n_items], [0], [flags.items_flagged]])
    n_left = min(_MAX_BOXES, _MAX_CELLS / _cells_per_box(flags))
    while (boxes := _possible(flags, boxes, best)).size:
        n_left -= boxes.shape[1]
        if n_left < 0:
            return int(boxes[0].min())  # Nothing lower is left, so this is valid too.
        boxes = boxes[:, survives(flags, boxes, delta, distribution)]
        # On a box of one pair, the bound is that pair's own test.
        is_pair = (boxes[0] == boxes[1]) & (boxes[2] == boxes[3])
        best = int(boxes[0, is_pair].min(initial=best))
        boxes = boxes[:, ~is_pair]
        # A pair that survives makes all the boxes above it irrelevant.
        pairs = _some_pairs(flags, boxes)
        best = int(pairs[0, survives(flags, pairs, delta, distribution)].min(initial=best))
        boxes = _halved(boxes)
    return best


def survives(
    flags: Flags, boxes: Array, delta: float, distribution: Hypergeometric
) -> Array:
    """Tell which of the (4, N) boxes may have a hypothesis that passes all three tests."""
    single = CONFUSION_SINGLE_SHARE * delta
    levels = SAFETY * np.array([single, single, delta - 2 * single])

    def of_some(columns: slice) -> Array:
        return (tails(flags, boxes[:, columns], single, distribution) > levels).all(axis=1)

    if not boxes.size:
        return np.zeros(0, dtype=bool)
    return in_chunks(of_some, boxes.shape[1], _cells_per_box(flags))


def tails(flags: Flags, boxes: Array, level: float, distribution: Hypergeometric) -> Array:
    """Bound the three p-values over each of the (4, N) boxes, in shape (N, 3).

    They are the probabilities of so few flags in the class, in the other class, and in
    both.
    """
    h0, h1, flagged_0, flagged_1 = boxes
    # Each class's rows get fewest flags where it has most items and fewest flagged ones.
    own, own_pmf = distribution.around_mean(
        flags.n_own + h1, flags.own_flagged + flagged_0, flags.n_own, level
    )
    other, other_pmf = distribution.around_mean(
        flags.n_other + flags.n_items - h0,
        flags.other_flagged + flags.items_flagged - flagged_1,
        flags.n_other,
        level,
    )
    at_most = np.zeros((len(other), other.shape[1] + 1))
    other_pmf.cumsum(axis=1, out=at_most[:, 1:])

    def other_at_most(counts: Array) -> Array:
        places = (counts - other[:, :1] + 1).clip(0, other.shape[1]).astype(np.int64)
        return np.take_along_axis(at_most, places, axis=1)

    # A flag of the class weighs more as h rises. So the joint event is largest with the
    # highest h where its rows have fewer flags than were seen, and else with the lowest.
    shortfall = flags.own_flagged - own
    h = np.where(shortfall >= 0, h1[:, None], h0[:, None])
    allowed = flags.other_flagged + _in_other_flags(flags, h, shortfall)
    return np.column_stack(
        [
            (own_pmf * (shortfall >= 0)).sum(axis=1),
            other_at_most(np.full((len(other), 1), flags.other_flagged)),
            (own_pmf * other_at_most(allowed)).sum(axis=1),
        ]
    )


def _in_other_flags(flags: Flags, h: Array, n_flags: Array) -> Array:
    """Return `floor(n_flags * w1 / w0)` in integer arithmetic.

    In floating point, the observed outcome could be rounded out of its own tail.
    """
    largest = (flags.n_own + flags.n_other + flags.n_items) * flags.n_own * flags.n_other
    if 4 * largest >= 2**63:
        h = h.astype(object)
    numerators = flags.n_other * (flags.n_own + h) * n_flags
    return numerators // (flags.n_own * (flags.n_other + flags.n_items - h))


def _possible(flags: Flags, boxes: Array, best: int) -> Array:
    """Shrink (4, N) boxes to the feasible pairs whose `h` is below `best`."""
    n_unflagged = flags.n_items - flags.items_flagged
    h0 = np.maximum(boxes[0], boxes[2])
    h1 = np.minimum(np.minimum(boxes[1], best - 1), boxes[3] + n_unflagged)
    flagged_0 = np.maximum(boxes[2], h0 - n_unflagged)
    flagged_1 = np.minimum(boxes[3], h1)
    boxes = np.array([h0, h1, flagged_0, flagged_1])
    return boxes[:, (h0 <= h1) & (flagged_0 <= flagged_1)]


def _some_pairs(flags: Flags, boxes: Array) -> Array:
    """Return the middles of some boxes, spread over their values of `h`."""
    stride = -(-boxes.shape[1] // _N_PAIRS_TRIED) or 1
    some = boxes[:, boxes[0].argsort(kind="stable")[::stride]]
    h = (some[0] + some[1]) // 2
    n_unflagged = flags.n_items - flags.items_flagged
    flagged = np.clip((some[2] + some[3]) // 2, h - n_unflagged, h)
    return np.array([h, h, flagged, flagged])


def _halved(boxes: Array) -> Array:
    """Cut each box across its longer side."""
    columns = np.arange(boxes.shape[1])
    side = np.where(boxes[1] - boxes[0] >= boxes[3] - boxes[2], 0, 2)
    middle = (boxes[side, columns] + boxes[side + 1, columns]) // 2
    low = boxes.copy()
    high = boxes.copy()
    low[side + 1, columns] = middle
    high[side, columns] = middle + 1
    return np.hstack([low, high])


def _cells_per_box(flags: Flags) -> int:
    """About how many values the two windows hold."""
    return sum(
        int(7 * min(n, flags.n_items) ** 0.5) + 30 for n in (flags.n_own, flags.n_other)
    )
