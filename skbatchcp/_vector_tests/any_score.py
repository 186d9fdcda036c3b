"""The permutation test for any batch score: Algorithm 2 of the paper.

Proposition 3.1 gives its guarantee. Nothing is known about the score, so nothing is pruned.
"""

from functools import cache, partial
from typing import Any

import numpy as np

from .._utils.arrays import Array, chunks
from .._utils.exact import permutation_pvalues, raised_for_ties
from .._utils.work import Budget
from .base import VectorTest
from .nulls.draws import SubsetDraws

_VECTORS_PER_TASK = 64


class AnyScoreTest(VectorTest):
    """Scores each null draw with the user's function.

    The drawn rows of a pool take the positions of that pool's items, in random order.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._draws = SubsetDraws.of(self.calibration, self.n_items, self.n_draws)
        self.work = self.n_draws * (30 + 3 * self.n_classes) + 1e5 / self.n_items

    def _pvalues(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        """Score the draws of every vector, with one task for each block of draws."""
        starts = self._draws.block_starts
        tasks = [
            (start, vectors[at : at + _VECTORS_PER_TASK])
            for start in starts
            for at in range(0, len(vectors), _VECTORS_PER_TASK)
        ]
        table = np.vstack([self.calibration.rows.proba, self.rows.proba])
        count = partial(self._n_as_extreme, table)
        counts = np.concatenate(self.procedure.workers.map(count, tasks, threads=False))
        totals = counts.reshape(len(starts), -1).sum(axis=0)
        return permutation_pvalues(totals, self._draws.n_draws, self.alpha_fraction)

    def _n_as_extreme(self, table: Array, task: tuple[int, Array]) -> Array:
        """Count, for each vector, the draws of one block that are at least as extreme.

        `table` has shape (n + m, K), with the probabilities of the calibration rows and
        then of the batch. `task` has the block's first draw and the (N, m) vectors. The
        result has shape (N,).
        """
        start, vectors = task
        calibration = self.calibration
        n_rows, n_draws = len(calibration.labels), self._draws.block_size(start)
        positions = cache(partial(self._draws.shuffled_positions, start))
        counts = np.zeros(len(vectors), dtype=np.int64)
        for at, vector in enumerate(vectors.astype(int)):
            pools = calibration.pool_of_class[vector]
            # Slots are assigned by probability, so that the order of the items does not
            # matter.
            slot_order = np.argsort(-self.rows.proba[self.items, vector], kind="stable")
            drawn = np.empty((n_draws, self.n_items), dtype=np.int64)
            for pool in set(pools.tolist()):
                items = slot_order[pools[slot_order] == pool]
                members = np.append(calibration.pools[pool], n_rows + items)
                drawn[:, items] = members[positions(pool, len(items))].T
            labels = np.append(calibration.labels, vector)
            observed = self._scores(table, labels, n_rows + self.items[None])
            for rows in chunks(n_draws, self.rows.proba.size):
                null = self._scores(table, labels, drawn[rows])
                counts[at] += np.count_nonzero(raised_for_ties(null) >= observed)
        return counts

    def _scores(self, table: Array, labels: Array, rows: Array) -> Array:
        """Return the (N,) scores of N batches, given as (N, m) row numbers.

        `table` and `labels` have the probabilities and the labels of the rows.
        """
        return self.statistic.function(table.take(rows, axis=0), labels[rows])
