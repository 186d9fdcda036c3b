"""Queries that give the same answers for one set and for a block of sets.

A *block* is a group of small batches of one size that are searched together. Whether a
query is answered never depends on the other batches of a call: a set whose own search
reaches the work limit is tried again as a block of one, with the highest limit of any
block.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._calibration.pvalues import ScoredRows
from .._utils.errors import naming_batch
from .._vector_tests.base import VectorTest
from .._vector_tests.blocks import MAX_ITEMS, BlockTest, block_test
from .._vector_tests.filtered import Restriction
from . import growth, questions
from .batches import Batches

#: Fewer batches of one size are faster one at a time.
LEAST_SHARING = 8
# A set leaves its block once a step would examine more labels than this. Its own search is
# then as fast, and a large set delays the small ones by only a few milliseconds.
_MAX_SHARED_LABELS = 1 << 16


@dataclass(frozen=True)
class Question:
    """One kind of query, such as the size of a set.

    Attributes
    ----------
    of_set : callable or None
        Answers for one set, or returns None if the work limit is reached.
    of_block : callable
        Returns such an answer for each set of a block.
    fallback : callable or None
        Gives an approximate answer where neither of the others has one.
    """

    of_set: Callable[[VectorTest], Any] | None
    of_block: Callable[[BlockTest, Restriction], list[Any]]
    fallback: Callable[[VectorTest], Any] | None = None


def _rough_size(effort: float) -> Question:
    count = partial(questions.quick_size, effort=effort)
    return Question(
        count, growth.block_sizes, partial(questions.estimated_size, effort=effort)
    )


def _summary(effort: float, effort_of_estimate: float) -> Question:
    exact = partial(questions.exact_summary, effort=effort)
    rough = partial(questions.rough_summary, effort=effort_of_estimate)
    return Question(exact, growth.block_summaries, rough)


EXACT_SIZE = Question(questions.full_size, growth.block_sizes)
ROUGH_SIZE, QUICK_ROUGH_SIZE = _rough_size(2), _rough_size(0.2)
#: The size and the likeliest member: for a table, and for the rows of a printed report.
SUMMARY, QUICK_SUMMARY = _summary(2, 2), _summary(1, 0.2)
TWO_MEMBERS = Question(questions.up_to_two_members, growth.block_two_members)
HAS_MEMBER = Question(questions.has_member_or_none, growth.block_has_member)
LABELS = Question(questions.item_labels, growth.block_labels)
#: The members, unordered. A single set lists them itself, within the user's limits.
MEMBERS = Question(None, growth.block_members)


def answer_alone(question: Question, test: VectorTest, restriction: Restriction) -> Any:
    """Answer for one set, whose `test` already has the `restriction`."""
    found = None if question.of_set is None else question.of_set(test)
    if found is None and (block := _block_of(test, test.batch, restriction, math.inf)):
        found = question.of_block(block, restriction)[0]
    return question.fallback(test) if found is None and question.fallback else found


@dataclass
class Restrictions:
    """For each size of batch in a call: its restriction, and how many batches have it."""

    by_size: dict[int, Restriction]
    n_batches: dict[int, int]

    def block_tests(self, batches: Batches) -> dict[int, BlockTest]:
        """Return a shared test for each size among `batches` that is suited to one."""
        tests = {}
        for size in set(batches.sizes[batches.sizes <= MAX_ITEMS].tolist()):
            restriction, is_own = self.by_size[size], batches.sizes == size
            if restriction.checks or self.n_batches[size] < LEAST_SHARING:
                continue
            first = batches.procedure.test(batches[int(is_own.argmax())], restriction)
            rows = batches.rows.take(
                slice(None) if is_own.all() else is_own.repeat(batches.sizes)
            )
            if test := _block_of(first, rows, restriction, self.n_batches[size]):
                most = _MAX_SHARED_LABELS // test.n_classes
                test.most_prefixes, tests[size] = min(test.most_prefixes, most), test
        return tests

    def block_answers(self, question: Question, batches: Batches) -> list[Any]:
        """Return an answer for each batch, or None where its block cannot give one."""
        answers: list[Any] = [None] * len(batches)
        for size, test in self.block_tests(batches).items():
            places = np.flatnonzero(batches.sizes == size).tolist()
            found = question.of_block(test, self.by_size[size])
            for at, answer in zip(places, found, strict=True):
                answers[at] = answer
        return answers

    def all_answers(
        self, question: Question, batches: Batches, quietly: bool = False
    ) -> list[Any]:
        """Answer for every batch. With `quietly`, an error leaves that answer None."""
        answers = self.block_answers(question, batches)
        for at in [at for at, answer in enumerate(answers) if answer is None]:
            restriction = self.by_size[int(batches.sizes[at])]
            with (
                suppress(ValueError) if quietly else nullcontext(),
                naming_batch(batches.ids[at]),
            ):
                answers[at] = answer_alone(
                    question, batches.test(at, restriction), restriction
                )
        return answers


def _block_of(
    test: VectorTest, rows: ScoredRows, restriction: Restriction, n_sharing: float
) -> BlockTest | None:
    """Return a block test, or None. A user's check is too slow to run on a whole block."""
    if restriction.checks or restriction.leaves_no_label:
        return None
    return block_test(test.unfiltered, rows, n_sharing)
