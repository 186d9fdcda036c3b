"""What both kinds of null draws have in common."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TypeVar

from ..._calibration.calibration import Calibration
from ..._utils.arrays import Array
from ..._utils.cache import Cache

Self = TypeVar("Self", bound="Draws")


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
