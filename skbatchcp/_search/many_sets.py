"""The shared state of the lazy sets of one call, which makes a loop over them fast.

A block of small sets is 5 to 25 times faster than the same sets one by one. So when one set
is queried, its neighbours are answered too. The sets stay lazy, because the work that is
done ahead is at most a fixed multiple of the work that was requested. Any thread may query
any set, and none of this changes an answer.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import chain, count
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.cache import Cache
from .._utils.workers import SharedFunction
from .._vector_tests.blocks import MAX_ITEMS
from .answers import LEAST_SHARING, Question, Restrictions
from .batches import Batches
from .growth import are_in_sets

# For each question that is asked, this many sets may be answered ahead. For each vector
# that is tested, this many batches may be ranked ahead, which is far less work.
_ANSWERS_AHEAD = 4
_RANKS_AHEAD = 16
_BLOCK_BATCHES = 1024
_BLOCK_CELLS = 1 << 19
_MAX_AHEAD_FOR_WORKERS = 1 << 17
_SECONDS_PER_TASK = 0.05


class ManySets:
    """The sets of some batches, under a restriction for each size of batch."""

    def __init__(self, batches: Batches, restrictions: Restrictions) -> None:
        self.batches = batches
        self.restrictions = restrictions
        self._read_aheads: dict[Question, _ReadAhead] = {}
        # Threads may lose an update of this number, which only delays a block.
        self._n_ranks_allowed = 0

    def answer_all(self, question: Question, indices: Sequence[int]) -> list[Any]:
        """Answer for the batches at these ascending indices, on workers if faster."""
        return self.batches.subset(indices).map(
            partial(self.restrictions.all_answers, question)
        )

    def are_members(self, indices: Sequence[int], vectors: Array) -> Array:
        """Test one vector for each of these batches, and return a boolean for each.

        `vectors` has shape (n_items,), with the labels of one batch after those of another.
        """
        batches, start = self.batches.subset(indices), 0
        found = np.empty(len(batches), dtype=bool)
        for first in range(0, len(batches), self.block_size):
            part = batches.subset(range(len(batches))[first : first + self.block_size])
            labels, start = vectors[start : start + len(part.rows)], start + len(part.rows)
            found[first : first + len(part)] = self._are_members(part, labels)
        return found

    def answer_ahead(self, question: Question, index: int) -> Any:
        """Return the answer that was found for a set along with its neighbours, if any."""
        if (read_ahead := self._read_aheads.get(question)) is None:
            if len(self.batches) == 1:
                return None
            read_ahead = self._read_aheads.setdefault(question, _ReadAhead(self, question))
        return read_ahead.answer(index)

    def is_member(self, index: int, vector: Array) -> bool | None:
        """Test an (m,) vector in its batch's block, or return None without a block."""
        if len(self.batches.ids) < LEAST_SHARING:
            return None
        number, at = divmod(index, self.block_size)
        self._n_ranks_allowed = min(self._n_ranks_allowed + _RANKS_AHEAD, self.block_size)
        if (block := self._blocks.find(number)) is None:
            # The cache may evict blocks, so random access must not build one for each
            # query.
            first = number * self.block_size
            indices = range(len(self.batches))[first : first + self.block_size]
            if self._n_ranks_allowed < len(indices):
                return None
            self._n_ranks_allowed = 0
            block = _Block(self.batches.subset(indices), self.restrictions)
            self._blocks.put(number, block)
        if (test := block.tests.get(len(vector))) is None:
            return None
        restriction = self.restrictions.by_size[len(vector)]
        if not restriction.allows_all and not restriction.allows(vector[None])[0]:
            return False
        return test.passes_one(block.owners[at], vector.tolist())

    @cached_property
    def block_size(self) -> int:
        """The number of batches in a block.

        Large batches are left out, and need no memory.
        """
        n_items = min(int(self.batches.sizes.max()), MAX_ITEMS)
        cells = n_items * self.batches.calibration.n_classes
        return int(np.clip(_BLOCK_CELLS // cells, 1, _BLOCK_BATCHES))

    @cached_property
    def _blocks(self) -> Cache:
        return Cache()

    def _are_members(self, batches: Batches, labels: Array) -> Array:
        """Do `are_members` for batches that are few enough to form one block."""
        found = np.empty(len(batches), dtype=bool)
        tests = self.restrictions.block_tests(batches)
        for size, test in tests.items():
            is_own, restriction = batches.sizes == size, self.restrictions.by_size[size]
            vectors = labels[is_own.repeat(batches.sizes)].reshape(-1, size)
            found[is_own] = are_in_sets(test, restriction, np.arange(len(vectors)), vectors)
        for at, size in enumerate(batches.sizes.tolist()):
            if size not in tests:
                own = batches.procedure.test(batches[at], self.restrictions.by_size[size])
                found[at] = own.has_member(labels[batches.span(at)])
        return found


class _Block:
    """The shared tests of some batches, and each batch's number among those of its size."""

    def __init__(self, batches: Batches, restrictions: Restrictions) -> None:
        self.tests = restrictions.block_tests(batches)
        counters: dict[int, Iterator[int]] = defaultdict(count)
        self.owners = [next(counters[size]) for size in batches.sizes.tolist()]
        self.nbytes = sum(test.nbytes for test in self.tests.values())


class _ReadAhead:
    """The answers to one question that have been found before they were asked for."""

    def __init__(self, sets: ManySets, question: Question) -> None:
        self._batches, self._block_size = sets.batches, sets.block_size
        self._lock = threading.RLock()
        self._answers: list[Any] = [None] * len(sets.batches)
        self._is_open = bytearray([True]) * len(sets.batches)
        self._n_open, self._n_allowed, self._seconds_each = len(sets.batches), 0, 0.0
        self._is_list = question.of_set is None
        workers = sets.batches.procedure.workers
        # Workers also search the sets that no block can answer for, which are the slow
        # ones.
        self._has_workers = workers.count > 1 and not self._is_list
        job = partial(sets.restrictions.block_answers, question)
        if self._has_workers:
            job = partial(sets.restrictions.all_answers, question, quietly=True)
        self._job = SharedFunction(
            workers, sets.batches.for_parts(job), False, has_setup=True
        )

    def answer(self, index: int) -> Any:
        """Return the answer for one batch, or None if its own search must find it.

        Every call allows a few more answers to be computed ahead.
        """
        self._n_allowed += _ANSWERS_AHEAD  # Threads may lose an update, which is harmless.
        if not self._is_list and (found := self._answers[index]) is not None:
            return found
        with self._lock:
            if self._is_open[index] and self._n_allowed >= LEAST_SHARING:
                self._answer_around(index)
            found = self._answers[index]
            if self._is_list:  # Lists are large, and seldom asked for twice.
                self._answers[index] = None
        return found

    def _answer_around(self, index: int) -> None:
        """Answer for a window of batches around `index`.

        The window is aligned, to suit a loop in either direction.
        """
        most = _MAX_AHEAD_FOR_WORKERS if self._has_workers else self._block_size
        width = min(most, 1 << max(self._n_allowed, 1).bit_length() - 1)
        start = index - index % width
        is_open = np.frombuffer(self._is_open, dtype=bool)
        indices = start + np.flatnonzero(is_open[start : start + width])
        n_tasks = -(-len(indices) // self._block_size)
        if self._has_workers:
            n_by_time = int(len(indices) * self._seconds_each / _SECONDS_PER_TASK)
            # Until the time of a set is known, each is a task, so that slow ones can move.
            n_wanted = n_by_time if self._seconds_each else len(indices)
            n_tasks = min(max(n_tasks, n_wanted), len(indices))
        tasks = [self._batches.part(some) for some in np.array_split(indices, n_tasks)]
        n_later = (self._n_open - len(indices)) * n_tasks // len(indices)
        started = time.perf_counter()
        # An error leaves these answers None, and recurs when its own set is asked.
        with suppress(ValueError):
            found = chain.from_iterable(self._job.map(tasks, n_later))
            for at, answer in zip(indices.tolist(), found, strict=True):
                self._answers[at] = answer
        self._seconds_each = (time.perf_counter() - started) / len(indices)
        is_open[indices] = False
        self._n_allowed -= len(indices)
        self._n_open -= len(indices)
