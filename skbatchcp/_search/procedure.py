"""A calibration with its options, which chooses the test of a batch."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal, TypeAlias

from .._calibration.pvalues import Calibration, ScoredRows
from .._utils.arguments import check_alpha, check_count
from .._utils.arrays import Array
from .._utils.storage import Stored, stored
from .._utils.workers import Workers, check_workers
from .._vector_tests.any_score import AnyScoreTest
from .._vector_tests.base import Setting, VectorTest
from .._vector_tests.filtered import Restriction, restricted
from .._vector_tests.of_pvalues import UnprovenTest
from .._vector_tests.permutation import PermutationTest
from .._vector_tests.traits import Combination
from ..combiners import BatchScore, Combiner
from ..combiners._base import combination_of
from ..combiners._table import FastTest, fast_test_of, resolve

MAX_PERMUTATIONS = 1_000_000


#: Why no theorem covers a calibration: its scores are out of fold ("cv"), or a search
#: has chosen the options on its rows ("tuned"). Results from before 0.6.0 can have "leak".
Caveat: TypeAlias = Literal["cv", "tuned", "leak"] | None


def check_options(
    alpha: Any, combiner: Any, n_permutations: Any, n_jobs: Any, verbose: Any
) -> dict[str, Any]:
    """Return the fields of a `Procedure` that can change without a new calibration."""
    return {
        "workers": check_workers(n_jobs, verbose),
        "combiner": resolve(combiner),
        "alpha": check_alpha(alpha),
        "n_permutations": check_count(
            "n_permutations", n_permutations, 1, MAX_PERMUTATIONS
        ),
    }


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

    @cached_property
    def combination(self) -> Combination:
        return combination_of(self.combiner)

    @property
    def uses_permutations(self) -> bool:
        """Whether the threshold comes from permutations, instead of being alpha itself."""
        threshold = self.combination.threshold
        return not self._has_theorem if threshold == "auto" else threshold == "permutation"

    @property
    def is_proven(self) -> bool:
        """Whether one of the paper's theorems covers the test."""
        return self.uses_permutations or self._has_theorem

    @property
    def is_simes_type_test(self) -> bool:
        return not self.uses_permutations and self._test_kind is not UnprovenTest

    def test(
        self,
        batch: ScoredRows,
        restriction: Restriction | None = None,
        ranks: Array | None = None,
    ) -> VectorTest:
        """Return the test of the label vectors of one batch.

        Parameters
        ----------
        batch : ScoredRows
            The m items.
        restriction : Restriction, default=None
            The constraints on the vectors.
        ranks : ndarray of shape (m, K), default=None
            The numerators of the batch's p-values, if they are already known.
        """
        test = self._test_kind(self._setting, batch)
        if ranks is not None:
            test.ranks = ranks
        return test if restriction is None else restricted(test, restriction)

    @property
    def _has_theorem(self) -> bool:
        return self.calibration.kind in self.combination.traits.proven_under

    @cached_property
    def _test_kind(self) -> FastTest:
        """The class that decides membership.

        The search calls this, and not the combiner.
        """
        fast_test = fast_test_of(self.combination.traits)
        if self.combination.is_batch_score:
            return fast_test or AnyScoreTest
        return PermutationTest if self.uses_permutations else fast_test or UnprovenTest

    @cached_property
    def _setting(self) -> Setting:
        return Setting(
            self.combination,
            self.calibration,
            self.alpha,
            self.n_permutations,
            self.workers,
        )
