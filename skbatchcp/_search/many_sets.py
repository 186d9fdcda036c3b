"""Asking many sets the same question, with workers that answer ahead of the user.

Sets stay lazy, so workers never do work that nobody wants. Once a user has put a question
to several sets, and it has proved slow, workers answer it for the sets that come next.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import chain, islice
from typing import Any

from .._utils.workers import Pace, SharedFunction
from .._vector_tests.base import VectorTest
from .._vector_tests.filtered import Restriction
from .batches import Batches

#: It returns None where it is past the work limit.
Question = Callable[[VectorTest], Any]

# Workers go ahead by as much as has been asked so far, and at least by this much work.
_SECONDS_AHEAD = 16


class ManySets:
    """The sets of some batches, under a restriction for each size of batch."""

    def __init__(self, batches: Batches, is_one_set: bool) -> None:
        self.batches = batches
        #: A set that was narrowed by itself shares the batches' ranks, but no answers.
        self._is_one_set = is_one_set
        self.restrictions: dict[int, Restriction] = {}
        self._surveys: dict[Question, _Survey] = {}

    def answer(self, question: Question, index: int, test: Callable[[], VectorTest]) -> Any:
        """Return `question(test())`, where the test is that of the batch at `index`."""
        if self._is_one_set or self.batches.procedure.workers.count == 1:
            return question(test())
        if question not in self._surveys:
            self._surveys[question] = _Survey(self, question)
        return self._surveys[question].answer(index, test)


class _Survey:
    """One question, and the answers that nobody has asked for yet."""

    def __init__(self, sets: ManySets, question: Question) -> None:
        self._batches = batches = sets.batches
        self._question = question
        of_part = batches.for_parts(partial(_answers, question, sets.restrictions))
        self._shared = SharedFunction(batches.procedure.workers, of_part, threads=False)
        self._pace = Pace(has_setup=True)
        self._ready: dict[int, Any] = {}
        self._open = set(range(len(batches)))
        self._has_gone_ahead = False

    def answer(self, index: int, test: Callable[[], VectorTest]) -> Any:
        if index in self._open and self._is_worth_going_ahead():
            self._go_ahead(index)
        self._open.discard(index)
        if index in self._ready:
            return self._ready.pop(index)
        start = time.perf_counter()
        answer = self._question(test())
        self._pace.record(time.perf_counter() - start)
        return answer

    def _is_worth_going_ahead(self) -> bool:
        if not self._shared.has_helpers:
            return False
        return self._has_gone_ahead or self._shared.is_worth_it(self._pace, len(self._open))

    def _go_ahead(self, index: int) -> None:
        n_asked = len(self._batches) - len(self._open)
        n_ahead = max(n_asked, round(_SECONDS_AHEAD / self._pace.seconds_each))
        following = chain(range(index, len(self._batches)), range(index))
        indices = list(islice(filter(self._open.__contains__, following), n_ahead))
        parts = self._shared.run(self._batches.parts(indices))
        self._has_gone_ahead = parts is not None
        if parts is not None:
            self._open.difference_update(indices)
            for at, found in zip(indices, chain.from_iterable(parts), strict=True):
                if found:
                    self._ready[at] = found[0]


def _answers(
    question: Question, restrictions: dict[int, Restriction], batches: Batches
) -> list[list[Any]]:
    """Return each answer in a list. Errors leave it empty, and recur when it is asked."""
    answers: list[list[Any]] = [[] for _ in range(len(batches))]
    for index, size in enumerate(batches.sizes.tolist()):
        with suppress(ValueError):
            answers[index].append(question(batches.test(index, restrictions[size])))
    return answers
