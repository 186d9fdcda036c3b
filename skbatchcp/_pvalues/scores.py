"""Conformity scores, larger meaning stranger.

Only the order of scores matters. Both built-in scores are the usual ones minus 1, which
keeps apart the tiny probabilities that `1 - p` would round together.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._arrays import Array, in_chunks, places_in_runs
from .._storage import Stored, stored

ConformityScore: TypeAlias = str | Callable[[Array], Any]

SCORE_NAMES = ("lac", "aps")


@stored
@dataclass(eq=False)
class ScoredRows(Stored):
    """Probabilities and their scores. LAC scores are derived, not stored."""

    proba: Array
    stored_scores: Array | None = None

    @classmethod
    def of(cls, proba: Array, score: ConformityScore) -> "ScoredRows":
        if callable(score):
            return cls(proba, _checked_scores(score(proba.copy()), proba.shape))
        if score == "aps":
            return cls(proba, in_chunks(lambda rows: _aps(proba[rows]), *proba.shape))
        return cls(proba)

    def scores(self, index: Any = ...) -> Array:
        """Return the scores at a NumPy index."""
        if self.stored_scores is None:
            return -self.proba[index]
        return self.stored_scores[index]

    def take(self, rows: Array) -> "ScoredRows":
        scores = self.stored_scores
        return ScoredRows(self.proba[rows], None if scores is None else scores[rows])

    def __len__(self) -> int:
        return len(self.proba)


def _aps(proba: Array) -> Array:
    """Minus the mass of the strictly less probable labels, so that ties score alike."""
    order = np.argsort(proba, axis=1)
    rising = np.take_along_axis(proba, order, axis=1)
    mass_before = np.zeros_like(rising)
    np.cumsum(rising[:, :-1], axis=1, out=mass_before[:, 1:])
    first_of_tie = np.arange(proba.shape[1]) - places_in_runs(rising)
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
