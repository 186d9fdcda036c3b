"""The calibration sample, and conformal p-values against it."""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._utils.arrays import Array, members_of_groups
from .._utils.cache import Cache
from .._utils.constants import Stream, generator
from .._utils.storage import Stored, stored
from .scores import ScoredRows


@stored
@dataclass(eq=False)
class Calibration(Stored):
    """Scored rows with their labels as column indices.

    A *pool* is the rows that a label is ranked against: those of its class if
    `by_class`, and otherwise all of them.
    """

    rows: ScoredRows
    labels: Array
    by_class: bool
    seed: int
    #: Whether the rows were scored by the models of `cv`, and not by the one that predicts.
    is_out_of_fold: bool = False

    @property
    def n_classes(self) -> int:
        return self.rows.proba.shape[1]

    @property
    def kind(self) -> str:
        """The value of the parameter `calibration`."""
        return "class" if self.by_class else "full"

    @cached_property
    def cache(self) -> Cache:
        """For what its batches share, such as null draws."""
        return Cache()

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.labels, minlength=self.n_classes).astype(np.int64)

    @cached_property
    def pool_of_class(self) -> Array:
        return np.arange(self.n_classes) * self.by_class

    @cached_property
    def pool_sizes(self) -> Array:
        return self.counts if self.by_class else self.counts.sum(keepdims=True)

    @cached_property
    def pools(self) -> list[Array]:
        """The row numbers in each pool."""
        return members_of_groups(self.pool_of_class[self.labels], len(self.pool_sizes))

    @cached_property
    def denominators(self) -> Array:
        """The denominator of each class's p-values."""
        return self.pool_sizes[self.pool_of_class] + 1

    def pvalues(self, batch: ScoredRows) -> Array:
        return np.divide(self.ranks(batch), self.denominators, order="C")

    def ranks(self, batch: ScoredRows) -> Array:
        """Return the numerators of the `(m, K)` p-values. Near ties count in full."""
        lenient = self.moved(batch.scores(), batch, -1)
        return self._ranks_among(self._sorted_scores, lenient.T)

    def tolerance(self, batch: ScoredRows) -> float:
        return max(self.rows.tolerance, batch.tolerance)

    def moved(self, scores: Array, batch: ScoredRows, direction: int) -> Array:
        """Move scores up or down past their near ties. A user's have no known scale."""
        if batch.is_users_score:
            return scores
        moved = np.abs(scores)
        moved *= direction * self.tolerance(batch)
        moved += scores
        return moved

    @cached_property
    def n_tied_at_worst(self) -> Array:
        """For each class, the rows of its pool that tie at the worst score of any row.

        No item is likely to get a p-value below theirs.
        """
        n_tied = np.zeros(self.n_classes, dtype=np.int64)
        for label, pool in enumerate(self.pool_of_class.tolist()):
            own = self._sorted_scores[pool]
            if len(own) > 1 and math.isclose(own[-2], own[-1], rel_tol=self.rows.tolerance):
                worst = self.rows.scores((slice(None), label)).max(keepdims=True)
                n_tied[label] = np.count_nonzero(own >= self.moved(worst, self.rows, -1))
        return n_tied

    def untied_ranks(self, batch: ScoredRows) -> Array:
        """Return ranks with ties broken by one seeded uniform for each row."""
        # Keyed on the batch, so that a stream of batches does not reuse one draw.
        tied = self.ranks(batch)
        order = np.lexsort(tied.T)
        key = zlib.crc32(tied[order].astype("<i8").tobytes())
        uniforms = np.empty(len(batch))
        uniforms[order] = generator(self.seed, Stream.BATCH_TIES, key).random(len(batch))
        columns = _paired(batch.scores().T, uniforms)
        return self._ranks_among(self._sorted_untied_scores, columns)

    @cached_property
    def _sorted_scores(self) -> list[Array]:
        return self._sorted_in_pools(self._own_scores())

    @cached_property
    def _sorted_untied_scores(self) -> list[Array]:
        uniforms = generator(self.seed, Stream.CALIBRATION_TIES).random(len(self.rows))
        return self._sorted_in_pools(_paired(self._own_scores(), uniforms))

    def _own_scores(self) -> Array:
        return self.rows.scores((np.arange(len(self.labels)), self.labels))

    def _sorted_in_pools(self, scores: Array) -> list[Array]:
        return [np.sort(scores[pool]) for pool in self.pools]

    def _ranks_among(self, pools: list[Array], columns: Array) -> Array:
        n_below = np.empty(columns.shape, dtype=np.int64)
        for label, pool in enumerate(self.pool_of_class.tolist()):
            n_below[label] = pools[pool].searchsorted(columns[label])
        return np.subtract(self.denominators[:, None], n_below, out=n_below).T


def _paired(scores: Array, uniforms: Array) -> Array:
    """NumPy orders complex numbers by real part, then by imaginary part."""
    pairs = scores.astype(complex)
    pairs.imag = uniforms
    return pairs
