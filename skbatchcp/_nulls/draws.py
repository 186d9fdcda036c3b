"""What both kinds of null draws have in common."""

from dataclasses import dataclass
from typing import TypeVar

from .._core.arrays import Array
from .._core.calibration import Calibration
from .._core.state import StoresFields, recall

Self = TypeVar("Self", bound="Draws")


@dataclass(eq=False)
class Draws(StoresFields):
    """Draws in fixed, separately seeded blocks, so that any worker can make any block.

    They depend on these fields alone, never on the batch.
    """

    pool_sizes: Array
    n_items: int
    n_draws: int
    seed: int

    @classmethod
    def shared(
        cls: type[Self], calibration: Calibration, n_items: int, n_draws: int
    ) -> Self:
        """Return the draws that a calibration's batches of this size all use."""
        fresh = cls(calibration.pool_sizes, n_items, n_draws, calibration.seed)
        key = cls.__name__, n_items, n_draws
        return recall(calibration, key, lambda: fresh, fresh.n_cells)

    @property
    def n_cells(self) -> int:
        return len(self.pool_sizes) * self.n_items * self.n_draws
