"""Detection of a bag whose scores differ in form from those of the calibration.

A change in the scale or the precision of the scores, or in the number of candidates (the
*depth*), moves every confidence and can void the guarantee. The drift test needs 30 codes
to detect that. This check counts the codes of a few simple kinds, so it works on a single
code.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import hypergeom

from .._utils.arrays import Array, spread_rows
from .._utils.constants import MOST_READ_PROBABILITY, READING_TOLERANCE
from .._utils.exact import raised_for_ties
from .._utils.storage import Stored, stored
from .._utils.words import names_text

_LEVEL = 1e-5
_RARE_SHARE = 0.01
_LEAST_CODES = 30
_MAX_TEXTS_CHECKED = 20_000
_MAX_MATRICES_CHECKED = 500
_FRAMES_CHECKED = 8
_COLUMNS_CHECKED = 64
_SCALE = "Give the scores on the scale of the calibration, or calibrate again."
_DEPTH = "Give as many candidates as in calibration, or calibrate again."
_PRECISION = "Keep the full precision on both sides, or round both alike."

#: The number of codes that were looked at, and how many of them are of each kind.
Tally = tuple[int, Sequence[int]]


class Kind(NamedTuple):
    """A property that the codes of a bag should have as often as those of calibration."""

    description: str
    hint: str
    #: Whether honest codes can have it even if no calibration code did. If not, one such
    #: code is evidence enough. If so, only Fisher's exact test can tell.
    occurs_by_chance: bool = False
    #: Fewer codes of this kind are ignored.
    least_count: int = 1


# Stored readers keep their counts in this order, so add new kinds at the end.
_KINDS_OF_TEXTS = [
    Kind("a negative best score", _SCALE),
    Kind("a best score between 0 and 1", _SCALE),
    Kind("a best score between 1 and 100", _SCALE),
    Kind("a best score above 100", _SCALE),
    Kind("a score above every calibration score", _SCALE, occurs_by_chance=True),
    Kind("a best score below every calibration score", _SCALE, occurs_by_chance=True),
    Kind("a single candidate", _DEPTH),
    Kind("fewer candidates than is usual in calibration", _DEPTH),
    Kind("more candidates than is usual in calibration", _DEPTH),
    Kind("a score in half precision", _PRECISION),
    # A few hand-entered scores do not indicate rounding.
    Kind("a score with at most three decimals", _PRECISION, True, least_count=10),
    Kind("a score that is not rounded", _PRECISION),
]
# Logits, probabilities and their logarithms all give the same readings, so they may be
# mixed. Multiples of probabilities would be mistaken for logits.
_KINDS_OF_FRAMES = [
    Kind("frames that look like percentages or other multiples of probabilities", _SCALE),
    Kind("frames of logits or of plain probabilities", _SCALE),
    Kind("frames in half precision", _PRECISION),
    Kind("frames with at most three decimals", _PRECISION),
    Kind("frames that are not rounded", _PRECISION),
]


@stored
@dataclass(frozen=True)
class Layout(Stored):
    """What the texts and scores of the calibration looked like, in a few numbers."""

    #: The names of its columns, if it was a table that named them.
    names: tuple[Any, ...] | None
    lowest: float
    highest: float
    usual_depth: int
    n_entries: int
    #: The number of entries of each of `_KINDS_OF_TEXTS`.
    counts: tuple[int, ...] = ()

    @classmethod
    def of(cls, names: Any, scores: Array, depths: Array) -> "Layout":
        """`scores` and `depths` have each non-empty entry's best score and its length."""
        ends = float(scores.min(initial=np.inf)), float(scores.max(initial=-np.inf))
        usual_depth = int(np.bincount(depths, minlength=1).argmax())
        n_entries, counts = cls(names, *ends, usual_depth, 0)._tally(scores, depths)
        return cls(names, *ends, usual_depth, n_entries, tuple(counts))

    def doubts(self, names: Any, scores: Array, depths: Array) -> list[str]:
        """Return how a bag differs from the calibration input."""
        doubts = []
        if names is not None and self.names is not None and names != self.names:
            doubts.append(
                f"The bag's columns are not those of the calibration. They are "
                f"{names_text(names)}, and those were {names_text(self.names)}. Columns "
                "are read by position, so select the same two, or rename them."
            )
        before, now = (self.n_entries, self.counts), self._tally(scores, depths)
        return doubts + _first_difference(_KINDS_OF_TEXTS, before, now)

    def _tally(self, scores: Array, depths: Array) -> Tally:
        """Count the entries of each kind, from their (n,) best scores and depths."""
        scores = spread_rows(scores, _MAX_TEXTS_CHECKED)
        depths = spread_rows(depths, _MAX_TEXTS_CHECKED)
        above_one = MOST_READ_PROBABILITY
        kinds = [
            scores < 0,
            (scores > 0) & (scores <= above_one),
            (scores > above_one) & (scores <= 100 * above_one),
            scores > 100 * above_one,
            raised_for_ties(scores, -READING_TOLERANCE) > self.highest,
            raised_for_ties(scores, READING_TOLERANCE) < self.lowest,
            depths == 1,
            depths < self.usual_depth,
            depths > self.usual_depth,
            *_precisions(scores[:, None]),
        ]
        return len(scores), np.sum(kinds, axis=1).tolist()


@stored
@dataclass(frozen=True)
class FrameLayout(Stored):
    """The same for the frames of a CTC model."""

    n_entries: int
    #: The number of codes of each of `_KINDS_OF_FRAMES`.
    counts: tuple[int, ...]

    @classmethod
    def of(cls, matrices: list[Array]) -> "FrameLayout":
        """Describe a sample of the (frames, K) matrices by their first frames."""
        sample = matrices[:: -(-len(matrices) // _MAX_MATRICES_CHECKED) or 1]
        heads = [matrix[:_FRAMES_CHECKED] for matrix in sample if len(matrix) > 1]
        heads = [head for head in heads if head.max() < np.inf]  # This excludes NaN too.
        is_multiple = np.array(list(map(_are_multiples, heads)), dtype=bool)
        cells = np.zeros((len(heads), _FRAMES_CHECKED * _COLUMNS_CHECKED))
        for row, head in zip(cells, heads, strict=True):
            values = head[:, :_COLUMNS_CHECKED].ravel()
            row[: len(values)] = values
        cells[cells < -1e4] = 0  # Masks and padding say nothing about the precision.
        kinds = [is_multiple, ~is_multiple, *_precisions(cells)]
        return cls(len(heads), tuple(np.sum(kinds, axis=1).tolist()))

    def doubts(self, matrices: list[Array]) -> list[str]:
        """Return how the frames of a bag differ from those of the calibration."""
        bag = FrameLayout.of(matrices)
        before, now = (self.n_entries, self.counts), (bag.n_entries, bag.counts)
        return _first_difference(_KINDS_OF_FRAMES, before, now)


def _are_multiples(frames: Array) -> bool:
    """Tell whether (frames, K) values look like probabilities times a number above 1."""
    lowest, highest = frames.min(), frames.max()
    # Some probability is nearly always tiny, which tells them from large positive logits.
    if highest <= MOST_READ_PROBABILITY or not 0 <= lowest < 0.02 * highest:
        return False
    totals = frames.sum(axis=1, dtype=float)
    return bool(totals[totals > 0].min() > 0.9 * totals.max())  # Zeros are padding.


def _precisions(values: Array) -> list[Array]:
    """Tell which rows are in half precision, which have few decimals, and which neither.

    `values` has shape (n, columns), and each of the three results has shape (n,). Numbers
    such as 0, 1 and 0.5 suit any precision, so a row of those is of no kind.
    """
    bounded = values.clip(-1e9, 1e9)
    thousandths, mantissas = bounded * 1000, np.frexp(bounded)[0] * 2**11
    errors = np.abs(thousandths - np.rint(thousandths))
    is_decimal = (errors <= 1e-7 * np.abs(thousandths)).all(axis=1)
    is_half = (mantissas == np.rint(mantissas)).all(axis=1)  # Half precision has 11 bits.
    return [is_half & ~is_decimal, is_decimal & ~is_half, ~is_half & ~is_decimal]


def _first_difference(kinds: list[Kind], before: Tally, now: Tally) -> list[str]:
    """Describe the first kind that is far more common in a bag than in calibration."""
    (n_before, counts_before), (n_now, counts_now) = before, now
    for kind, earlier, count in zip(kinds, counts_before, counts_now, strict=False):
        if _is_more_common(kind, earlier, n_before, count, n_now):
            return [
                "The bag's scores are not laid out like those of the calibration. "
                f"{count:,} of {n_now:,} codes in the bag have {kind.description}, against "
                f"{earlier:,} of {n_before:,} in calibration. {kind.hint}"
            ]
    return []


def _is_more_common(kind: Kind, before: int, n_before: int, count: int, n_now: int) -> bool:
    """Tell whether `count` of `n_now` codes is far above `before` of `n_before`."""
    if count < kind.least_count or not n_before:
        return False
    share, share_before = count / n_now, before / n_before
    # A smaller change in a common kind is drift, which has its own check.
    if share_before > _RARE_SHARE and share - share_before < 0.5:
        return False
    is_new = not before and n_before >= _LEAST_CODES
    if is_new and share > 0.5 and not kind.occurs_by_chance:
        return True
    return bool(hypergeom.sf(count - 1, n_now + n_before, count + before, n_now) < _LEVEL)
