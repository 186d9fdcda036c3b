"""Conformity scores, and conformal p-values against the calibration rows.

This module implements equation (5) of the paper. Only the order of the scores matters. Both
built-in scores are the usual ones minus 1, which keeps apart the tiny probabilities that
`1 - p` would round to the same value.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._utils.arguments import check_choice
from .._utils.arrays import Array, in_chunks, members_of_groups
from .._utils.cache import Cache
from .._utils.constants import PROBABILITY_TOLERANCES, Stream, generator
from .._utils.storage import Stored, stored
from .pools import over_pools

ConformityScore: TypeAlias = str | Callable[[Array], Any]

SCORE_NAMES = ("lac", "aps")
# Ranks come from a table for batches of up to this many items, if it has so few cells.
_FEW_ITEMS = 30
_MAX_TABULATED = 100_000


@stored
@dataclass(eq=False)
class ScoredRows(Stored):
    """The probabilities of some rows, with their conformity scores.

    Attributes
    ----------
    proba : ndarray of shape (n, K)
        The model's probabilities.
    stored_scores : ndarray of shape (n, K) or None
        The scores, where higher means less conforming. None stands for the LAC score, which
        is `-proba` and needs no storage.
    tolerance : float
        A model's output varies in its last bits from call to call. So probabilities, and
        built-in scores, that agree to this relative tolerance are ties.
    is_users_score : bool
        Whether a user's function computed the scores. Those get no tolerance.
    """

    proba: Array
    stored_scores: Array | None = None
    tolerance: float = PROBABILITY_TOLERANCES[8]
    is_users_score: bool = False

    @classmethod
    def of(cls, given: Array, score: ConformityScore, tolerance: float = 0) -> "ScoredRows":
        """Score (n, K) probabilities. The default tolerance is that of their precision."""
        proba = given.astype(float, copy=False)
        tolerance = tolerance or _tolerance(given)
        if callable(score):
            scores = _checked_scores(score(proba.copy()), proba.shape)
            return cls(proba, scores, tolerance, is_users_score=True)
        if score == "aps":
            scores = in_chunks(lambda rows: _aps(proba[rows], tolerance), *proba.shape)
            return cls(proba, scores, tolerance)
        return cls(proba, None, tolerance)

    @classmethod
    def joined(cls, parts: list["ScoredRows"]) -> "ScoredRows":
        """Concatenate the rows of parts that were scored in the same way."""
        scores = [part.stored_scores for part in parts if part.stored_scores is not None]
        proba = np.concatenate([part.proba for part in parts])
        return replace(
            parts[0], proba=proba, stored_scores=np.vstack(scores) if scores else None
        )

    def scores(self, index: Any = ...) -> Array:
        """Return the scores at a NumPy index."""
        if self.stored_scores is None:
            return -self.proba[index]
        return self.stored_scores[index]

    def take(self, rows: Array | slice) -> "ScoredRows":
        """Select rows by a slice, by row numbers or by an (n,) mask."""
        scores = None if self.stored_scores is None else self.stored_scores[rows]
        return ScoredRows(self.proba[rows], scores, self.tolerance, self.is_users_score)

    def __len__(self) -> int:
        return len(self.proba)


def _tolerance(proba: Array) -> float:
    """Return the tolerance of the dtype, or of single precision that was cast to double."""
    n_bytes, sample = proba.itemsize, proba[:100, :100]
    is_single = n_bytes == 8 and (sample.astype(np.float32) == sample).all()
    # Round numbers such as 0.75 fit in any type, and say nothing about the precision.
    if is_single and (sample.astype(np.float16) != sample).any():
        n_bytes = 4
    return PROBABILITY_TOLERANCES[n_bytes]


def _aps(proba: Array, tolerance: float) -> Array:
    """Return the (n, K) APS scores: minus the total probability of the less likely labels.

    Labels within the tolerance of each other are ties, and get the same score.
    """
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
    """Validate the output of a user's conformity score, which must have this shape."""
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


def check_scoring(calibration: Any, conformity_score: Any) -> None:
    """Check the options `calibration` and `conformity_score`."""
    if not callable(conformity_score):
        check_choice("conformity_score", conformity_score, SCORE_NAMES, ", or a callable")
    check_choice("calibration", calibration, ("class", "full"))


@stored
@dataclass(eq=False)
class Calibration(Stored):
    """The calibration rows, and the pools in which labels are ranked.

    Attributes
    ----------
    rows : ScoredRows
        The n rows that calibrate.
    labels : ndarray of shape (n,)
        Their labels, as column indices.
    kind : {"class", "pooled", "full"}
        Which theorems and methods apply. "class" and "pooled" use the paper's conditional
        model, with classes or with pools. "full" uses its iid model.
    pool_of_class : ndarray of shape (K,)
        The partition into pools, which is all that p-values and null draws depend on.
    seed : int
        Seeds the null draws and the breaking of ties.
    is_out_of_fold : bool
        Whether the models of `cv` scored the rows, and not the model that predicts.
    least_rows : int
        The number that `pool` was set to, or 0 if the pools were not chosen from counts.
    """

    rows: ScoredRows
    labels: Array
    kind: str
    pool_of_class: Array
    seed: int
    is_out_of_fold: bool = False
    least_rows: int = 0

    @property
    def n_classes(self) -> int:
        return self.rows.proba.shape[1]

    @property
    def nbytes(self) -> int:
        return self.rows.proba.nbytes

    @cached_property
    def shared_pools(self) -> list[Array]:
        """The columns of each pool that has two or more classes."""
        pools = members_of_groups(self.pool_of_class, len(self.pool_sizes))
        return [columns for columns in pools if len(columns) > 1]

    @cached_property
    def cache(self) -> Cache:
        """For what its batches share, such as null draws."""
        return Cache()

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.labels, minlength=self.n_classes).astype(np.int64)

    @cached_property
    def pool_sizes(self) -> Array:
        """The number of rows in each pool."""
        return over_pools(np.add, self.counts[None], self.pool_of_class)[0]

    @cached_property
    def pools(self) -> list[Array]:
        """The row numbers in each pool."""
        return members_of_groups(self.pool_of_class[self.labels], len(self.pool_sizes))

    @cached_property
    def denominators(self) -> Array:
        """The denominator of each class's p-values."""
        return self.pool_sizes[self.pool_of_class] + 1

    def pvalues(self, batch: ScoredRows) -> Array:
        """Return the conformal p-value of each item and class, in shape (m, K).

        This is equation (5) of the paper, with the rows of each class's pool.
        """
        return np.divide(self.ranks(batch), self.denominators, order="C")

    def ranks(self, batch: ScoredRows) -> Array:
        """Return the numerators of the p-values, in shape (m, K).

        A numerator is 1 plus the number of rows in the class's pool whose score is at least
        as high as the item's. Near ties count in full, which is conservative.
        """
        lenient = self.moved(batch.scores(), batch, -1)
        if len(batch) <= _FEW_ITEMS and self.rows.proba.size <= _MAX_TABULATED:
            scores, table = self.cache.get("rank table", self._rank_table)
            return table[scores.searchsorted(lenient), np.arange(self.n_classes)]
        return self._ranks_among(self._sorted_scores, lenient.T)

    def tolerance(self, batch: ScoredRows) -> float:
        """Return the relative tolerance for ties with the calibration rows."""
        return max(self.rows.tolerance, batch.tolerance)

    def moved(self, scores: Array, batch: ScoredRows, direction: int) -> Array:
        """Move an array of scores up (+1) or down (-1) past their near ties.

        A user's scores have no known scale, so they are not moved.
        """
        if batch.is_users_score:
            return scores
        moved = np.abs(scores)
        moved *= direction * self.tolerance(batch)
        moved += scores
        return moved

    @cached_property
    def least_ranks(self) -> Array:
        """For each class, the lowest numerator that its p-values are likely to reach.

        It is above 1 if several rows of its pool tie at the worst score of any row.
        """
        n_tied = np.zeros(self.n_classes, dtype=np.int64)
        for label, own in enumerate(self._sorted_scores):
            if len(own) > 1 and math.isclose(own[-2], own[-1], rel_tol=self.rows.tolerance):
                worst = self.rows.scores((slice(None), label)).max(keepdims=True)
                n_tied[label] = np.count_nonzero(own >= self.moved(worst, self.rows, -1))
        return 1 + n_tied

    def check_score(self, score: Callable[[Array], Any]) -> None:
        """Raise an error if a user's score no longer gives a row what it gave before."""
        one, again = (ScoredRows.of(self.rows.proba[-1:], score).scores() for _ in range(2))
        is_random = not np.allclose(one, again)
        if not is_random and not np.allclose(one, self.rows.scores(slice(-1, None))):
            raise ValueError(
                "conformity_score gives a calibration row another score than it did in "
                "calibration, so new items cannot be compared with it. It must score each "
                "row alone, and always alike. If you have changed it, call conformalize "
                "again."
            )

    def untied_ranks(self, batch: ScoredRows) -> Array:
        """Return the (m, K) ranks, with ties broken by one seeded uniform for each row."""
        # The seed depends on the batch, so that different batches get different uniforms.
        tied = self.ranks(batch)
        order = np.lexsort(tied.T)
        key = zlib.crc32(tied[order].astype("<i8").tobytes())
        uniforms = np.empty(len(batch))
        uniforms[order] = generator(self.seed, Stream.BATCH_TIES, key).random(len(batch))
        columns = _paired(batch.scores().T, uniforms)
        return self._ranks_among(self._sorted_untied_scores, columns)

    @cached_property
    def _sorted_scores(self) -> list[Array]:
        """For each class, the sorted scores of the rows in its pool."""
        return self._sorted_in_pools(self._own_scores())

    @cached_property
    def _sorted_untied_scores(self) -> list[Array]:
        """The same, with each score paired with a uniform number that breaks its ties."""
        uniforms = generator(self.seed, Stream.CALIBRATION_TIES).random(len(self.rows))
        return self._sorted_in_pools(_paired(self._own_scores(), uniforms))

    def _rank_table(self) -> "_RankTable":
        own = self._own_scores()
        order = own.argsort()
        is_in_pool = self.pool_of_class[self.labels[order], None] == self.pool_of_class
        n_below = np.vstack([np.zeros(self.n_classes, np.int64), is_in_pool.cumsum(axis=0)])
        return _RankTable(own[order], self.denominators - n_below)

    def _own_scores(self) -> Array:
        """Return the score of each calibration row at its own label, in shape (n,)."""
        return self.rows.scores((np.arange(len(self.labels)), self.labels))

    def _sorted_in_pools(self, scores: Array) -> list[Array]:
        """Return, for each class, the sorted scores of its pool. A pool has one array."""
        by_pool = [np.sort(scores[rows]) for rows in self.pools]
        return [by_pool[pool] for pool in self.pool_of_class.tolist()]

    def _ranks_among(self, sorted_scores: list[Array], columns: Array) -> Array:
        """Rank the (K, m) scores among those of each class's pool, in shape (m, K)."""
        n_below = np.empty(columns.shape, dtype=np.int64)
        for label, own in enumerate(sorted_scores):
            n_below[label] = own.searchsorted(columns[label])
        return np.subtract(self.denominators[:, None], n_below, out=n_below).T


class _RankTable(NamedTuple):
    """The (n,) sorted scores of all rows, and the (n + 1, K) ranks between them.

    One search then replaces a search for each class. For a batch of five, that makes
    `predict_pvalues` about 1.1 times faster with 10 classes, and 1.4 times with 50.
    """

    scores: Array
    ranks: Array

    @property
    def nbytes(self) -> int:
        return self.ranks.nbytes


def _paired(scores: Array, uniforms: Array) -> Array:
    """Pair scores with uniforms as complex numbers, which sort by their real part first."""
    pairs = scores.astype(complex)
    pairs.imag = uniforms
    return pairs
