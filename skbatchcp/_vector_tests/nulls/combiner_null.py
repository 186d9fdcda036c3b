"""The null distribution of a combiner, as in Algorithms 1 and 5 of the paper.

Each allocation has its own null distribution. The *lowest null* lies below
all of them, and gives the search a bound that does not depend on the allocation.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._calibration.pvalues import Calibration
from ..._utils.arrays import Array, in_chunks, sorted_vectors_of
from ..._utils.cache import Cache
from ..._utils.work import Budget, unlimited
from ..._utils.workers import Workers
from ..statistic import SortedPvalues, Statistic
from .draws import RankDraws

_GROUP_CELLS = 4_000_000
_TASK_CELLS = 500_000
_MAX_SUM_CELLS = 2.2e7
_MAX_THRESHOLD_CELLS = 2_000_000
# Drawing a rank is as much work as comparing this many draws.
_DRAWS_PER_RANK = 80


class CombinerNull:
    """Sorted null statistics for batches of one size. Batches can share it."""

    def __init__(
        self,
        statistic: Statistic,
        calibration: Calibration,
        n_items: int,
        n_draws: int,
        workers: Workers,
    ) -> None:
        self.n_draws, self._workers, self._statistic = n_draws, workers, statistic
        self._draws = RankDraws.of(calibration, n_items, n_draws)
        self._of_ranks = _Statistics(statistic, calibration)
        self._is_sum = (
            statistic.is_log_sum and 1 < len(calibration.pool_sizes) <= 2 * n_items
        )
        n_labels = 1 + len(calibration.pool_sizes) / 8 if self._is_sum else 5 + n_items
        #: The work of one allocation's null, given the draws.
        self.work = n_draws * n_labels * (20 + statistic.work)
        #: Whether the draws are few enough to keep their sums, so that a null is quick.
        self.is_quick = self._draws.n_cells <= _MAX_SUM_CELLS
        self._cache = Cache()
        self._thresholds: dict[tuple[int, bytes], float] = {}

    def lowest(self, budget: Budget) -> Array:
        """Return the lowest null, as sorted statistics of shape (draws,).

        For a monotone combiner, they are at most those of every allocation. With one pool,
        they are the null distribution itself.
        """
        budget.spend_once(["ranks"], self._draws.n_cells, _DRAWS_PER_RANK)
        least = self._of_ranks.least_sum if self._is_sum else self._of_ranks.of_lowest
        return self._cache.get("lowest", lambda: self._over_draws(least, 1))

    def of_allocations(self, allocations: Array, budget: Budget) -> Iterator[Array]:
        """Yield the sorted (draws,) null statistics of each of (N, P) allocations."""
        keys = [allocation.tobytes() for allocation in allocations]
        stride = max(1, _GROUP_CELLS // self.n_draws)
        self._charge(keys, budget)

        for start in range(0, len(keys), stride):
            nulls = {
                at: self._cache.find(keys[at]) for at in range(len(keys))[start:][:stride]
            }
            if missing := [at for at, null in nulls.items() if null is None]:
                for at, null in zip(
                    missing, self._compute(allocations[missing]), strict=True
                ):
                    nulls[at] = self._cache.put(keys[at], null.copy())
            yield from nulls.values()

    def thresholds(self, allocations: Array, n_needed: int, budget: Budget) -> Array:
        """Return the least statistic that passes, for each of (N, P) allocations."""
        known, keys = self._thresholds, [(n_needed, row.tobytes()) for row in allocations]
        self._charge([key for _, key in keys], budget)
        if new := [at for at, key in enumerate(keys) if key not in known]:
            for at, null in zip(
                new, self.of_allocations(allocations[new], unlimited()), strict=True
            ):
                known[keys[at]] = null[n_needed - 1]
        if len(known) * allocations.shape[1] > _MAX_THRESHOLD_CELLS:
            self._thresholds = {}
        return np.array([known[key] for key in keys])

    def _charge(self, keys: list[bytes], budget: Budget) -> None:
        """Charge for the draws, and for the nulls of these allocations."""
        draws = self._draws
        budget.spend_once(["ranks"], draws.n_cells, _DRAWS_PER_RANK)
        if not self.is_quick:  # Each group of allocations goes through all the draws.
            n_groups = math.ceil(len(keys) * self.n_draws / _GROUP_CELLS)
            budget.spend(
                draws.n_cells * n_groups, 10 if draws.fits_in_memory else _DRAWS_PER_RANK
            )
        budget.spend_once(keys, 1, self.work)

    def _compute(self, allocations: Array) -> Array:
        """Return the sorted null statistics of (N, P) allocations, in shape (N, draws)."""
        if self._is_sum and self._draws.fits_in_memory and self.is_quick:
            ranks = self._draws.stored(self._workers)
            log_sums = self._cache.get("log sums", lambda: self._of_ranks.log_sums(ranks))
            return np.sort(_segment_sums(log_sums, allocations), axis=1)
        only = allocations[0] if len(allocations) == 1 else None
        use_sums = self._is_sum and only is None
        method = self._of_ranks.of_sums if use_sums else self._of_ranks.of_allocations
        return self._over_draws(partial(method, allocations), len(allocations), only)

    def _over_draws(
        self, function: Callable[[Array], Array], n_results: int, only: Array | None = None
    ) -> Array:
        """Apply `function` to the ranks in pieces, and sort its results along the draws.

        It gives `n_results` statistics for each draw. If it uses `only` one allocation, the
        ranks of the other pools need not be drawn.
        """
        draws = self._draws
        tasks: Any
        if draws.fits_in_memory:
            cells = self.n_draws * max(draws.row_cells, n_results * draws.n_items)
            # A user's function may be slow on few cells, so it gets smaller tasks.
            n_tasks = cells // (
                _TASK_CELLS if self._statistic.is_built_in else _TASK_CELLS // 100
            )
            n_tasks = max(1, min(n_tasks, self.n_draws, 200))
            tasks = np.array_split(draws.stored(self._workers), n_tasks)
        else:
            function = partial(_on_block, function, draws, only)
            tasks = draws.block_starts
        pieces = self._workers.map(function, tasks, threads=self._statistic.is_built_in)
        return np.sort(np.concatenate(pieces, axis=-1), axis=-1)


class _Statistics:
    """Computes statistics from ranks of shape (draws, pools, m).

    It is cheap to send to workers.
    """

    def __init__(self, statistic: Statistic, calibration: Calibration) -> None:
        self._statistic = statistic
        self._denominators = calibration.pool_sizes + 1
        self._is_iid = calibration.kind == "full"

    def of_lowest(self, ranks: Array) -> Array:
        """Combine each item's lowest p-value over the pools, in shape (draws,)."""
        lowest = (ranks / self._denominators[:, None]).min(axis=1)
        return self._combined(lowest, "lower")

    def of_allocations(self, allocations: Array, ranks: Array) -> Array:
        """Return the statistics of (N, P) allocations, in shape (N, draws)."""
        n_draws, _, n_items = ranks.shape

        def of_some(rows: slice) -> Array:
            labels = sorted_vectors_of(allocations[rows], n_items)
            cells = labels * n_items + np.arange(n_items)
            chosen = ranks.reshape(n_draws, -1).take(cells, axis=1)
            return self._combined(chosen / self._denominators[labels], labels).T

        return in_chunks(of_some, len(allocations), n_draws * n_items)

    def log_sums(self, ranks: Array) -> Array:
        """Return running sums of log p-values, of shape `(pools, m + 1, draws)`."""
        n_draws, n_pools, n_items = ranks.shape
        sums = np.zeros((n_pools, n_items + 1, n_draws))
        for pool, denominator in enumerate(self._denominators):
            logs = ranks[:, pool] / denominator
            sums[pool, 1:] = np.log(logs, out=logs).cumsum(axis=1, out=logs).T
        return sums

    def least_sum(self, ranks: Array) -> Array:
        """Minimise Fisher's statistic over all allocations, draw by draw.

        Labels come sorted, so this is higher than the sum of the lowest p-values.
        """
        least, *later = self.log_sums(ranks)
        for sums in later:
            least = sums + np.minimum.accumulate(least - sums, axis=0)
        return least[-1].copy()

    def of_sums(self, allocations: Array, ranks: Array) -> Array:
        """Return Fisher's statistic in every draw, for each of (N, P) allocations."""
        return _segment_sums(self.log_sums(ranks), allocations)

    def _combined(self, pvalues: Array, labels: Any) -> Array:
        """Return the statistics of unsorted (..., m) p-values, in shape (...)."""
        return self._statistic.value(
            SortedPvalues.of(pvalues, labels, self._denominators, self._is_iid)
        )


def _segment_sums(log_sums: Array, allocations: Array) -> Array:
    """Return Fisher's statistic for (N, P) allocations, in shape (N, draws).

    It is the sum over the pools of one difference of the running sums in `log_sums`.
    """
    ends = allocations.cumsum(axis=1)
    totals = np.zeros((len(allocations), log_sums.shape[2]))
    for pool, sums in enumerate(log_sums):
        totals += sums[ends[:, pool]] - sums[ends[:, pool] - allocations[:, pool]]
    return totals


def _on_block(
    function: Callable[[Array], Array], draws: RankDraws, only: Array | None, start: int
) -> Array:
    """Apply `function` to the (draws, pools, m) ranks of one block of draws."""
    return function(draws.block(start, only))
