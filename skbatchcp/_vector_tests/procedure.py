"""A calibration with its options, which chooses the test of a batch."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, TypeAlias

from .._calibration.pvalues import Calibration, ScoredRows
from .._utils.arguments import check_alpha, check_count
from .._utils.cache import Cache
from .._utils.exact import draws_needed
from .._utils.storage import Stored, stored
from .._utils.workers import Workers, check_workers
from ..combiners import BatchScore, Combiner
from ..combiners._base import statistic_of
from ..combiners._table import resolve
from .any_score import AnyScoreTest
from .base import VectorTest
from .cost_sums import CostSumTest
from .cost_thresholds import CostThresholdTest, repays_thresholds
from .of_pvalues import AlphaTest
from .permutation import PermutationTest
from .restriction import Restriction
from .simes import SimesTest
from .statistic import Statistic

MAX_PERMUTATIONS = 1_000_000
# Past this, estimates of size reach the work limit with "lrt", but not with Simes' test.
_MOST_ITEMS_FOR_LRT = 2000


#: Why no theorem covers a calibration: its scores are out of fold ("cv"), or a search
#: has chosen the options on its rows ("tuned"). Results from before 0.6.0 can have "leak".
Caveat: TypeAlias = Literal["cv", "tuned", "leak"] | None


def check_options(
    alpha: Any,
    combiner: Any,
    n_permutations: Any,
    n_jobs: Any,
    verbose: Any,
    may_use_lrt: bool = False,
) -> dict[str, Any]:
    """Return the fields of a `Procedure` that can change without a new calibration."""
    level = check_alpha(alpha)
    n_draws = check_count("n_permutations", n_permutations, 1, MAX_PERMUTATIONS)
    if is_automatic := isinstance(combiner, str) and combiner == "auto":
        combiner = "lrt" if may_use_lrt and draws_needed(n_draws, level) else "simes"
    return {
        "workers": check_workers(n_jobs, verbose),
        "combiner": resolve(combiner),
        "alpha": level,
        "n_permutations": n_draws,
        "is_automatic": is_automatic,
    }


def suits_lrt(conformity_score: Any, n_items: int) -> bool:
    """Tell whether a set may get "lrt" by default. This must not read the probabilities."""
    return conformity_score == "lac" and n_items <= _MOST_ITEMS_FOR_LRT


@stored
@dataclass(eq=False, frozen=True)
class Procedure(Stored):
    """A calibration with validated options, which is all that is needed to test a batch."""

    calibration: Calibration
    combiner: Combiner | BatchScore
    alpha: Fraction
    n_permutations: int
    workers: Workers
    caveat: Caveat = None
    #: Whether the user left the choice of the combiner to us.
    is_automatic: bool = False

    @cached_property
    def statistic(self) -> Statistic:
        return statistic_of(self.combiner)

    @property
    def uses_permutations(self) -> bool:
        """Whether the threshold comes from permutations, instead of being alpha itself."""
        threshold = self.statistic.threshold
        return not self._has_theorem if threshold == "auto" else threshold == "permutation"

    @property
    def is_proven(self) -> bool:
        """Whether one of the paper's theorems covers the test."""
        return self.uses_permutations or self._has_theorem

    @property
    def is_simes_type_test(self) -> bool:
        statistic = self.statistic
        return not self.uses_permutations and (
            statistic.is_simes_type or statistic.has_levels
        )

    def test(
        self, rows: ScoredRows, restriction: Restriction, n_batches: int = 1
    ) -> VectorTest:
        """Return the test of some batches of one size, whose `rows` follow each other."""
        statistic = self.statistic
        kind: type[VectorTest] = SimesTest if statistic.has_levels else AlphaTest
        if statistic.is_batch_score:
            kind = CostSumTest if statistic.item_costs else AnyScoreTest
            kind = CostThresholdTest if n_batches > 1 else kind
        elif self.uses_permutations:
            kind = PermutationTest
        return kind(self, rows, restriction, n_batches, self.alpha)

    def can_test_together(self, n_batches: int, n_items: int) -> bool:
        """Tell whether batches of this size can share a test, and are faster that way."""
        statistic = self.statistic
        if statistic.item_costs:
            return repays_thresholds(self, n_batches, n_items)
        return statistic.is_built_in and statistic.is_monotone

    @property
    def _has_theorem(self) -> bool:
        return self.calibration.kind in self.statistic.proven_under

    @cached_property
    def cache(self) -> Cache:
        """For what its batches share, such as the null distributions of a combiner."""
        return Cache()
