"""A test under constraints. They leave its p-values alone, and remove vectors."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from .._utils import work
from .._utils.arrays import Array, chunks
from .._utils.budget import Budget, OverBudget
from .base import Pruning, VectorTest
from .vector_list import VectorList


@dataclass
class Restriction:
    """Constraints in terms of columns: a mask of labels, lists, and users' checks."""

    mask: Array | None = None
    lists: list[VectorList] = field(default_factory=list)
    checks: list[Callable[[Array], bool]] = field(default_factory=list)

    def allow_only(self, mask: Array) -> None:
        self.mask = mask if self.mask is None else self.mask & mask

    @property
    def is_contradictory(self) -> bool:
        """Whether the mask leaves an item no label, or the lists have no common vector."""
        if self.mask is not None and not self.mask.any(axis=1).all():
            return True
        if len(self.lists) < 2:
            return False
        vectors = min(self.lists, key=len).vectors
        return not any(
            np.all(
                [one.contains(vectors[rows], Budget.unlimited()) for one in self.lists], 0
            ).any()
            for rows in chunks(len(vectors), 256)
        )


def restricted(test: VectorTest, restriction: Restriction) -> VectorTest:
    """A mask goes into the test itself, which keeps its bounds as good as they were."""
    mask, lists = restriction.mask, restriction.lists
    if mask is not None and not mask.any(axis=1).all():
        # The constraints contradict each other, which is a list of no vectors.
        nothing = np.zeros((0, test.n_items), dtype=np.min_scalar_type(test.n_classes))
        lists = [VectorList(nothing, np.arange(test.n_classes), test.n_classes)]
        mask = mask | ~mask.any(axis=1, keepdims=True)
    test.mask = mask
    return _filtered(test, lists, restriction.checks)


def _filtered(
    test: VectorTest, lists: list[VectorList], checks: list[Callable[[Array], bool]]
) -> VectorTest:
    return FilteredTest(test, lists, checks) if lists or checks else test


class FilteredTest(VectorTest):
    """A user's checks are slow, so they see only what all else has let through."""

    def __init__(
        self,
        inner: VectorTest,
        lists: list[VectorList],
        checks: list[Callable[[Array], bool]],
    ) -> None:
        super().__init__(inner.setting, inner.batch)
        self._inner = inner
        self._lists = sorted(lists, key=len)
        self._checks = checks
        self.mask = inner.mask
        self.is_ladder = inner.is_ladder
        self.bound_steps = inner.bound_steps
        self.pvalue_steps = inner.pvalue_steps + len(checks) * work.CALL_USERS_CHECK

    @property
    def pruning(self) -> Pruning:
        # A vector that passes the inner test may yet be filtered out.
        inner = self._inner.pruning
        return Pruning.LOOSE if inner is Pruning.TIGHT else inner

    @property
    def is_listed(self) -> bool:
        return bool(self._lists)

    @property
    def unfiltered(self) -> VectorTest:
        return self._inner

    @property
    def for_listed(self) -> VectorTest:
        return _filtered(self._inner, self._lists[1:], self._checks)

    @cached_property
    def item_pvalues(self) -> Array:
        return self._inner.item_pvalues

    @cached_property
    def conformity(self) -> Array:
        return self._inner.conformity

    def filter(self, vectors: Array, budget: Budget) -> Array:
        return self._checked(vectors, self._are_listed(vectors, budget), budget)

    def passes(self, vectors: Array, budget: Budget) -> Array:
        is_member = self._are_listed(vectors, budget)
        is_member[is_member] = self._inner.passes(vectors[is_member], budget)
        return self._checked(vectors, is_member, budget)

    def _pvalues(self, vectors: Array, budget: Budget) -> Array:
        is_kept, pvalues = self.filter(vectors, budget), np.zeros(len(vectors))
        pvalues[is_kept] = self._inner.pvalues(vectors[is_kept], budget)
        return pvalues

    def bounds(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        return self._inner.bounds(vectors, fixed, budget)

    def can_pass(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        return self._inner.can_pass(vectors, fixed, budget)

    def promising(self) -> Array | None:
        return self._inner.promising()

    def with_level(self, pvalue: float) -> VectorTest | None:
        inner = self._inner.with_level(pvalue)
        return inner and FilteredTest(inner, self._lists, self._checks)

    def viable(self, budget: Budget) -> Array:
        if not self._lists:
            return self._inner.viable(budget)
        # Testing a short list is less work than bounding every label.
        if len(self._lists[0]) > self.n_items * self.n_classes:
            with suppress(OverBudget):
                return self._inner.viable(budget.share(0.2))
        return self.allowed()

    def listing(self, allowed: Array, budget: Budget) -> Array:
        can_pass = (
            partial(self._prefixes_can_pass, budget)
            if self.pruning is not Pruning.NONE
            else None
        )
        return self._lists[0].within(allowed, budget, can_pass)

    def _prefixes_can_pass(self, budget: Budget, prefixes: Array) -> Array:
        vectors, depth = np.tile(self.best, (len(prefixes), 1)), prefixes.shape[1]
        vectors[:, :depth] = prefixes
        return self.can_pass(vectors, self.items < depth, budget)

    def _are_listed(self, vectors: Array, budget: Budget) -> Array:
        is_listed = np.ones(len(vectors), dtype=bool)
        for vector_list in self._lists:
            is_listed &= vector_list.contains(vectors, budget)
        return is_listed

    def _checked(self, vectors: Array, is_kept: Array, budget: Budget) -> Array:
        for check in self._checks:
            rows = np.flatnonzero(is_kept).tolist()
            budget.spend(len(rows) * work.CALL_USERS_CHECK)
            for row in rows:
                start = time.perf_counter()
                is_kept[row] = check(vectors[row])
                budget.spend_seconds(time.perf_counter() - start)
        return is_kept
