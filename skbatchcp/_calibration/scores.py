"""Conformity scores, larger meaning stranger.

Only the order of scores matters. Both built-in scores are the usual ones minus 1, which
keeps apart the tiny probabilities that `1 - p` would round together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._utils.arrays import Array, in_chunks
from .._utils.constants import PROBABILITY_TOLERANCES
from .._utils.storage import Stored, stored

ConformityScore: TypeAlias = str | Callable[[Array], Any]

SCORE_NAMES = ("lac", "aps")


@stored
@dataclass(eq=False)
class ScoredRows(Stored):
    """Probabilities and their scores. LAC scores are derived, not stored.

    A model's output varies in its last bits from call to call, so probabilities within
    the relative `tolerance` are ties. So are the built-in scores, which inherit that error.
    """

    proba: Array
    stored_scores: Array | None = None
    tolerance: float = PROBABILITY_TOLERANCES[8]
    is_users_score: bool = False

    @classmethod
    def of(cls, given: Array, score: ConformityScore, tolerance: float = 0) -> "ScoredRows":
        """Score probabilities. The tolerance is by default that of their precision."""
        proba = given.astype(float, copy=False)
        tolerance = tolerance or _tolerance(given)
        if callable(score):
            scores = _checked_scores(score(proba.copy()), proba.shape)
            return cls(proba, scores, tolerance, is_users_score=True)
        if score == "aps":
            scores = in_chunks(lambda rows: _aps(proba[rows], tolerance), *proba.shape)
            return cls(proba, scores, tolerance)
        return cls(proba, None, tolerance)

    def scores(self, index: Any = ...) -> Array:
        """Return the scores at a NumPy index."""
        if self.stored_scores is None:
            return -self.proba[index]
        return self.stored_scores[index]

    def take(self, rows: Array | slice) -> "ScoredRows":
        scores = None if self.stored_scores is None else self.stored_scores[rows]
        return ScoredRows(self.proba[rows], scores, self.tolerance, self.is_users_score)

    def __len__(self) -> int:
        return len(self.proba)


def _tolerance(proba: Array) -> float:
    """Go by the type, but see through single precision that was converted to double."""
    n_bytes, sample = proba.itemsize, proba[:100, :100]
    is_single = n_bytes == 8 and (sample.astype(np.float32) == sample).all()
    # Numbers as round as 0.75 are exact, whatever they fit in.
    if is_single and (sample.astype(np.float16) != sample).any():
        n_bytes = 4
    return PROBABILITY_TOLERANCES[n_bytes]


def _aps(proba: Array, tolerance: float) -> Array:
    """Minus the mass of the clearly less probable labels, so that ties score alike."""
    order = np.argsort(proba, axis=1)
    rising = np.take_along_axis(proba, order, axis=1)
    mass_before = np.zeros_like(rising)
    np.cumsum(rising[:, :-1], axis=1, out=mass_before[:, 1:])
    opens_tie = np.diff(rising, axis=1, prepend=-1) > tolerance * np.abs(rising)
    first_of_tie = np.maximum.accumulate(opens_tie * np.arange(proba.shape[1]), axis=1)
    scores = np.empty_like(proba)
    mass_below = np.take_along_axis(mass_before, first_of_tie, axis=1)
    np.put_along_axis(scores, order, -mass_below, axis=1)
    return scores


def _checked_scores(returned: Any, shape: tuple[int, ...]) -> Array:
    scores = np.array(returned, dtype=float)
    if scores.shape != shape:
        raise ValueError(
            f"conformity_score returned shape {scores.shape} for probabilities of "
            f"shape {shape}. Return one score for each row and class."
        )
    if np.isnan(scores).any():
        raise ValueError(
            "conformity_score returned NaN. Return a number for every probability, "
            "0 and 1 included; infinite scores are allowed."
        )
    return scores
