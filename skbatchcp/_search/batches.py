"""The batches of one call, and how they are split into parts of bounded size."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from .._calibration.pvalues import Calibration, ScoredRows
from .._utils.arrays import Array, joined_ranges
from .._utils.errors import naming_batch
from .._vector_tests.base import VectorTest
from .._vector_tests.procedure import Procedure
from .._vector_tests.restriction import Restriction

Value = TypeVar("Value")

# A part is processed at once, so it has at most about this many probabilities, and at most
# about this many class counts.
_PART_CELLS = 2_000_000
_PART_COUNTS = 20_000


@dataclass(eq=False)
class Batches:
    """Several batches that share a procedure, and so its null draws.

    A single batch is represented in the same way, so that both take the same code path.
    """

    procedure: Procedure
    #: The items of one batch after those of another.
    rows: ScoredRows
    sizes: Array
    #: The id of each batch, for error messages. It is None for a single batch.
    ids: list[Any]
    #: Values that depend only on the calibration. Unlike caches, they are sent to workers.
    tunings: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, procedure: Procedure, rows: ScoredRows, groups: dict[Any, Array] | None = None
    ) -> "Batches":
        """Gather the rows that `groups` lists for each id.

        None makes one batch of all the rows.
        """
        if groups is None:
            return cls(procedure, rows, np.array([len(rows)]), [None])
        sizes = np.array([len(members) for members in groups.values()])
        order = np.concatenate(list(groups.values()))
        is_in_order = np.array_equal(order, np.arange(len(rows)))
        return cls(
            procedure, rows if is_in_order else rows.take(order), sizes, list(groups)
        )

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, index: int) -> ScoredRows:
        return self.rows if len(self) == 1 else self.rows.take(self.span(index))

    @property
    def calibration(self) -> Calibration:
        return self.procedure.calibration

    @cached_property
    def starts(self) -> Array:
        return self.sizes.cumsum() - self.sizes

    def span(self, index: int) -> slice:
        start = int(self.starts[index])
        return slice(start, start + int(self.sizes[index]))

    def count_in_each(self, is_counted: Array) -> Array:
        """Count the true entries of an (n,) mask over `rows`, in shape (n_batches,)."""
        if len(self) == 1:
            return np.array([np.count_nonzero(is_counted)])
        return np.add.reduceat(is_counted.view(np.uint8), self.starts, dtype=np.int32)

    def test(self, index: int, restriction: Restriction) -> VectorTest:
        """Return the test of one batch."""
        test = self.procedure.test(self[index], restriction)
        if len(self) > 1 and self.procedure.statistic.is_monotone:
            test.ranks = self._ranks[self.span(index)]  # Ranking all at once is quicker.
        return test

    def tuning(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Return a value that depends only on the calibration.

        `make` computes it once.
        """
        if key not in self.tunings:
            self.tunings[key] = self.calibration.cache.get(key, make)
        return self.tunings[key]

    def each(self, function: Callable[[int], Value]) -> list[Value]:
        """Call a function with each batch's index, and let an error name its batch."""
        results = []
        for index, key in enumerate(self.ids):
            with naming_batch(key):
                results.append(function(index))
        return results

    def subset(self, indices: Sequence[int] | Array) -> "Batches":
        """Return the batches at these ascending indices."""
        if len(indices) == len(self):
            return self
        sizes, starts = self.sizes[indices], self.starts[indices]
        items: Any = slice(int(starts[0]), int(starts[-1] + sizes[-1]))
        if (np.diff(indices) != 1).any():
            items = joined_ranges(starts, sizes)
        ids = [self.ids[index] for index in np.asarray(indices).tolist()]
        return Batches(self.procedure, self.rows.take(items), sizes, ids, self.tunings)

    def map(self, function: Callable[["Batches"], list[Value]]) -> list[Value]:
        """Apply a function of many batches to parts of these, and join its results."""
        if len(self) == 1:
            return function(self)
        workers, n_classes = self.procedure.workers, self.calibration.n_classes
        most = max(1, min(_PART_COUNTS // n_classes, -(-len(self) // workers.n_parts)))
        is_first = np.diff(self.sizes.cumsum() * n_classes // _PART_CELLS, prepend=-1) > 0
        is_first[::most] = True
        parts = np.split(np.arange(len(self)), np.flatnonzero(is_first)[1:])
        results = workers.map(
            partial(_on_copy, function), list(map(self.subset, parts)), threads=False
        )
        return [result for part in results for result in part]

    @cached_property
    def _ranks(self) -> Array:
        return np.ascontiguousarray(self.calibration.ranks(self.rows))


def _on_copy(function: Callable[[Batches], Value], batches: Batches) -> Value:
    """Work on a copy, so that what it caches is freed after each part."""
    return function(replace(batches))
