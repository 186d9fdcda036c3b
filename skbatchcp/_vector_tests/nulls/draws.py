"""Seeded null draws: ranks for combiners, and subsets for batch scores.

**Ranks** (Algorithms 1 and 5 of the paper). A draw has a uniform number for each item. Its
rank in a pool is its rank among as many further uniforms as the pool has rows. Item `i` of
a sorted vector of pools `z` uses its rank in pool `z[i]`, so all allocations share the
draws.

**Subsets** (Algorithm 2). In a pool of `n` rows, positions 0 to `n - 1` are the calibration
rows, and position `n + j` is *slot* `j`, which holds the pool's j-th batch item. Floyd's
sampling algorithm makes the draws nested: its first `c` steps select a uniform subset of
the first `n + c` positions, so one run serves every count `c`.

Slots may be assigned to items in any order, even one that depends on the data. Given the
data, the drawn rows are a uniform subset either way.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ..._calibration.pvalues import Calibration
from ..._utils.arrays import Array, index_dtype
from ..._utils.cache import Cache
from ..._utils.constants import (
    ITEMS_TO_DRAW_OUTRIGHT,
    RANK_BLOCK_CELLS,
    RANK_BLOCK_UNIFORMS,
    SUBSET_BLOCK_CELLS,
    Stream,
    generator,
)
from ..._utils.workers import Workers

Self = TypeVar("Self", bound="Draws")
_MAX_STORED_CELLS = 6e7
_MAX_KEPT_CELLS = 1.5e7


@dataclass(eq=False)
class Draws:
    """Draws in fixed, separately seeded blocks, so that any worker can make any block.

    They depend on the sizes and the seed alone, never on the batch.
    """

    pool_sizes: Array
    n_items: int
    n_draws: int
    seed: int
    cache: Cache = field(default_factory=Cache)

    @classmethod
    def of(cls: type[Self], calibration: Calibration, n_items: int, n_draws: int) -> Self:
        """Return the draws that a calibration's batches of this size all use."""
        sizes, seed = calibration.pool_sizes, calibration.seed
        return cls(sizes, n_items, n_draws, seed, calibration.cache)

    def key(self, *parts: Hashable) -> Hashable:
        return self.n_items, self.n_draws, *parts

    @property
    def n_cells(self) -> int:
        return len(self.pool_sizes) * self.n_items * self.n_draws


class RankDraws(Draws):
    """Null ranks, which are regenerated in blocks if they do not fit in memory."""

    @property
    def row_cells(self) -> int:
        return len(self.pool_sizes) * self.n_items

    @property
    def fits_in_memory(self) -> bool:
        return self.n_cells <= _MAX_STORED_CELLS

    @property
    def block_starts(self) -> range:
        stride = min(
            RANK_BLOCK_UNIFORMS // self.n_items, RANK_BLOCK_CELLS // self.row_cells
        )
        return range(0, self.n_draws, max(1, stride))

    def stored(self, workers: Workers) -> Array:
        """Return the ranks of all draws, in shape (draws, pools, m)."""
        blocks = partial(workers.map, self.block, self.block_starts, threads=True)
        return self.cache.get(self.key("ranks"), lambda: np.concatenate(blocks()))

    def block(self, start: int, allocation: Array | None = None) -> Array:
        """Return ranks of shape `(draws, pools, m)`.

        With an allocation, only the ranks that it uses are sure to be filled in.
        """
        n_draws = min(self.block_starts.step, self.n_draws - start)
        rng = generator(self.seed, Stream.NULL_ITEMS, start)
        items = _Items(rng.random((n_draws, self.n_items)))
        shape = (n_draws, len(self.pool_sizes), self.n_items)
        ranks = np.ones(shape, dtype=index_dtype(self.pool_sizes.max() + 1))
        for pool, size in enumerate(self.pool_sizes.tolist()):
            if allocation is not None and not allocation[pool]:
                continue
            rng = generator(self.seed, Stream.NULL_POOLS, start, pool)
            if size > self.n_items or self.n_items < ITEMS_TO_DRAW_OUTRIGHT:
                in_gaps = rng.multinomial(size, items.gaps)
                ranks[:, pool] += items.unsorted(in_gaps[:, :-1].cumsum(axis=1))
                continue
            rivals = np.sort(rng.random((n_draws, size)), axis=1)
            if allocation is None:
                ranks[:, pool] += items.unsorted(_count_below(rivals, items.rising))
            else:
                used = slice(allocation[:pool].sum(), allocation[: pool + 1].sum())
                ranks[:, pool, used] += _count_below(rivals, items.uniforms[:, used])
        return ranks


class _Items:
    """The items' uniforms, in the forms that the pools need."""

    def __init__(self, uniforms: Array) -> None:
        self.uniforms = uniforms

    @cached_property
    def rising(self) -> Array:
        return np.sort(self.uniforms, axis=1)

    @cached_property
    def gaps(self) -> Array:
        return np.diff(self.rising, axis=1, prepend=0.0, append=1.0)

    @cached_property
    def _cells(self) -> Array:
        n_draws, n_items = self.uniforms.shape
        order = np.argsort(self.uniforms, axis=1)
        return (order + n_items * np.arange(n_draws)[:, None]).ravel()

    def unsorted(self, values: Array) -> Array:
        """Put (draws, m) values of the sorted uniforms back in the order of the items.

        Sorted ranks would always give the smallest p-values to the first class.
        """
        result = np.empty(values.size, dtype=np.int32)
        result[self._cells] = values.ravel()
        return result.reshape(values.shape)


def _count_below(rivals: Array, points: Array) -> Array:
    """Count the sorted (draws, n) `rivals` below each of the (draws, m) `points`."""
    return np.array([row.searchsorted(at) for row, at in zip(rivals, points, strict=True)])


class SubsetDraws(Draws):
    """Null subsets, which are generated for each pool when they are first needed."""

    @property
    def block_starts(self) -> range:
        return range(0, self.n_draws, max(1, SUBSET_BLOCK_CELLS // self.n_items))

    @property
    def fits_in_memory(self) -> bool:
        return self.n_items * self.n_draws <= _MAX_KEPT_CELLS

    def block_size(self, start: int) -> int:
        return min(self.block_starts.step, self.n_draws - start)

    def positions(self, start: int, pool: int, count: int) -> Array:
        """Return the position that each step adds, of shape `(count, draws)`."""
        key = self.key("positions", start, pool)
        kept = self.cache.find(key)
        if kept is None or len(kept) < count:
            n_steps = min(self.n_items, 2 * count + 8) if self.fits_in_memory else count
            rng = generator(self.seed, Stream.SUBSETS, start, pool)
            uniforms = rng.random((n_steps, self.block_size(start)))
            kept = floyd_positions(uniforms, int(self.pool_sizes[pool]))
            if self.fits_in_memory:
                self.cache.put(key, kept)
        return kept[:count]

    def all_positions(self, pool: int, count: int) -> Array:
        return np.hstack(
            [self.positions(start, pool, count) for start in self.block_starts]
        )

    def shuffled_positions(self, start: int, pool: int, count: int) -> Array:
        """Return the same subsets in random order, for scores that are not symmetric."""
        rng = generator(self.seed, Stream.SUBSET_ORDER, start, pool, count)
        return rng.permuted(self.positions(start, pool, count), axis=0)


def floyd_positions(uniforms: Array, n_rows: int) -> Array:
    """Sample positions without replacement, by Floyd's algorithm.

    The uniforms and the positions both have shape (steps, draws).

    Step `j` picks one of the positions 0 to `n_rows + j`. If its pick is already taken, it
    takes position `n_rows + j` instead. All steps are vectorised.
    """
    n_steps = len(uniforms)
    steps = np.arange(n_steps)
    picks = (np.ascontiguousarray(uniforms.T) * (n_rows + 1 + steps)).astype(np.int64)
    sorted_picks, their_steps = np.divmod(np.sort(picks * n_steps + steps), n_steps)
    draws, places = np.nonzero(sorted_picks[:, 1:] == sorted_picks[:, :-1])
    is_taken = np.zeros(picks.shape, dtype=bool)
    is_taken[draws, their_steps[draws, places + 1]] = True
    # A slot is also taken if its own step fell back on it, and this can form a chain.
    draws, open_steps = np.nonzero((picks >= n_rows) & ~is_taken)
    while (hit := is_taken[draws, picks[draws, open_steps] - n_rows]).any():
        is_taken[draws[hit], open_steps[hit]] = True
        draws, open_steps = draws[~hit], open_steps[~hit]
    return np.where(is_taken, n_rows + steps, picks).T.astype(np.int32, order="C")
