"""The null distribution of a combiner, as in Algorithms 1 and 5 of the paper.

Each allocation has its own null distribution. The *floor* is a distribution that lies below
all of them, and gives the search a bound that does not depend on the allocation.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._calibration.pvalues import Calibration
from ..._utils import work
from ..._utils.arrays import Array, allocations_of, in_chunks, sorted_vectors_of
from ..._utils.cache import Cache
from ..._utils.work import Budget
from ..._utils.workers import Workers
from ..traits import Combination, Labelling
from .draws import RankDraws

_GROUP_CELLS = 4_000_000
_TASK_CELLS = 500_000
_MAX_THRESHOLDS = 200_000


class CombinerNull:
    """Sorted null statistics for batches of one size. Batches can share it."""

    def __init__(
        self,
        combination: Combination,
        calibration: Calibration,
        n_items: int,
        n_draws: int,
        workers: Workers,
    ) -> None:
        self.n_draws = n_draws
        self._workers = workers
        self._draws = RankDraws.of(calibration, n_items, n_draws)
        self._of_ranks = _Statistics(combination, calibration)
        traits, n_pools = combination.traits, len(calibration.pool_sizes)
        self._is_sum = traits.is_log_sum and 1 < n_pools <= 2 * n_items
        self._direct_steps = n_draws * work.combine(n_items, traits.n_parts)
        self._threads = traits.releases_gil
        self._cache = Cache()
        self._thresholds: dict[int, dict[int, float]] = {}
        self.has_stored_draws = self._draws.fits_in_memory

    @property
    def allocation_steps(self) -> float:
        """The work of one allocation's null, given the draws."""
        if self._is_sum:
            return work.null_of_sums(self.n_draws, len(self._draws.pool_sizes))
        return self._direct_steps

    def floor(self, budget: Budget) -> Array:
        """Return the floor, as sorted statistics of shape (draws,).

        For a monotone combiner, they are at most those of every allocation. With one pool,
        they are the null distribution itself.
        """
        budget.set_up(self._draws.steps + self._direct_steps)
        least = self._of_ranks.least_sum if self._is_sum else self._of_ranks.floor
        return self._cache.get("floor", lambda: self._over_draws(least, 1))

    def of_allocations(self, allocations: Array, budget: Budget) -> Iterator[Array]:
        """Yield the sorted (draws,) null statistics of each of (N, P) allocations."""
        keys = [allocation.tobytes() for allocation in allocations]
        stride = max(1, _GROUP_CELLS // self.n_draws)
        budget.set_up(self._draws.steps)
        if not self._draws.fits_in_memory:
            budget.spend(self._draws.steps * -(-len(keys) // stride))
        budget.spend_once(keys, self.allocation_steps)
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

    def thresholds(self, pools: Array, needed: int) -> Array:
        """Return the least statistic that passes, for each vector of pools in (N, m)."""
        known = self._thresholds.setdefault(needed, {})
        n_pools = len(self._draws.pool_sizes)
        numbers = np.sort(pools, axis=1) @ n_pools ** np.arange(pools.shape[1])
        distinct, first, places = np.unique(numbers, True, True)
        keys = distinct.tolist()
        if new := [at for at, key in enumerate(keys) if key not in known]:
            allocations = allocations_of(pools[first[new]], n_pools)
            nulls = self.of_allocations(allocations, Budget.unlimited())
            known.update(
                zip([keys[at] for at in new], (n[needed - 1] for n in nulls), strict=True)
            )
        if len(known) > _MAX_THRESHOLDS:
            self._thresholds[needed] = {}
        return np.array([known[key] for key in keys])[places]

    def _compute(self, allocations: Array) -> Array:
        """Return the sorted null statistics of (N, P) allocations, in shape (N, draws)."""
        if self._is_sum and self._draws.fits_in_memory:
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
            n_tasks = cells // (_TASK_CELLS if self._threads else _TASK_CELLS // 100)
            n_tasks = max(1, min(n_tasks, self.n_draws, 48))
            tasks = np.array_split(draws.stored(self._workers), n_tasks)
        else:
            function = partial(_on_block, function, draws, only)
            tasks = draws.block_starts
        pieces = self._workers.map(function, tasks, threads=self._threads)
        return np.sort(np.concatenate(pieces, axis=-1), axis=-1)


class _Statistics:
    """Computes statistics from ranks of shape (draws, pools, m).

    It is cheap to send to workers.
    """

    def __init__(self, combination: Combination, calibration: Calibration) -> None:
        self._combination = combination
        self._denominators = calibration.pool_sizes + 1
        self._is_iid = calibration.kind == "full"

    def floor(self, ranks: Array) -> Array:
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

        Labels come sorted, so this floor is higher than that of the lowest p-values.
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
        labelling = Labelling(self._denominators, self._is_iid, pvalues, labels)
        return self._combination.statistic(np.sort(pvalues, axis=-1), labelling)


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
