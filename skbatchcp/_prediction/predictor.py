"""The one route from batches to results."""

from collections.abc import Sequence

from .._arrays import Array
from .._bounds.methods import check_method
from .._procedure import Caveat, Procedure
from .._pvalues.calibration import Calibration
from .._pvalues.scores import ScoredRows
from .._results.batch_set import BatchSet
from .._results.count_bounds import CountBounds, make_bounds
from .advice import warn_about_rows, warn_about_threshold
from .options import Options


class Predictor:
    """Calibrated rows and options. Its batches share their nulls, and warn once."""

    def __init__(
        self,
        calibration: Calibration,
        classes: Array,
        options: Options,
        caveat: Caveat = None,
    ) -> None:
        self.classes = classes.copy()
        self.procedure = Procedure(
            calibration,
            options.combiner,
            options.alpha,
            options.n_permutations,
            options.workers,
            caveat,
        )

    def sets(self, batches: Sequence[ScoredRows]) -> list[BatchSet]:
        warn_about_threshold(self.procedure)
        warn_about_rows(self.procedure, self.classes, max(map(len, batches)))
        return [BatchSet(self.classes, self.procedure, batch) for batch in batches]

    def bounds(self, batches: Sequence[ScoredRows], method: str) -> list[CountBounds]:
        procedure = self.procedure
        check_method(method, procedure.combination, procedure.calibration.by_class)
        if method != "rank":
            warn_about_threshold(procedure)
        warn_about_rows(procedure, self.classes, uses_combiner=method != "rank")
        return [make_bounds(procedure, batch, self.classes, method) for batch in batches]
