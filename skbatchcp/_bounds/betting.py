"""Betting bounds, which test whole count vectors. The manual has the proof.

Every test gives a lower bound on the total of a set of classes. An upper bound is the
lower bound of the other classes.
"""

import math
from functools import partial

import numpy as np

from .._arrays import Array, distinct_rows, in_chunks, row_keys
from .._constants import BET_BOLDNESS, BET_BOX_SHARE, BET_MAX_ROUNDS, BET_NODES, BET_STAKES
from .._pvalues.calibration import Calibration
from .._pvalues.scores import ScoredRows
from .evidence import Evidence
from .linear_totals import total_range
from .rank import rank_box
from .targets import Ends, Targets, tightened


def betting_bounds(
    calibration: Calibration,
    batch: ScoredRows,
    alpha: float,
    targets: Targets,
    mask: Array | None,
) -> Ends | None:
    """Return lower and upper bounds, or None if every count vector is rejected."""
    n_items, every_class = len(batch), Targets(targets.n_classes)
    box = rank_box(calibration, batch, BET_BOX_SHARE * alpha, every_class, mask)
    sets = tested_sets(targets)
    if box is None or not len(sets) or (box[0] == box[1]).all():
        return box and targets.added_up(box, n_items)
    make = partial(Evidence, calibration, sets)
    evidence = calibration.cache.get(("bets", sets.tobytes()), make)
    sums = evidence.gauge_sums(batch, calibration.tolerance(batch))
    delta = (1 - BET_BOX_SHARE) * alpha / len(sets)
    if (shaved := Shaving(evidence, sums, delta, n_items).of(box)) is None:
        return None
    box, least = shaved
    lower, upper = targets.added_up(box, n_items)
    least_of = dict(zip(row_keys(sets).tolist(), least.tolist(), strict=True))
    for target, inside in enumerate(map(targets.inside, range(len(targets)))):
        lower[target] = max(lower[target], least_of.get(inside.tobytes(), 0))
        upper[target] = min(upper[target], n_items - least_of.get((~inside).tobytes(), 0))
    return None if (lower > upper).any() else (lower, upper)


def tested_sets(targets: Targets) -> Array:
    """Return the distinct sets whose lower bounds give the bounds that were asked for."""
    inside = np.array([targets.inside(target) for target in range(len(targets))])
    inside = inside[~inside.all(axis=1)]
    sides = {"lower": [inside], "upper": [~inside], "both": [inside, ~inside]}
    sets = np.vstack(sides[targets.side])
    return sets[distinct_rows(sets)[0]]


class Shaving:
    """Drops a total only if every hypothesis with it is rejected under its own tuning.

    A hypothesis `h` takes the largest stake whose caps it meets, and at which the variance
    `V(h)` is at most `BET_BOLDNESS * log(1 / delta) / stake ** 2`. The stake 0 rejects
    nothing.
    """

    def __init__(self, evidence: Evidence, sums: Array, delta: float, n_items: int) -> None:
        self._evidence, self._sums, self._n_items = evidence, sums, n_items
        self._goal = -math.log(delta)
        self._regions = evidence.bets.regions(evidence.n_rows, n_items)
        # One more entry stands for the stake above the largest, which nothing can take.
        self._most_variance = np.hstack(
            [1e300, BET_BOLDNESS * self._goal / BET_STAKES[1:] ** 2, -1]
        )

    def of(self, box: Ends) -> tuple[Ends, Array] | None:
        """Return a smaller box and each set's least total, or None if nothing is left."""
        sets, n_items = self._evidence.sets, self._n_items
        tunings = self._tunings_within(box)
        least = Targets(sets.shape[1], sets).added_up(box, n_items)[0]
        is_one, is_all_but_one = sets.sum(axis=1) == 1, (~sets).sum(axis=1) == 1
        for _ in range(BET_MAX_ROUNDS):
            kept = in_chunks(
                partial(self._least_kept, box, least, tunings),
                tunings.shape[1],
                sets.shape[1] * BET_NODES // 4,
            )
            found = np.full(len(sets), np.inf)
            np.minimum.at(found, tunings[1], kept)
            if np.isinf(found).any():
                return None
            has_moved, least = (found > least).any(), found.astype(np.int64)
            lower, upper = box[0].copy(), box[1].copy()
            np.maximum.at(lower, sets[is_one].argmax(axis=1), least[is_one])
            left_out = sets[is_all_but_one].argmin(axis=1)
            np.minimum.at(upper, left_out, n_items - least[is_all_but_one])
            if (smaller := tightened(lower, upper, n_items)) is None:
                return None
            box, tunings = smaller, tunings[:, np.isfinite(kept)]
            if not has_moved:
                break
        return box, least

    def _tunings_within(self, box: Ends) -> Array:
        """Return the prior, set and stake of all that might be used, as three rows."""
        evidence, stakes = self._evidence, np.arange(len(BET_STAKES))

        def stake_of(counts: Array) -> Array:
            loads = counts * (1 + counts / evidence.n_rows)
            variance = (evidence.bets.variances @ loads)[..., None]
            fits = (counts <= evidence.caps).all(axis=3)
            return (fits & (variance <= self._most_variance[:-1])).sum(axis=2)[
                ..., None
            ] - 1

        # The stake falls as any count rises. One more on each side allows for rounding.
        is_used = (stake_of(box[1]) - 1 <= stakes) & (stakes <= stake_of(box[0]) + 1)
        lower, upper = self._regions
        is_used[((lower > box[1]) | (upper < box[0])).any(axis=1)] = False
        return np.array(is_used.nonzero())

    def _least_kept(self, box: Ends, least: Array, every: Array, rows: slice) -> Array:
        """For each tuning, bound the total of the hypotheses that use it and survive."""
        tunings = every[:, rows]
        upper = np.minimum(box[1], self._regions[1][tunings[0]])
        upper = np.minimum(upper, self._evidence.caps[tuple(tunings)])
        lower = np.maximum(box[0], self._regions[0][tunings[0]])
        is_possible, lower = (lower <= upper).all(axis=1), np.minimum(lower, upper)
        starts, ends = self._totals_using(tunings, (lower, upper), least[tunings[1]])
        used = np.flatnonzero(is_possible & (starts <= ends).any(axis=0))
        first, last = self._totals_surviving(tunings[:, used], (lower[used], upper[used]))
        starts, ends = np.maximum(starts[:, used], first), np.minimum(ends[:, used], last)
        kept = np.full(len(lower), np.inf)
        kept[used] = np.where(starts <= ends, starts, np.inf).min(axis=0)
        return kept

    def _totals_surviving(self, tunings: Array, box: Ends) -> Ends:
        """The evidence is concave in each count, so it lies above its chord."""
        prior, which, stake = tunings
        at_lower, at_upper = self._evidence.class_parts(tuple(tunings), np.array(box))
        room = (
            self._goal - BET_STAKES[stake] * self._sums[prior, which] - at_lower.sum(axis=1)
        )
        slopes = (at_upper - at_lower) / np.maximum(box[1] - box[0], 1)
        return total_range(slopes, room, box, self._evidence.sets[which], self._n_items)

    def _totals_using(self, tunings: Array, box: Ends, least: Array) -> Ends:
        """Return two ranges for each tuning, which hold the totals that can use it."""
        evidence, (prior, which, stake), (lower, upper) = self._evidence, tunings, box
        inside, n_rows = evidence.sets[which], evidence.n_rows
        totals = partial(total_range, box=box, inside=inside, n_items=self._n_items)

        # V is convex, so it lies above any tangent and below its chord.
        variances = evidence.bets.variances[prior, which]
        at_lower = (variances * lower * (1 + lower / n_rows)).sum(axis=1)
        point = self._point_with_total(least, box, inside)
        gap = (variances * (point - lower) ** 2 / n_rows).sum(axis=1)
        room = self._most_variance[stake] - at_lower + gap
        first, last = totals(variances * (1 + 2 * point / n_rows), room)

        # The next stake must be out of reach, by its variance or by a cap.
        chord = variances * (1 + (lower + upper) / n_rows)
        next_caps = evidence.caps[prior, which, np.minimum(stake + 1, len(BET_STAKES) - 1)]
        by_variance = totals(-chord, at_lower - self._most_variance[stake + 1])
        starts, ends = np.stack([by_variance, self._totals_past(next_caps, box, inside)], 1)
        return np.maximum(starts, np.maximum(first, least)), np.minimum(ends, last)

    def _point_with_total(self, total: Array, box: Ends, inside: Array) -> Array:
        """Return counts in the box with about this total, where a tangent is close."""
        point, widths = box[0].astype(float), box[1] - box[0]
        for side, wanted in ((inside, total), (~inside, self._n_items - total)):
            share = (wanted - (box[0] * side).sum(axis=1)) / (widths * side).sum(
                axis=1
            ).clip(1)
            point += share.clip(0, 1)[:, None] * widths * side
        return point

    def _totals_past(self, caps: Array, box: Ends, inside: Array) -> Ends:
        """Bound the totals of the counts in the box that pass some cap."""
        extra = np.where(box[1] > caps, np.maximum(caps + 1.0 - box[0], 0), np.inf)
        least_in, least_out = (box[0] * inside).sum(axis=1), (box[0] * ~inside).sum(axis=1)
        start = least_in + np.where(inside, extra, np.inf).min(axis=1)
        end = self._n_items - least_out - np.where(inside, np.inf, extra).min(axis=1)
        return np.where(np.isfinite(end), 0, start), np.where(
            np.isfinite(start), np.inf, end
        )
