"""Asking many sets the same question, a block of them at a time.

Sets stay lazy: the sets that are answered ahead are at most a fixed multiple of those that
were asked. Whether a question gets an answer never depends on the other batches, as a batch
that its own search cannot settle is tried as a block of one.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, count
from typing import Any

import numpy as np

from .._calibration.pvalues import ScoredRows
from .._utils.arrays import Array
from .._utils.cache import Cache
from .._utils.workers import SharedFunction
from .._vector_tests.base import VectorTest
from .._vector_tests.blocks import MAX_ITEMS, BlockTest, block_test
from .._vector_tests.filtered import Restriction
from .batches import Batches
from .growth import (
    are_in_sets,
    block_has_member,
    block_members,
    block_sizes,
    block_two_members,
)
from .questions import full_size, quick_size, settles_member, up_to_two_members

_AHEAD_FOR_EACH_ASKED = 16
_LEAST_WINDOW = 32
_MOST_WINDOW = 1 << 17
_BLOCKS_FOR_WORKERS = 48
# Fewer batches of a size, or fewer vectors to test, are quicker one at a time.
_LEAST_SHARING = 8
_BLOCK_BATCHES = 1024
_BLOCK_CELLS = 1 << 19


@dataclass(frozen=True)
class Question:
    """How one set answers, and how a block does. None is past the work limit."""

    of_set: Callable[[VectorTest], Any] | None
    of_block: Callable[[BlockTest, Restriction], list[Any]]


EXACT_SIZE = Question(full_size, block_sizes)
QUICK_SIZES = {e: Question(partial(quick_size, effort=e), block_sizes) for e in (0.2, 2)}
TWO_MEMBERS = Question(up_to_two_members, block_two_members)
HAS_MEMBER = Question(settles_member, block_has_member)
#: In no order. One set lists its members within limits that the user gives.
MEMBERS = Question(None, block_members)


def answer_alone(question: Question, test: VectorTest, restriction: Restriction) -> Any:
    found = None if question.of_set is None else question.of_set(test)
    if found is None and (block := _block_of(test, test.batch, restriction, math.inf)):
        return question.of_block(block, restriction)[0]
    return found


class ManySets:
    """The sets of some batches, under a restriction for each size of batch."""

    def __init__(self, batches: Batches, restrictions: dict[int, Restriction]) -> None:
        self.batches = batches
        self.restrictions = restrictions
        self._surveys: dict[Question, _Survey] = {}
        self._n_tested = 0

    def test(self, index: int) -> VectorTest:
        """Return one batch's own test. The batches of a block are ranked together."""
        if len(self.batches) == 1:
            return self.batches.test(0, self.restrictions[len(self.batches.rows)])
        number, at = divmod(index, self.block_size)
        block = self._block(number).batches
        return block.test(at, self.restrictions[int(block.sizes[at])])

    def answer(self, question: Question, index: int) -> Any:
        """Return what was found for a set along with its neighbours, or else None."""
        if (survey := self._surveys.get(question)) is None:
            if len(self.batches) == 1:
                return None
            survey = self._surveys[question] = _Survey(self, question)
        return survey.answer(index)

    def is_member(self, index: int, vector: Array) -> bool | None:
        """Test a vector in its batch's block. None leaves it to the batch's own test."""
        block, test = self._block_test(index, len(vector), 1)
        if block is None or test is None:
            return None
        restriction = self.restrictions[len(vector)]
        if not restriction.allows_all and not restriction.allows(vector[None])[0]:
            return False
        return test.passes_one(block.owners[index % self.block_size], vector.tolist())

    def are_members(self, indices: list[int], vectors: Array) -> Array | None:
        """The same for a vector of each of some batches, which share a block and a size."""
        block, test = self._block_test(indices[0], vectors.shape[1], len(indices))
        if block is None or test is None:
            return None
        owners = np.array([block.owners[index % self.block_size] for index in indices])
        return are_in_sets(test, self.restrictions[vectors.shape[1]], owners, vectors)

    def _block_test(
        self, index: int, size: int, n_vectors: int
    ) -> tuple["_Block | None", BlockTest | None]:
        self._n_tested += n_vectors
        if self._n_tested < _LEAST_SHARING or len(self.batches.ids) < _LEAST_SHARING:
            return None, None
        block = self._block(index // self.block_size)
        return block, block.tests.get(size)

    @cached_property
    def block_size(self) -> int:
        cells = int(self.batches.sizes.max()) * self.batches.calibration.n_classes
        return int(np.clip(_BLOCK_CELLS // cells, 1, _BLOCK_BATCHES))

    @cached_property
    def n_of_size(self) -> dict[int, int]:
        return Counter(self.batches.sizes.tolist())

    @cached_property
    def _cache(self) -> Cache:
        return Cache()

    def _block(self, number: int) -> "_Block":
        if (block := self._cache.find(number)) is None:
            indices = range(len(self.batches))[number * self.block_size :][
                : self.block_size
            ]
            block = _Block(self.batches.subset(indices), self.restrictions, self.n_of_size)
            self._cache.put(number, block)
        return block


@dataclass
class _Block:
    """Some batches, and a test for each size that suits one."""

    batches: Batches
    restrictions: dict[int, Restriction]
    n_of_size: dict[int, int]

    @property
    def nbytes(self) -> int:
        return 4 * self.batches.rows.proba.nbytes

    @cached_property
    def owners(self) -> list[int]:
        """The number of each batch among those of its size."""
        counters: dict[int, Iterator[int]] = defaultdict(count)
        return [next(counters[size]) for size in self.batches.sizes.tolist()]

    @cached_property
    def tests(self) -> dict[int, BlockTest]:
        batches, tests = self.batches, {}
        for size in set(batches.sizes[batches.sizes <= MAX_ITEMS].tolist()):
            restriction, is_own = self.restrictions[size], batches.sizes == size
            if restriction.checks or self.n_of_size[size] < _LEAST_SHARING:
                continue
            first = batches.procedure.test(batches[int(is_own.argmax())], restriction)
            rows = batches.rows.take(is_own.repeat(batches.sizes))
            if test := _block_of(first, rows, restriction, self.n_of_size[size]):
                tests[size] = test
        return tests


class _Survey:
    """One question, and what has been found ahead of the user."""

    def __init__(self, sets: ManySets, question: Question) -> None:
        self._batches, self._block_size = sets.batches, sets.block_size
        self._answers: list[Any] = [None] * len(sets.batches)
        self._is_open = bytearray([True]) * len(sets.batches)
        self._credit = 0
        self._n_open = len(sets.batches)
        self._is_list = question.of_set is None
        workers = sets.batches.procedure.workers
        # Workers also search the sets that are left, as nobody else would do it for them.
        self._has_workers = workers.count > 1 and not self._is_list
        job = partial(
            _answers, question, sets.restrictions, sets.n_of_size, self._has_workers
        )
        self._job = SharedFunction(
            workers, sets.batches.for_parts(job), False, has_setup=True
        )

    def answer(self, index: int) -> Any:
        self._credit += _AHEAD_FOR_EACH_ASKED
        if self._is_open[index] and self._credit >= _LEAST_WINDOW:
            self._work_around(index)
        found = self._answers[index]
        if self._is_list:  # Lists are large, and seldom asked for twice.
            self._answers[index] = None
        return found

    def _work_around(self, index: int) -> None:
        """The window is aligned, so that it serves a loop in either direction."""
        most = _MOST_WINDOW if self._has_workers else self._block_size
        width = min(most, 1 << self._credit.bit_length() - 1)
        start = index - index % width
        is_open = np.frombuffer(self._is_open, dtype=bool)
        indices = start + np.flatnonzero(is_open[start : start + width])
        n_blocks = -(-len(indices) // self._block_size)
        if self._has_workers:
            n_blocks = max(n_blocks, min(len(indices), _BLOCKS_FOR_WORKERS))
        blocks = [self._batches.part(some) for some in np.array_split(indices, n_blocks)]
        n_later = (self._n_open - len(indices)) * n_blocks // len(indices)
        found = chain.from_iterable(self._job.map(blocks, n_later))
        for at, answer in zip(indices.tolist(), found, strict=True):
            self._answers[at] = answer
        is_open[indices] = False
        self._credit -= len(indices)
        self._n_open -= len(indices)


def _answers(
    question: Question,
    restrictions: dict[int, Restriction],
    n_of_size: dict[int, int],
    settles_all: bool,
    batches: Batches,
) -> list[Any]:
    """An error leaves its answers None, and recurs when its own set is asked."""
    answers: list[Any] = [None] * len(batches)
    with suppress(ValueError):
        for size, test in _Block(batches, restrictions, n_of_size).tests.items():
            places = np.flatnonzero(batches.sizes == size).tolist()
            for at, found in zip(
                places, question.of_block(test, restrictions[size]), strict=True
            ):
                answers[at] = found
    for at, size in enumerate(batches.sizes.tolist() if settles_all else ()):
        with suppress(ValueError):
            if answers[at] is None:
                own = batches.test(at, restrictions[size])
                answers[at] = answer_alone(question, own, restrictions[size])
    return answers


def _block_of(
    test: VectorTest, rows: ScoredRows, restriction: Restriction, n_sharing: float
) -> BlockTest | None:
    """A user's check is slow, so it must see just the vectors that one set needs."""
    if restriction.checks or restriction.leaves_no_label:
        return None
    return block_test(test.unfiltered, rows, n_sharing)
