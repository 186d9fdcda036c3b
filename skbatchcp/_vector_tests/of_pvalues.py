"""The tests that combine conformal p-values, and the one that compares them with alpha."""

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.arrays import Array, index_dtype
from .._utils.constants import TIE_TOLERANCE
from .._utils.exact import on_side_of_alpha, to_digits
from .._utils.work import Budget
from .base import VectorTest
from .statistic import SortedPvalues, least_slope

_MANY_ITEMS = 200

#: A multiset of p-values: its distinct values in ascending order, and the number of
#: p-values that are at most each of them.
Tally = tuple[Array, Array]


class CombinerTest(VectorTest):
    """A test that combines the m p-values of a vector, as in equation (14) of the paper."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.is_monotone, self.work = self.statistic.is_monotone, self.statistic.work
        self._context = self.calibration.denominators, self.calibration.kind == "full"
        if not self.is_monotone:  # Counting ties in full is then not conservative.
            self.ranks = self.calibration.untied_ranks(self.rows)

    def coded_pvalues(self) -> tuple[Array, Array]:
        """For one batch, return the values of a `Tally`, and (K, m) indices into them."""
        columns, sizes = self.ranks.T, self.calibration.denominators
        used = [np.flatnonzero(np.bincount(ranks)) for ranks in columns]
        fractions = [
            self._tallied(ranks, size) for ranks, size in zip(used, sizes, strict=True)
        ]
        values = np.unique(np.concatenate(fractions))
        codes = np.empty(columns.shape, dtype=index_dtype(len(values)))
        for label, ranks in enumerate(used):
            code_of_rank = np.zeros(ranks[-1] + 1, dtype=codes.dtype)
            code_of_rank[ranks] = values.searchsorted(fractions[label])
            codes[label] = code_of_rank[columns[label]]
        return values, codes

    def tally_can_pass(self, tally: Tally, budget: Budget) -> bool:
        """Tell whether a vector with p-values no higher than these might pass."""
        return bool(self._reaches(self._of_tally(tally), budget)[0])

    def first_count(
        self, inside: Array, counts: range, tally_of: Callable[[int], Tally], budget: Budget
    ) -> int | None:
        """Return the first of `counts` that its allocations' thresholds leave possible.

        A count is the number of items in the classes of the (K,) mask `inside`. `tally_of`
        gives its most favourable p-values, which are known to pass `tally_can_pass`.
        """
        return counts[0]

    def typical_slope(self, vectors: Array, budget: Budget) -> float:
        """For a test of the Simes type, return the c of its critical values `c * l`."""
        pvalues = self._sorted(vectors, None, vectors)
        m0 = np.minimum(self.statistic.value(pvalues) / least_slope(pvalues.values), 1e12)
        return min(float(self._thresholds(vectors[:1], budget)[0]), 1e12) / m0.mean()

    def _thresholds(self, vectors: Array, budget: Budget) -> Array:
        return np.full(len(vectors), self.alpha)

    @abstractmethod
    def _reaches(self, pvalues: SortedPvalues, budget: Budget) -> Array:
        """Tell which rows reach the lowest threshold of any vector."""

    def _can_pass(self, prefixes: Array, owners: Array, budget: Budget) -> Array:
        return self._reaches(self._sorted(prefixes, owners, "upper"), budget)

    def _sorted(self, vectors: Array, owners: Array | None, labels: Any) -> SortedPvalues:
        pvalues = self.at(self.item_pvalues, vectors, owners)
        return SortedPvalues.of(pvalues, labels, *self._context)

    def _of_tally(self, tally: Tally) -> SortedPvalues:
        return SortedPvalues(tally[0][None], tally[1], *self._context, "upper")

    def _tallied(self, ranks: Array, sizes: Any) -> Array:
        return ranks / sizes

    def _viable_labels(self, budget: Budget) -> Array:
        """On a long batch, decide most labels by two thresholds, and test the rest."""
        if not self.is_monotone or self.n_items < _MANY_ITEMS or self.n_batches > 1:
            return super()._viable_labels(budget)
        # Lowering the lowest best p-value hurts least, and lowering the highest hurts
        # most. Two bisections therefore settle all labels but those in between.
        budget.spend(self.proba.size)
        pvalues = self.item_pvalues * self.allowed
        best = np.sort(pvalues[0].max(axis=1))
        candidates = np.append(np.unique(self.item_pvalues), np.inf)

        def lowest_beside(others: Array) -> float:
            def can_pass(candidate: float) -> bool:
                budget.spend(self.n_items, self.work)
                values, counts = np.unique(np.append(others, candidate), return_counts=True)
                return self.tally_can_pass((values, counts.cumsum()), budget)

            return candidates[bisect_left(candidates[:-1], True, key=can_pass)]

        surely, perhaps = (
            pvalues >= lowest_beside(best[:-1]),
            pvalues >= lowest_beside(best[1:]),
        )
        return surely | self._passing_beside_best(perhaps & ~surely, budget)


class AlphaTest(CombinerTest):
    """Compares the combined value with alpha itself, as in equation (13) of the paper.

    Floating point decides the clear cases, and exact fractions decide the close ones.
    """

    @cached_property
    def is_tight(self) -> bool:  # type: ignore[override]
        return self.is_monotone and not self._reads_labels

    @cached_property
    def _reads_labels(self) -> bool:
        return self.n_items > 1 and self.statistic.reads_labels(
            self.calibration.denominators
        )

    def _pvalues(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        values, passes = self._decided(self._sorted(vectors, owners, vectors))
        if self._reads_labels:  # Such a value is no ratio of whole numbers.
            values = to_digits(np.minimum(values, 1), 13)
        return on_side_of_alpha(values, passes, self.alpha)

    def _passes(self, vectors: Array, owners: Array, budget: Budget) -> Array:
        return self._decided(self._sorted(vectors, owners, vectors))[1]

    def _reaches(self, pvalues: SortedPvalues, budget: Budget) -> Array:
        return self._decided(pvalues)[1]

    def _decided(self, pvalues: SortedPvalues) -> tuple[Array, Array]:
        """Return the (N,) combined values, and whether each exceeds alpha."""
        if (exceeds := self.statistic.exceeds) is None:
            values = self.statistic.function(pvalues.expanded())
            return values, values > self.alpha
        values = self.statistic.value(pvalues)
        passes = values > self.alpha
        if len(close := np.flatnonzero(np.abs(values / self.alpha - 1) <= TIE_TOLERANCE)):
            _, first, groups = np.unique(values[close], True, True)
            exact = [exceeds(pvalues.row(row), self.alpha_fraction) for row in close[first]]
            passes[close] = np.array(exact)[groups]
        return values, passes
