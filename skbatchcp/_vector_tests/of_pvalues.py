"""What all tests that combine conformal p-values have in common."""

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._calibration.pvalues import ScoredRows
from .._utils import work
from .._utils.arrays import Array, at_labels, index_dtype
from .._utils.work import Budget
from .base import Pruning, Setting, VectorTest
from .traits import Labelling

_MANY_ITEMS = 200


@dataclass
class Tally:
    """A multiset of p-values.

    `values` has the distinct values in ascending order, and `at_or_below` has the number of
    p-values that are at most each of them.
    """

    values: Array
    at_or_below: Array

    def expanded(self) -> Array:
        return np.repeat(self.values, np.diff(self.at_or_below, prepend=0))


class CombinerTest(VectorTest):
    """A test that combines the m p-values of a vector, as in equation (14) of the paper."""

    def __init__(self, setting: Setting, batch: ScoredRows) -> None:
        super().__init__(setting, batch)
        n_parts = self.combination.traits.n_parts
        self.bound_steps = self.pvalue_steps = work.combine(self.n_items, n_parts)

    @cached_property
    def _ranks(self) -> Array:
        # Counting ties in full is conservative only for monotone combiners.
        if self.combination.is_monotone:
            return self.ranks
        return self.calibration.untied_ranks(self.batch)

    @cached_property
    def item_pvalues(self) -> Array:
        return np.divide(self._ranks, self.calibration.denominators, order="C")

    @abstractmethod
    def tally_can_pass(self, tally: Tally, budget: Budget) -> bool:
        """Whether a vector with p-values no higher than these might pass."""

    def first_count(
        self, inside: Array, counts: range, tally_of: Callable[[int], Tally], budget: Budget
    ) -> int | None:
        """Return the first of `counts` that its allocations' thresholds leave possible.

        A count is the number of items in the classes of the (K,) mask `inside`. `tally_of`
        gives its most favourable p-values, which are known to pass `tally_can_pass`.
        """
        return counts[0]

    def coded_pvalues(self) -> tuple[Array, Array]:
        """Return the distinct p-values, rising, and `(K, m)` indices into them."""
        columns, sizes = self._ranks.T, self.calibration.denominators
        used = [np.flatnonzero(np.bincount(ranks)) for ranks in columns]
        fractions = [ranks / size for ranks, size in zip(used, sizes, strict=True)]
        values = np.unique(np.concatenate(fractions))
        codes = np.empty(columns.shape, dtype=index_dtype(len(values)))
        for label, ranks in enumerate(used):
            code_of_rank = np.zeros(ranks[-1] + 1, dtype=codes.dtype)
            code_of_rank[ranks] = values.searchsorted(fractions[label])
            codes[label] = code_of_rank[columns[label]]
        return values, codes

    def viable(self, budget: Budget) -> Array:
        """On a long batch, decide most labels by two thresholds, and test the rest."""
        if not self.combination.is_monotone or self.n_items < _MANY_ITEMS:
            return super().viable(budget)
        # Lowering the lowest best p-value hurts least, and lowering the highest hurts
        # most. Two bisections therefore settle all labels but those in between.
        pvalues = self.masked(self.item_pvalues, 0)
        best = np.sort(pvalues.max(axis=1))
        surely = pvalues >= self._lowest_addition(best[:-1], budget)
        perhaps = pvalues >= self._lowest_addition(best[1:], budget)
        return surely | self._viable_among(perhaps & ~surely, budget)

    def _lowest_addition(self, others: Array, budget: Budget) -> float:
        """Return the lowest p-value of the batch that can pass beside `others`."""
        budget.spend(work.SORT_PVALUE * self.item_pvalues.size)
        candidates = np.append(np.unique(self.item_pvalues), np.inf)

        def can_pass(candidate: float) -> bool:
            values, counts = np.unique(np.append(others, candidate), return_counts=True)
            budget.spend(self.bound_steps)
            return self.tally_can_pass(Tally(values, counts.cumsum()), budget)

        last = len(candidates) - 1
        return candidates[bisect_left(candidates, True, hi=last, key=can_pass)]

    def vector_pvalues(self, vectors: Array, budget: Budget) -> Array:
        """Return the item p-values of each vector, in shape (N, m)."""
        budget.spend(len(vectors) * self.bound_steps)
        return at_labels(self.item_pvalues, vectors)

    def statistics(self, pvalues: Array, labels: Any) -> Array:
        """Return the (N,) statistics of (N, m) p-values. `labels` is as in `Labelling`."""
        calibration = self.calibration
        is_iid = calibration.kind == "full"
        labelling = Labelling(calibration.denominators, is_iid, pvalues, labels)
        return self.combination.statistic(np.sort(pvalues, axis=1), labelling)


class UnprovenTest(CombinerTest):
    """Compares a combiner directly with alpha, which no theorem covers.

    It is used only at the user's request.
    """

    @property
    def pruning(self) -> Pruning:
        return Pruning.TIGHT if self.combination.is_monotone else Pruning.NONE

    def tally_can_pass(self, tally: Tally, budget: Budget) -> bool:
        combined = self.combination.function(tally.expanded()[None])
        return bool(combined[0] > self.alpha)

    def _pvalues(self, vectors: Array, budget: Budget) -> Array:
        """Treat the combined value of each vector as its p-value."""
        ordered = np.sort(self.vector_pvalues(vectors, budget), axis=1)
        return np.minimum(self.combination.function(ordered), 1)
