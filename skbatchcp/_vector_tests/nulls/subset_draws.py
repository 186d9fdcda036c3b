"""Draws without replacement from a pool's calibration rows and batch items.

In a pool of `n` rows, position `n + j` is *slot* `j`: the pool's j-th batch item.
Floyd's algorithm makes the draws nested. Its first `c` turns pick a uniform subset of
the first `n + c` positions, so one run serves every count `c`.

Slots may be handed to items in any order, even one that depends on the data: given the
data, the drawn rows are a uniform subset either way.
"""

import numpy as np

from ..._utils.arrays import Array
from ..._utils.constants import SUBSET_BLOCK_CELLS, Stream, generator
from .draws import Draws

_MAX_KEPT_CELLS = 1.5e7


class SubsetDraws(Draws):
    """Made for each pool when it is first needed."""

    @property
    def block_starts(self) -> range:
        return range(0, self.n_draws, max(1, SUBSET_BLOCK_CELLS // self.n_items))

    @property
    def fits_in_memory(self) -> bool:
        return self.n_cells <= _MAX_KEPT_CELLS

    def block_size(self, start: int) -> int:
        return min(self.block_starts.step, self.n_draws - start)

    def positions(self, start: int, pool: int, count: int) -> Array:
        """Return the position that each turn adds, of shape `(count, draws)`."""
        key = self.key("positions", start, pool)
        kept = self.cache.find(key)
        if kept is None or len(kept) < count:
            n_turns = min(self.n_items, 2 * count + 8) if self.fits_in_memory else count
            rng = generator(self.seed, Stream.SUBSETS, start, pool)
            uniforms = rng.random((n_turns, self.block_size(start)))
            kept = floyd_positions(uniforms, int(self.pool_sizes[pool]))
            if self.fits_in_memory:
                self.cache.put(key, kept)
        return kept[:count]

    def shuffled_positions(self, start: int, pool: int, count: int) -> Array:
        """Return the same subsets in random order, for scores that are not symmetric."""
        rng = generator(self.seed, Stream.SUBSET_ORDER, start, pool, count)
        return rng.permuted(self.positions(start, pool, count), axis=0)


def floyd_positions(uniforms: Array, n_rows: int) -> Array:
    """Run Floyd's algorithm down each column, all turns at once.

    Turn `j` picks one of the positions `0..n_rows + j`, and takes position `n_rows + j`
    if its pick is already in.
    """
    n_turns = len(uniforms)
    turns = np.arange(n_turns)
    picks = (np.ascontiguousarray(uniforms.T) * (n_rows + 1 + turns)).astype(np.int64)
    sorted_picks, their_turns = np.divmod(np.sort(picks * n_turns + turns), n_turns)
    draws, places = np.nonzero(sorted_picks[:, 1:] == sorted_picks[:, :-1])
    is_taken = np.zeros(picks.shape, dtype=bool)
    is_taken[draws, their_turns[draws, places + 1]] = True
    # A slot is also in if its own turn fell back on it, which can chain.
    draws, open_turns = np.nonzero((picks >= n_rows) & ~is_taken)
    while (hit := is_taken[draws, picks[draws, open_turns] - n_rows]).any():
        is_taken[draws[hit], open_turns[hit]] = True
        draws, open_turns = draws[~hit], open_turns[~hit]
    return np.where(is_taken, n_rows + turns, picks).T.astype(np.int32, order="C")
