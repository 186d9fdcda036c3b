"""Detection of a bag of texts whose scores differ in form from those of the calibration.

A change in the scale or the precision of the scores, or in the number of candidates (the
*depth*), moves every confidence and can void the guarantee. The drift test needs 30 codes
to detect that. This check counts the entries of a few simple kinds, so it works on a single
code.
"""

from dataclasses import dataclass
from typing import Any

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
_MAX_CHECKED = 20_000
_SCALE = "Give the scores on the scale of the calibration, or calibrate again."
_DEPTH = "Give as many candidates as in calibration, or calibrate again."
_PRECISION = "Keep the full precision on both sides, or round both alike."
_DECIMALS = "a score with at most three decimals"
# For each kind of entry: its description, the hint, and how many such entries are needed to
# tell, if calibration had none. None leaves that to Fisher's exact test alone.
_KINDS: list[tuple[str, str, int | None]] = [
    ("a negative best score", _SCALE, 1),
    ("a best score between 0 and 1", _SCALE, 1),
    ("a best score between 1 and 100", _SCALE, 1),
    ("a best score above 100", _SCALE, 1),
    ("a score above every calibration score", _SCALE, None),
    ("a best score below every calibration score", _SCALE, None),
    ("a single candidate", _DEPTH, 1),
    ("fewer candidates than is usual in calibration", _DEPTH, 1),
    ("more candidates than is usual in calibration", _DEPTH, 1),
    ("a score in half precision", _PRECISION, 1),
    (_DECIMALS, _PRECISION, None),
    ("a score that is not rounded", _PRECISION, 1),
]
# A few hand-entered scores do not indicate rounding.
_ROUNDED = [description for description, _, _ in _KINDS].index(_DECIMALS)
_LEAST_ROUNDED = 10


@stored
@dataclass(frozen=True)
class Layout(Stored):
    """What the calibration input looked like, in a few numbers."""

    #: The names of its columns, if it was a table that named them.
    names: tuple[Any, ...] | None
    lowest: float
    highest: float
    usual_depth: int
    n_entries: int
    #: The number of entries of each of `_KINDS`.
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
        n_entries, counts = self._tally(scores, depths)
        for kind, count in enumerate(counts):
            if self._is_unlike(kind, count, n_entries):
                description, hint, _ = _KINDS[kind]
                doubts.append(
                    "The bag's scores are not laid out like those of the calibration. "
                    f"{count:,} of its {n_entries:,} codes have {description}, against "
                    f"{self.counts[kind]:,} of {self.n_entries:,} in calibration. {hint}"
                )
                break
        return doubts

    def _is_unlike(self, kind: int, count: int, n_entries: int) -> bool:
        before, least = self.counts[kind], _KINDS[kind][2]
        if not count or not self.n_entries or (kind == _ROUNDED and count < _LEAST_ROUNDED):
            return False
        share, share_before = count / n_entries, before / self.n_entries
        # A smaller change in a common kind is drift, which has its own check.
        if share_before > _RARE_SHARE and share - share_before < 0.5:
            return False
        if least and not before and share > 0.5 and self.n_entries >= _LEAST_CODES:
            return count >= least
        n_all = n_entries + self.n_entries
        return bool(hypergeom.sf(count - 1, n_all, count + before, n_entries) < _LEVEL)

    def _tally(self, scores: Array, depths: Array) -> tuple[int, list[int]]:
        """Return how many entries were looked at, and how many are of each kind."""
        scores = spread_rows(scores, _MAX_CHECKED)
        depths = spread_rows(depths, _MAX_CHECKED)
        above_one = MOST_READ_PROBABILITY
        bounded = scores.clip(-1e9, 1e9)
        thousandths, mantissas = bounded * 1000, np.frexp(bounded)[0] * 2**11
        errors = np.abs(thousandths - np.rint(thousandths))
        is_decimal = errors <= 1e-7 * np.abs(thousandths)
        is_half = mantissas == np.rint(mantissas)  # Half precision has 11 bits.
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
            is_half & ~is_decimal,
            is_decimal & ~is_half,  # Numbers such as 1 and 0.5 suit any precision.
            ~is_half & ~is_decimal,
        ]
        return len(scores), [int(np.count_nonzero(kind)) for kind in kinds]
