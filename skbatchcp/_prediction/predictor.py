"""The one route from batches to results."""

from collections.abc import Sequence
from typing import Any

from .._arrays import Array
from .._bounds.choice import DIRECT_METHODS, check_method, check_size, method_to_use
from .._inputs.item_labels import ItemLabels
from .._inputs.totals import targets_of
from .._procedure import Caveat, Procedure
from .._pvalues.calibration import Calibration
from .._pvalues.scores import ScoredRows
from .._reports.report import counted
from .._results.batch_set import BatchSet
from .._results.count_bounds import BoundsMaker, CountBounds
from .._vector_tests.filtered import Restriction
from .advice import warn_about_pilot, warn_about_rows, warn_about_threshold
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

    def bounds(
        self,
        batches: Sequence[ScoredRows],
        method: str,
        of: Any = None,
        side: str = "both",
        known: ItemLabels | None = None,
    ) -> list[CountBounds]:
        """`known` is for a single batch."""
        procedure = self.procedure
        check_method(method, procedure.combination, procedure.calibration.by_class)
        targets, names = targets_of(of, side, self.classes)
        check_size(method, targets)
        make = BoundsMaker(procedure, self.classes, method, targets, names)
        sizes = set(map(len, batches))
        used = {method_to_use(method, procedure, targets, size) for size in sizes}
        if uses_combiner := not used.issubset(DIRECT_METHODS):
            warn_about_threshold(procedure)
        if method == "betting" and used == {"rank"}:
            warn_about_pilot(procedure.calibration, self.classes)
        else:
            warn_about_rows(procedure, self.classes, uses_combiner=uses_combiner)
        if known is None or not (labels := known.inspected(self.classes.tolist())):
            return procedure.workers.map(make, batches, threads=False)
        (batch,) = batches
        mask = labels.mask(self.classes, len(batch), "known")
        given = f"the known labels of {counted(len(labels), 'item')}"
        return [make(batch, Restriction(mask), [given])]
