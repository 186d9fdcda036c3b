"""The supermartingale behind error bounds. doc/theory/error_bounds.rst has the proof.

The errors of calibration rows and items are revealed from the most confident down. A *bet*
gains on each error of an item, and pays a *price* for each error of a calibration row. As
the mean of the bets is unlikely ever to be large, the price limits the items' errors.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._calibration.pools import over_pools
from .._calibration.pvalues import Calibration, ScoredRows
from .._counts.methods.rank import rank_boxes
from .._counts.targets import Targets
from .._search.batches import Batches
from .._utils.arrays import Array, in_chunks, members_of_groups
from .._vector_tests.procedure import Procedure

_N_BETS = 8
# A bet stops for a pool once one error of a row would cost this share of its wealth.
_MOST_STAKE = 0.9
# This share of alpha bounds the number of items in each pool.
_CAPS_SHARE = 0.2
# The bound is monotone, so it may be computed at fewer confidences, and rounded up.
_MAX_CELLS = 4e6
_LEAST_STAGES = 200
# This outweighs the rounding of the sums of logarithms.
_SLACK = 1e-9


def predictions(proba: Array, tolerance: float) -> tuple[Array, Array]:
    """Return each row's first most probable class, with near ties, and its confidence."""
    confidence = in_chunks(lambda rows: proba[rows].max(axis=1), *proba.shape)
    return (proba >= (confidence * (1 - tolerance))[:, None]).argmax(axis=1), confidence


def most_errors(
    procedure: Procedure, batch: ScoredRows, predicted: Array, falling: Array
) -> Array | None:
    """Bound the errors among the first t items for each t, in shape (m,).

    `predicted` has the items' predictions, and `falling` their sorted confidences. The
    result is None if no class counts can explain the batch.
    """
    calibration, n_items = procedure.calibration, len(batch)
    tolerance, n_pools = calibration.tolerance(batch), len(calibration.pool_sizes)
    level, caps = float(procedure.alpha), np.array([n_items])
    if n_pools > 1:
        if (found := _caps(procedure, batch, _CAPS_SHARE * level)) is None:
            return None
        level, caps = (1 - _CAPS_SHARE) * level, found
    # A row whose prediction could change with its last bits counts as an error.
    strict, confidence = predictions(calibration.rows.proba, tolerance / 4)
    lenient, _ = predictions(calibration.rows.proba, 2 * tolerance)
    errors = np.flatnonzero(
        (strict != calibration.labels) | (lenient != calibration.labels)
    )
    errors = errors[np.argsort(-confidence[errors], kind="stable")]
    n_revealed = np.searchsorted(-confidence[errors], -falling * (1 - tolerance), "right")
    bets = Bets(
        calibration.pool_of_class[calibration.labels[errors]],
        calibration.pool_sizes,
        np.bincount(calibration.pool_of_class[predicted], minlength=n_pools),
        caps,
        level,
    )
    stages = _stages(len(errors), n_pools)
    upper = bets.most_errors(stages, bets.least_budget())[stages.searchsorted(n_revealed)]
    # One more item adds no more than one error, and removes none.
    counts = np.arange(1, n_items + 1)
    upper = np.minimum.accumulate(upper[::-1])[::-1]
    return counts + np.minimum(np.minimum.accumulate(upper - counts), 0)


@dataclass
class Bets:
    """The bets on one batch.

    Attributes
    ----------
    pools : ndarray of shape (n_errors,)
        The pool of each calibration error, from the most confident down.
    n_rows, n_predicted, caps : ndarray of shape (P,)
        Each pool's calibration rows, predicted items, and most true items.
    level : float
        The probability with which the bets may mislead.
    """

    pools: Array
    n_rows: Array
    n_predicted: Array
    caps: Array
    level: float

    def __post_init__(self) -> None:
        self._n_items = int(self.n_predicted.sum())
        # With one pool, the boldest bet is stopped from the start.
        halvings = np.arange(len(self.n_rows) == 1, _N_BETS)
        self.stakes = self.n_rows.sum() / self._n_items / 2.0**halvings
        self._n_left = self.n_rows[self.pools]
        for errors in members_of_groups(self.pools, len(self.n_rows)):
            self._n_left[errors] -= np.arange(len(errors))

    def least_budget(self) -> int:
        """Bound the errors of the whole batch. Each bound gives a tighter one in turn."""
        budget, last = self._n_items, np.array([len(self.pools)])
        while (lower := int(self.most_errors(last, budget)[0])) < budget:
            budget = lower
        return budget

    def most_errors(self, stages: Array, budget: int) -> Array:
        """Bound the items' errors once each of `stages` calibration errors are revealed.

        The whole batch is known to have at most `budget` errors.
        """
        gains = np.log1p(self.stakes)[:, None]
        prices = np.array([self.price(stake, stages, budget) for stake in self.stakes])
        prices = prices * (1 + _SLACK) + _SLACK
        low, high = np.zeros(len(stages), dtype=np.int64), np.full(len(stages), budget)
        while (low < high).any():
            middle = (low + high + 1) // 2
            wealth = np.exp(np.minimum(gains * middle - prices, 700)).mean(axis=0)
            is_possible = wealth < 1 / self.level
            low, high = (
                np.where(is_possible, middle, low),
                np.where(is_possible, high, middle - 1),
            )
        return low

    def price(self, stake: float, stages: Array, budget: int) -> Array:
        """Bound the total price of one bet at each stage, over all possible counts."""
        high = np.minimum(self.caps, self.n_predicted + budget)
        low = np.minimum(self.n_predicted, high)
        cells = (
            stages.searchsorted(np.arange(len(self.pools)), "right") * len(high)
            + self.pools
        )

        def summed(terms: Array | None) -> Array:
            by_stage = np.bincount(cells, terms, len(stages) * len(high))
            return by_stage.reshape(len(stages), -1).cumsum(axis=0)

        def price_at(counts: Array) -> Array:
            shares = np.minimum(stake * counts[self.pools] / self._n_left, _MOST_STAKE)
            return summed(-np.log1p(-shares))

        at_low, at_high = price_at(low), price_at(high)
        is_stopped = stake * high > _MOST_STAKE * (self.n_rows - summed(None))
        if_stopped = at_high + np.log1p(stake) * np.minimum(high, budget)
        # The price is convex in the count, so the budget goes to the steepest chords first.
        slopes = np.where(is_stopped, 0, (at_high - at_low) / np.maximum(high - low, 1))
        order = np.argsort(-slopes, axis=1)
        spent = np.diff(np.minimum((high - low)[order].cumsum(axis=1), budget), prepend=0)
        chords = (spent * np.take_along_axis(slopes, order, axis=1)).sum(axis=1)
        return np.where(is_stopped, if_stopped, at_low).sum(axis=1) + chords


def _stages(n_errors: int, n_pools: int) -> Array:
    """Return the rising numbers of revealed errors at which the bound is computed."""
    n_stages = int(max(_MAX_CELLS / (_N_BETS * n_pools), _LEAST_STAGES))
    # A step matters most where the errors are few, so the steps grow.
    steps = np.linspace(0, 1, min(n_stages, 2 * n_errors + 1)) ** 2
    return np.unique(np.append(np.rint(steps * n_errors).astype(np.int64), n_errors))


def _caps(procedure: Procedure, batch: ScoredRows, level: float) -> Array | None:
    """Return rank bounds on each pool's items, or None if they cannot sum to the batch."""
    calibration = procedure.calibration
    pools, n_pools = calibration.pool_of_class, len(calibration.pool_sizes)

    def pooled(rows: ScoredRows) -> ScoredRows:
        return ScoredRows(over_pools(np.add, rows.proba, pools), None, rows.tolerance)

    by_pool = calibration.cache.get(
        "pools as classes",
        lambda: Calibration(
            pooled(calibration.rows),
            pools[calibration.labels],
            "class",
            np.arange(n_pools),
            0,
        ),
    )
    batches = Batches.of(replace(procedure, calibration=by_pool), pooled(batch))
    boxes = rank_boxes(batches, level, Targets(n_pools, side="upper"), None)
    return None if boxes.is_empty[0] else boxes.upper[0]
