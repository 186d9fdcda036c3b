"""Buehler's lower confidence bound on the number of items in a set of classes.

The batch is split into two strata, and the hypothesis `(M0, M1)` says how many items of the
set each one has. A hypothesis *passes* if outcomes that rank at least as high as the
observed one have a probability above `delta`. The bound is the lowest `M0 + M1` that
passes.

That probability increases with both numbers, which allows a branch-and-bound search over
cells of hypotheses. If any hypothesis in a cell passes, so does its top corner, and none
has a lower total than its bottom corner.
"""

import heapq
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaincinv

from ..._utils.arrays import Array
from ..hypergeometric import SAFETY, Hypergeometric, window

# A box is cut into this many cells a side, and this many rows of cells make a smaller box.
_N_CELLS = 64
_ROWS_PER_BOX = 12
_N_KNOTS = 300
# Cells are refined until they cost at most this share of the distance to the estimate.
_TOLERANCE = 0.015
# The limit on the probabilities that one bound may compute is about a second's work. The
# work of a round is proportional to the number of labels, so larger audits get more.
_LEAST_TERMS = 1.2e8
_TERMS_PER_LABEL = 1200
_MAX_TERMS = 1.2e9


@dataclass(frozen=True)
class Stratum:
    """Of `size` items, `n_audited` were audited, and `n_found` of those are in the set."""

    size: int
    n_audited: int
    n_found: int
    #: The audited items that have no label. They count as outside the set.
    n_blank: int = 0

    @property
    def estimate(self) -> float:
        """The number of its items in the set, or 0 without a sample."""
        return self.size * self.n_found / max(self.n_audited, 1)


def least_total(
    strata: tuple[Stratum, Stratum], delta: float, distribution: Hypergeometric
) -> int:
    """Return a lower confidence bound on the total, at error level `delta`."""
    search = _Search(strata, delta, distribution)
    # The sample itself shows some of a stratum's items to be inside, and some outside.
    ranges = [(s.n_found, s.size - s.n_audited + s.n_found + s.n_blank) for s in strata]
    boxes = [_Box(ranges[0][0] + ranges[1][0], *ranges)]
    while boxes and not search.is_done(boxes[0].least):
        for smaller in search.refine(heapq.heappop(boxes)):
            heapq.heappush(boxes, smaller)
    return min([search.best, *(box.least for box in boxes)])


def ranking(stratum: Stratum, delta: float) -> tuple[Array, Array]:
    """Return an estimate and its squared margin for each possible number of items found.

    Both have shape (n_audited + 1,). Outcomes are ranked by an approximate lower bound,
    which is the sum of the estimates minus the square root of the sum of the squared
    margins. It increases with each number found, as a margin never increases by more than
    its estimate.
    """
    n_audited = max(stratum.n_audited, 1)
    found = np.arange(stratum.n_audited + 1)
    shares = found / n_audited
    knots = found
    if len(found) > 4 * _N_KNOTS:  # The quantiles are slow, and bend only near both ends.
        knots = np.unique(
            np.rint(n_audited * np.sin(np.linspace(0, np.pi / 2, _N_KNOTS)) ** 2)
        )
    lowest = betaincinv(knots + 0.5, stratum.n_audited - knots + 0.5, delta)
    # Far out in the tail SciPy gives NaN, or quantiles out of order. The search needs them
    # to rise, and any values that do are valid.
    lowest = np.interp(found, knots, np.fmax(lowest, 0))
    lowest = np.maximum.accumulate(np.fmin(lowest, shares))
    margins = stratum.size * (shares - lowest)
    unseen_share = 1 - stratum.n_audited / max(stratum.size, 1)
    return stratum.size * shares, margins**2 * unseen_share


def staircase(strata: tuple[Stratum, Stratum], delta: float) -> Array:
    """Return the boundary of the outcomes that rank at least as high as the observed one.

    For each number found in the first stratum, this is the least number in the second that
    reaches that rank. The shape is (strata[0].n_audited + 1,).
    """
    (estimates_0, squares_0), (estimates_1, squares_1) = (ranking(s, delta) for s in strata)

    def rank(x0: Array | int, x1: Array | int) -> Array:
        return estimates_0[x0] + estimates_1[x1] - np.sqrt(squares_0[x0] + squares_1[x1])

    # Near ties count as high.
    slack = 1e-10 * (strata[0].size + strata[1].size)
    observed = rank(strata[0].n_found, strata[1].n_found) - slack
    x0 = np.arange(len(estimates_0))
    low = np.zeros(len(x0), dtype=np.int64)
    high = np.full(len(x0), len(estimates_1))
    while (is_open := low < high).any():
        middle = (low + high) // 2
        is_high = rank(x0, middle.clip(max=len(estimates_1) - 1)) >= observed
        high = np.where(is_open & is_high, middle, high)
        low = np.where(is_open & ~is_high, middle + 1, low)
    return np.minimum.accumulate(low)


@dataclass(order=True)
class _Box:
    """Ranges of `M0` and of `M1`. No hypothesis in it with a total under `least` passes."""

    least: int
    first: tuple[int, int]
    second: tuple[int, int]


class _Search:
    """Branch and bound, in which one matrix product tests all the cells of a box."""

    def __init__(
        self, strata: tuple[Stratum, Stratum], delta: float, distribution: Hypergeometric
    ) -> None:
        self._strata = strata
        self._delta = delta
        self._law = distribution
        self._staircase = staircase(strata, delta)
        n_labels = sum(stratum.n_audited for stratum in strata)
        self._terms_left = np.clip(_TERMS_PER_LABEL * n_labels, _LEAST_TERMS, _MAX_TERMS)
        self._estimate = strata[0].estimate + strata[1].estimate
        #: The least total that is known to pass. Starting from the estimate saves work, and
        #: keeps the bounds from crossing; it can only lower the bound.
        self.best = max(math.floor(self._estimate), sum(s.n_found for s in strata))

    def is_done(self, least: int) -> bool:
        """Stopping early is valid, as the answer is then the least total that is left."""
        return least >= self.best - self._tolerance or self._terms_left < 0

    @property
    def _tolerance(self) -> int:
        return int(_TOLERANCE * max(self._estimate - self.best, 0))

    @property
    def _finest(self) -> int:
        """Two cells of this width stay within the tolerance, so finer ones are wasted."""
        return max(1, self._tolerance // 2)

    def refine(self, box: _Box) -> list[_Box]:
        """Test a box's cells, and return boxes around those that might beat the best."""
        # Totals from the best on are of no interest.
        bottoms_0, tops_0 = _cells(
            box.first[0], min(box.first[1], self.best - box.second[0]), self._finest
        )
        bottoms_1, tops_1 = _cells(
            box.second[0], min(box.second[1], self.best - box.first[0]), self._finest
        )
        if not len(tops_0) or not len(tops_1):
            return []
        passes = self._tails(tops_0, tops_1) > SAFETY * self._delta
        rows = np.flatnonzero(passes.any(axis=1))
        columns = passes[rows].argmax(axis=1)
        self.best = int((tops_0[rows] + tops_1[columns]).min(initial=self.best))
        least = bottoms_0[rows] + bottoms_1[columns]
        boxes = []
        for run in _runs(rows, least < self.best):
            first = int(bottoms_0[rows[run[0]]]), int(tops_0[rows[run[-1]]])
            second = int(bottoms_1[columns[run]].min()), box.second[1]
            boxes.append(_Box(max(box.least, int(least[run].min())), first, second))
        return boxes

    def _tails(self, totals_0: Array, totals_1: Array) -> Array:
        """Return the probability of a high rank for each pair of totals.

        The totals have shapes (a,) and (b,), and the result has shape (a, b).
        """
        start_0, pmf_0 = self._pmf(self._strata[0], totals_0)
        start_1, pmf_1 = self._pmf(self._strata[1], totals_1)
        at_least = np.zeros((len(totals_1), pmf_1.shape[1] + 1))
        at_least[:, :-1] = pmf_1[:, ::-1].cumsum(axis=1)[:, ::-1]
        needed = self._staircase[start_0 : start_0 + pmf_0.shape[1]] - start_1
        return pmf_0 @ at_least.take(needed, axis=1, mode="clip").T

    def _pmf(self, stratum: Stratum, totals: Array) -> tuple[int, Array]:
        """Return the lowest plausible number found, and probabilities from it.

        The probabilities have shape (totals, width).
        """
        first, last = window(stratum.size, totals, stratum.n_audited, self._delta)
        start = int(first.min())
        width = int(last.max()) - start + 1
        self._terms_left -= width * len(totals)
        return start, self._law.pmf(start, width, stratum.size, totals, stratum.n_audited)


def _cells(first: int, last: int, finest: int) -> tuple[Array, Array]:
    """Cover a range with cells, and return the first and the last number of each."""
    n_values = max(last - first + 1, 0)
    n_cells = min(_N_CELLS, -(-n_values // finest))
    edges = first + np.arange(n_cells + 1) * n_values // max(n_cells, 1)
    return edges[:-1], edges[1:] - 1


def _runs(rows: Array, is_live: Array) -> list[Array]:
    """Split the positions of the live rows into groups of rows that are close together."""
    places = np.flatnonzero(is_live)
    if not len(places):
        return []
    groups = (rows[places] - rows[places[0]]) // _ROWS_PER_BOX
    return np.split(places, np.flatnonzero(np.diff(groups)) + 1)
