"""The parent of some sets, which answers a query for all of them when one is asked.

A block of small sets is 5 to 25 times faster than the same sets one by one. The blocks of a
call are fixed, and their answers are exact, so neither the order of the queries nor the
threads that make them can change an answer.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._calibration.pvalues import ScoredRows
from .._utils.arrays import Array
from .._utils.cache import Cache
from .._utils.errors import naming_batch
from .._utils.work import Budget, OverBudget, unlimited
from .._vector_tests.base import VectorTest
from .._vector_tests.procedure import Procedure
from .._vector_tests.restriction import Restriction
from .batches import Batches
from .queries import Query

# Fewer batches, and longer ones, are faster one at a time.
_LEAST_BATCHES = 8
_MAX_ITEMS = 10
_MAX_BATCHES = 1024
_MAX_CELLS = 1 << 19


@dataclass(eq=False)
class Block:
    """Batches of one size. They share a test if `is_shared`."""

    procedure: Procedure
    rows: ScoredRows
    restriction: Restriction
    ids: list[Any]
    is_shared: bool = False
    cache: Cache = field(default_factory=Cache)

    @property
    def test(self) -> VectorTest:
        return self.cache.get(
            "test", lambda: self.procedure.test(self.rows, self.restriction, len(self.ids))
        )

    def rows_of(self, index: int) -> ScoredRows:
        n_items = len(self.rows) // len(self.ids)
        return self.rows.take(slice(index * n_items, (index + 1) * n_items))

    def alone(self, index: int) -> "Block":
        return Block(
            self.procedure, self.rows_of(index), self.restriction, [self.ids[index]]
        )

    def answers(self, together: Any) -> list[Any]:
        """Return an answer for each batch, or None where its own search must find one."""
        if (found := self.cache.find(together)) is None:
            found = _Answers([None] * len(self.ids))
            with suppress(OverBudget):
                found = _Answers(together(self.test, Budget()))
            self.cache.put(together, found)
        return found

    def are_members(self, vectors: Array, indices: list[int]) -> Array:
        """Test each of the (N, m) vectors in the batch at its index."""
        if self.is_shared:
            return self.test.are_members(vectors, unlimited(), np.array(indices))
        tests = (self.procedure.test(self.rows_of(at), self.restriction) for at in indices)
        pairs = zip(tests, vectors, strict=True)
        return np.concatenate([test.are_members(y[None], unlimited()) for test, y in pairs])

    def own_answer(self, query: Query) -> Any:
        """Answer for a block of one."""
        with naming_batch(self.ids[0]):
            return query.alone(self.procedure.test(self.rows, self.restriction))


class _Answers(list[Any]):
    @property
    def nbytes(self) -> int:
        return sum(getattr(answer, "nbytes", 0) + 200 for answer in self)


def blocks_of(
    batches: Batches, n_items: int, restriction: Restriction
) -> Iterator[tuple[Block, Array]]:
    """Yield the blocks of the batches that have this size, each with their indices."""
    indices, n_classes = (
        np.flatnonzero(batches.sizes == n_items),
        batches.calibration.n_classes,
    )
    most = min(_MAX_BATCHES, _MAX_CELLS // (n_items * n_classes))
    # A user's check is too slow to run for sets that nobody asks about.
    is_shared = (
        min(most / 2, len(indices)) >= _LEAST_BATCHES
        and n_items <= _MAX_ITEMS
        and n_classes**n_items < 2**62
        and not restriction.checks
        and batches.procedure.can_test_together(len(indices), n_items)
    )
    for some in (
        np.array_split(indices, -(-len(indices) // most)) if is_shared else [indices]
    ):
        part = batches.subset(some)
        yield Block(batches.procedure, part.rows, restriction, part.ids, is_shared), some
