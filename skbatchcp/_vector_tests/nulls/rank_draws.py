"""Null conformal ranks, drawn without permuting the calibration rows.

One draw is a uniform for each item and, for each pool, the rank of each item among as
many further uniforms as the pool has rows. Item `i` of a sorted label vector `z` takes
its rank in pool `z[i]`, so all allocations share the draws.
"""

from functools import cached_property, partial

import numpy as np

from ..._utils import work
from ..._utils.arrays import Array, index_dtype
from ..._utils.constants import (
    ITEMS_TO_DRAW_OUTRIGHT,
    RANK_BLOCK_CELLS,
    RANK_BLOCK_UNIFORMS,
    Stream,
    generator,
)
from ..._utils.workers import Workers
from .draws import Draws

_MAX_STORED_CELLS = 2.2e7


class RankDraws(Draws):
    """Kept whole if they fit in memory, and otherwise made again block by block."""

    @property
    def row_cells(self) -> int:
        return len(self.pool_sizes) * self.n_items

    @property
    def steps(self) -> float:
        return work.DRAW_RANK * self.n_cells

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
        """Return all blocks, made once."""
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
        """Left sorted, the ranks would hand the smallest p-values to the first class."""
        result = np.empty(values.size, dtype=np.int32)
        result[self._cells] = values.ravel()
        return result.reshape(values.shape)


def _count_below(rivals: Array, points: Array) -> Array:
    return np.array([row.searchsorted(at) for row, at in zip(rivals, points, strict=True)])
