"""The search that turns the evidence of the bets into bounds.

Every bet gives a lower bound on the total of a set of classes. An upper bound is a lower
bound on the other classes. *Shaving* starts from a box of counts, and repeatedly removes
the totals at its edges that the evidence rejects.

A total is removed only if every hypothesis `h` with that total is rejected under its own
tuning. `h` uses the largest stake whose caps it meets, and at which the variance `V(h)` is
at most `BET_BOLDNESS * log(1 / delta) / stake ** 2`. The stake 0 rejects nothing.

There are too many hypotheses to try, but few tunings. For each tuning, both "h uses it" and
"h survives it" imply linear conditions on `h`, and `total_range` gives the totals that can
meet such a condition. The lowest total that any tuning leaves is the new bound. The
conditions are tighter in a smaller box, so the process is repeated.
"""

import math
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from ...._search.batches import Batches
from ...._utils.arrays import Array, in_chunks
from ...._utils.constants import (
    BET_BOLDNESS,
    BET_BOX_SHARE,
    BET_MAX_ROUNDS,
    BET_NODES,
    BET_STAKES,
)
from ...targets import Boxes, LowerUpper, Targets
from ..method import Request
from ..rank import rank_boxes
from .evidence import Evidence


def betting_bounds(request: Request, batches: Batches) -> list[LowerUpper | None]:
    """Start from rank bounds at a share of alpha, and narrow them by betting."""
    targets = request.targets
    alpha = float(batches.procedure.alpha)
    every_class = Targets(targets.n_classes)
    boxes = rank_boxes(
        batches, BET_BOX_SHARE * alpha, every_class, request.restriction.mask
    )
    sets = targets.tested_sets()
    has_width = (boxes.lower < boxes.upper).any(axis=1)
    to_shave = np.flatnonzero(has_width & ~boxes.is_empty)
    least = np.zeros((len(batches), len(sets)), dtype=np.int64)
    if len(sets) and len(to_shave):
        make = partial(Evidence, batches.calibration, sets)
        evidence = batches.tuning(("bets", sets.tobytes()), make)
        tolerance = batches.calibration.tolerance(batches.rows)
        sums = np.zeros((len(batches), *evidence.bets.gauges.shape[:2]))
        for index in to_shave.tolist():
            sums[index] = evidence.gauge_sums(batches[index], tolerance)
        delta = (1 - BET_BOX_SHARE) * alpha / len(sets)
        shaving = Shaving(evidence, sums, delta, boxes)
        shaving.run(to_shave)
        boxes = shaving.boxes
        least = shaving.least
    return _of_targets(targets, boxes, sets, least)


def _of_targets(
    targets: Targets, boxes: Boxes, sets: Array, least: Array
) -> list[LowerUpper | None]:
    """Combine the boxes with the (batches, sets) least totals, for each batch.

    `sets` has shape (sets, K). A batch gets None if its bounds contradict each other.
    """
    lower, upper = targets.added_up((boxes.lower, boxes.upper), boxes.sizes[:, None])
    lower, upper = targets.narrowed((lower, upper), sets, least, boxes.sizes)
    is_empty = boxes.is_empty | (lower > upper).any(axis=1)
    return [None if is_empty[at] else (lower[at], upper[at]) for at in range(len(lower))]


@dataclass
class _Trials:
    """Pairs of a batch and a tuning. A tuning is a prior, a set of classes and a stake."""

    batch: Array
    prior: Array
    set: Array
    stake: Array

    def __len__(self) -> int:
        return len(self.batch)

    def __getitem__(self, rows: Any) -> "_Trials":
        return _Trials(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def tuning(self) -> tuple[Array, Array, Array]:
        """The prior, the set and the stake of each trial, as indices of shape (n,)."""
        return self.prior, self.set, self.stake


class Shaving:
    """Shaves many batches in the same arrays. No batch's answer depends on another's."""

    def __init__(self, evidence: Evidence, sums: Array, delta: float, boxes: Boxes) -> None:
        """`sums` has each batch's sum of each gauge, with the axes (batch, prior, set)."""
        self._evidence = evidence
        self._sums = sums
        self._goal = -math.log(delta)
        self._sizes = boxes.sizes
        #: The box of each batch, and the least total of each of its sets. `run` moves both.
        self.boxes = boxes
        totals = Targets(evidence.sets.shape[1], evidence.sets)
        self.least = totals.added_up((boxes.lower, boxes.upper), boxes.sizes[:, None])[0]
        # For each batch and prior, the box of the hypotheses that use that prior.
        sizes, size_of = np.unique(boxes.sizes, return_inverse=True)
        regions = [evidence.bets.regions(evidence.n_rows, size) for size in sizes.tolist()]
        self._region_lower, self._region_upper = np.array(regions)[size_of].swapaxes(0, 1)
        # One more entry stands for the stake above the largest, which nothing can take.
        self._most_variance = np.hstack(
            [1e300, BET_BOLDNESS * self._goal / BET_STAKES[1:] ** 2, -1]
        )

    def run(self, batches: Array) -> None:
        """Shave these batches, each until its bounds stop moving or nothing is left."""
        trials = _Trials(*np.hstack([self._tunings_within(at) for at in batches.tolist()]))
        for _ in range(BET_MAX_ROUNDS):
            if not len(batches):
                break
            kept = self._least_kept_by_all(trials)
            found = np.full(self.least.shape, np.inf)
            np.minimum.at(found, (trials.batch, trials.set), kept)
            batches = self._advance(batches, found[batches])
            # A tuning that keeps nothing in this box keeps nothing in a smaller one.
            trials = trials[np.isfinite(kept) & np.isin(trials.batch, batches)]

    def _advance(self, batches: Array, found: Array) -> Array:
        """Apply new lower bounds on totals, and return the batches whose bounds moved.

        `found` has shape (batches, sets).
        """
        sets = self._evidence.sets
        is_empty = self.boxes.is_empty.copy()
        has_no_total = np.isinf(found).any(axis=1)
        is_empty[batches[has_no_total]] = True
        batches = batches[~has_no_total]
        least = found[~has_no_total].astype(np.int64)
        has_moved = (least > self.least[batches]).any(axis=1)
        self.least[batches] = least

        # A set of one class bounds it from below, and a set of all the others from above.
        lower = self.boxes.lower.copy()
        upper = self.boxes.upper.copy()
        is_one = sets.sum(axis=1) == 1
        cells = batches[:, None], sets[is_one].argmax(axis=1)
        lower[cells] = np.maximum(lower[cells], least[:, is_one])
        is_all_but_one = (~sets).sum(axis=1) == 1
        cells = batches[:, None], sets[is_all_but_one].argmin(axis=1)
        most = self._sizes[batches, None] - least[:, is_all_but_one]
        upper[cells] = np.minimum(upper[cells], most)
        self.boxes = replace(self.boxes, lower=lower, upper=upper, is_empty=is_empty)
        self.boxes = self.boxes.tightened()
        return batches[has_moved & ~self.boxes.is_empty[batches]]

    def _tunings_within(self, batch: int) -> Array:
        """Return the trials of all the tunings that a batch's box might use, as rows."""
        lower = self.boxes.lower[batch]
        upper = self.boxes.upper[batch]
        # The stake falls as any count rises. One more on each side allows for rounding.
        lowest = self._stake_of(upper) - 1
        highest = self._stake_of(lower) + 1
        stakes = np.arange(len(BET_STAKES))
        is_used = (lowest[..., None] <= stakes) & (stakes <= highest[..., None])
        is_outside = (self._region_lower[batch] > upper) | (
            self._region_upper[batch] < lower
        )
        is_used[is_outside.any(axis=1)] = False
        tunings = np.array(is_used.nonzero())
        return np.vstack([np.full(tunings.shape[1], batch), tunings])

    def _stake_of(self, counts: Array) -> Array:
        """Return the stake that one hypothesis takes under each prior and for each set."""
        evidence = self._evidence
        variance = evidence.bets.variances @ (counts * (1 + counts / evidence.n_rows))
        meets_caps = (counts <= evidence.caps).all(axis=3)
        is_steady = variance[..., None] <= self._most_variance[:-1]
        return (meets_caps & is_steady).sum(axis=2) - 1

    def _least_kept_by_all(self, trials: _Trials) -> Array:
        cells_each = self._evidence.sets.shape[1] * BET_NODES // 4
        return in_chunks(
            lambda rows: self._least_kept(trials[rows]), len(trials), cells_each
        )

    def _least_kept(self, trials: _Trials) -> Array:
        """For each trial, bound the total of the hypotheses that use it and survive."""
        # Cut the batch's box to the hypotheses that have this prior and meet the caps.
        region = trials.batch, trials.prior
        lower = np.maximum(self.boxes.lower[trials.batch], self._region_lower[region])
        upper = np.minimum(self.boxes.upper[trials.batch], self._region_upper[region])
        upper = np.minimum(upper, self._evidence.caps[trials.tuning])
        is_possible = (lower <= upper).all(axis=1)
        lower = np.minimum(lower, upper)
        starts, ends = self._totals_using(trials, (lower, upper))

        # The evidence is expensive, so it is computed only for the tunings in use.
        used = np.flatnonzero(is_possible & (starts <= ends).any(axis=0))
        first, last = self._totals_surviving(trials[used], (lower[used], upper[used]))
        starts = np.maximum(starts[:, used], first)
        ends = np.minimum(ends[:, used], last)
        kept = np.full(len(trials), np.inf)
        kept[used] = np.where(starts <= ends, starts, np.inf).min(axis=0)
        return kept

    def _totals_surviving(self, trials: _Trials, box: LowerUpper) -> LowerUpper:
        """Bound the totals of the hypotheses in each trial's box that are not rejected.

        The evidence is concave in each count, so it lies above its chord. A hypothesis can
        therefore survive only if the chord stays below the goal. The box has shape (trials,
        K).
        """
        lower, upper = box
        at_lower, at_upper = self._evidence.class_parts(trials.tuning, np.array(box))
        sums = self._sums[trials.batch, trials.prior, trials.set]
        room = self._goal - BET_STAKES[trials.stake] * sums - at_lower.sum(axis=1)
        slopes = (at_upper - at_lower) / np.maximum(upper - lower, 1)
        inside = self._evidence.sets[trials.set]
        return total_range(slopes, room, box, inside, self._sizes[trials.batch])

    def _totals_using(self, trials: _Trials, box: LowerUpper) -> LowerUpper:
        """Return two ranges for each trial, which hold the totals that can use its stake.

        The starts and the ends both have the axes (range, trial).
        """
        evidence = self._evidence
        lower, upper = box
        n_rows = evidence.n_rows
        inside = evidence.sets[trials.set]
        sizes = self._sizes[trials.batch]
        least = self.least[trials.batch, trials.set]
        variances = evidence.bets.variances[trials.prior, trials.set]
        at_lower = (variances * lower * (1 + lower / n_rows)).sum(axis=1)

        # V must be low enough for this stake. It is convex, so it lies above any tangent,
        # and the one that matters most touches it near the present bound.
        point = _point_with_total(least, box, inside, sizes)
        tangent = variances * (1 + 2 * point / n_rows)
        gap_at_lower = (variances * (point - lower) ** 2 / n_rows).sum(axis=1)
        room = self._most_variance[trials.stake] - at_lower + gap_at_lower
        first, last = total_range(tangent, room, box, inside, sizes)

        # The next stake must be out of reach, for one of two reasons. Either V is too high
        # for it, and then so is V's chord, or a count is past one of its caps.
        chord = variances * (1 + (lower + upper) / n_rows)
        excess = at_lower - self._most_variance[trials.stake + 1]
        by_variance = total_range(-chord, excess, box, inside, sizes)
        next_stake = np.minimum(trials.stake + 1, len(BET_STAKES) - 1)
        next_caps = evidence.caps[trials.prior, trials.set, next_stake]
        by_caps = _totals_past(next_caps, box, inside, sizes)
        starts, ends = np.stack([by_variance, by_caps], axis=1)
        return np.maximum(starts, np.maximum(first, least)), np.minimum(ends, last)


def _point_with_total(total: Array, box: LowerUpper, inside: Array, sizes: Array) -> Array:
    """Return counts in the box with about this total. Each side moves up in proportion."""
    lower, upper = box
    point = lower.astype(float)
    for side, wanted in ((inside, total), (~inside, sizes - total)):
        widths = (upper - lower) * side
        share = (wanted - (lower * side).sum(axis=1)) / widths.sum(axis=1).clip(1)
        point += share.clip(0, 1)[:, None] * widths
    return point


def _totals_past(caps: Array, box: LowerUpper, inside: Array, sizes: Array) -> LowerUpper:
    """Bound the totals of the counts in the box that pass some cap."""
    lower, upper = box
    # How far each count must rise from its least to pass its cap, if it can.
    rises = np.where(upper > caps, np.maximum(caps + 1.0 - lower, 0), np.inf)
    # A class past its cap forces the total up if it is inside, and down if it is outside.
    start = (lower * inside).sum(axis=1) + np.where(inside, rises, np.inf).min(axis=1)
    end = (
        sizes - (lower * ~inside).sum(axis=1) - np.where(inside, np.inf, rises).min(axis=1)
    )
    # Those are the ranges from `start` up and from `end` down. This one holds both.
    return np.where(np.isfinite(end), 0, start), np.where(np.isfinite(start), np.inf, end)


def total_range(
    slopes: Array, limits: Array, box: LowerUpper, inside: Array, n_items: Array | int
) -> LowerUpper:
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
    lower = np.where(is_solvable, base + least, np.inf)
    return lower, np.where(is_solvable, base + most, -np.inf)


def _first_crossing(knots: Array, excess: Array) -> Array:
    """Return where each row's piecewise linear `excess` first reaches 0, in shape (N,)."""
    rows, after = np.arange(len(knots)), (excess > 0).argmin(axis=1)
    before = np.maximum(after - 1, 0)
    high, drop = excess[rows, before], excess[rows, before] - excess[rows, after]
    share = np.divide(high, drop, out=np.zeros(len(rows)), where=drop > 0)
    return knots[rows, before] + share * (knots[rows, after] - knots[rows, before])
