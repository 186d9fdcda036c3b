"""Choosing the test for a combiner, and sharing its null between batches."""

from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

from .._core.calibration import Calibration
from .._core.parallel import Workers
from .._core.scores import ScoredRows
from .._core.state import StoresFields, recall
from .._nulls.combiner_null import CombinerNull
from .._nulls.cost_null import CostNull
from .._nulls.subset_draws import SubsetDraws
from ..combiners import (
    BatchScore,
    Bonferroni,
    Combiner,
    QuantileSimes,
    Simes,
    StoreySimes,
)
from ..combiners._base import is_built_in
from ..combiners._batch_scores import SumOfCosts
from .adaptive import QuantileTest, StoreyTest
from .any_score import AnyScoreTest
from .base import VectorTest
from .cost_sums import CostSumTest
from .of_pvalues import UnprovenTest
from .permutation import PermutationTest
from .simes import BonferroniTest, SimesTest

_STEP_TESTS: dict[type, Any] = {
    Simes: SimesTest,
    Bonferroni: BonferroniTest,
    StoreySimes: StoreyTest,
    QuantileSimes: QuantileTest,
}


@dataclass(eq=False)
class Procedure(StoresFields):
    """A calibration and checked options: all that is needed to test a batch."""

    calibration: Calibration
    combiner: Combiner | BatchScore
    alpha: Fraction
    n_permutations: int
    workers: Workers

    @property
    def uses_permutations(self) -> bool:
        combiner = self.combiner
        return isinstance(combiner, BatchScore) or combiner._uses_permutations(
            self.calibration
        )

    @property
    def is_proven(self) -> bool:
        return self.uses_permutations or self.combiner._has_theorem(
            self.calibration.by_class
        )

    @property
    def is_step_test(self) -> bool:
        return not self.uses_permutations and is_built_in(self.combiner, *_STEP_TESTS)

    def test(self, batch: ScoredRows) -> VectorTest:
        combiner, n_items = self.combiner, len(batch)
        common: tuple[Any, Calibration, ScoredRows, Fraction]
        common = (combiner, self.calibration, batch, self.alpha)
        if is_built_in(combiner, SumOfCosts):
            return CostSumTest(*common, null=self._null(CostNull, n_items))
        if isinstance(combiner, BatchScore):
            draws = SubsetDraws.shared(self.calibration, n_items, self.n_permutations)
            return AnyScoreTest(*common, draws=draws, workers=self.workers)
        if self.uses_permutations:
            return PermutationTest(*common, null=self._null(CombinerNull, n_items))
        if n_items == 1 and is_built_in(combiner, StoreySimes):
            return SimesTest(*common)
        for kind, step_test in _STEP_TESTS.items():
            if is_built_in(combiner, kind):
                return step_test(*common)
        return UnprovenTest(*common)

    def n_null_cells(self, n_items: int) -> int:
        return len(self.calibration.pool_sizes) * n_items * self.n_permutations

    def _null(self, kind: Any, n_items: int) -> Any:
        arguments = self.combiner, self.calibration, n_items, self.n_permutations
        make = partial(kind, *arguments, self.workers)
        return recall(self, n_items, make, self.n_null_cells(n_items))


def allows_shortcut(combiner: Combiner | BatchScore) -> bool:
    return isinstance(combiner, Combiner) and combiner._is_monotone()
