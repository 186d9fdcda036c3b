"""The one route from batches to results."""

import math
from typing import Any

from .._calibration.calibration import Calibration
from .._calibration.drift import LEAST_ITEMS, drift_pvalue_of
from .._calibration.scores import ScoredRows
from .._counts.count_bounds import CountBounds, Heading, warn_if_rejected
from .._counts.methods.auto import method_for_batch
from .._counts.methods.job import answer_all
from .._counts.methods.method import Method, Request
from .._counts.methods.table import TABLE, check_method, check_size, check_takes_known
from .._counts.totals import targets_of
from .._inputs.item_labels import ItemLabels
from .._reports.levels import warn_about_drift
from .._reports.provenance import Provenance
from .._reports.report import counted
from .._search.batches import Batches
from .._search.options import Options
from .._search.procedure import Caveat, Procedure
from .._sets.batch_set import BatchSet, sets_of
from .._utils.arrays import Array
from ..constraints._base import Constraint, warn_about_constraints
from .advice import warn_about_fallback, warn_about_rows, warn_about_threshold

#: The rows of each batch, by its id. None is one batch of all the rows.
Groups = dict[Any, Array] | None


class Predictor:
    """Calibrated rows and options. Its batches share their nulls, and warn once."""

    def __init__(
        self,
        calibration: Calibration,
        classes: Array,
        options: Options,
        caveat: Caveat = None,
        checks_drift: bool = True,
    ) -> None:
        self.classes = classes.copy()
        self._checks_drift = checks_drift
        self.procedure = Procedure(
            calibration,
            options.combiner,
            options.alpha,
            options.n_permutations,
            options.workers,
            caveat,
        )

    def sets(
        self,
        rows: ScoredRows,
        groups: Groups = None,
        constraints: tuple[Constraint, ...] = (),
    ) -> list[BatchSet]:
        batches = Batches.of(self.procedure, rows, groups)
        warn_about_threshold(self.procedure)
        warn_about_rows(self.procedure, self.classes, int(batches.sizes.max()))
        # Codes are too short to be checked one by one, so all the items of a call are.
        drift = math.nan
        if self._checks_drift and len(rows) >= LEAST_ITEMS:
            drift = drift_pvalue_of(self.procedure.calibration, rows)
        sets = sets_of(batches, self.classes, constraints, drift_of_call=drift)
        warn_about_constraints(constraints, self.classes, batches.sizes.tolist())
        warn_about_drift([drift])
        return sets

    def bounds(
        self,
        rows: ScoredRows,
        groups: Groups,
        method: str,
        of: Any = None,
        side: str = "both",
        known: ItemLabels | None = None,
    ) -> list[CountBounds]:
        """`known` is for a single batch."""
        procedure = self.procedure
        check_method(method, procedure.combination, procedure.calibration.kind)
        heading = self.heading(of, side)
        targets = heading.targets
        check_size(method, procedure.calibration.kind, targets)
        request = Request(targets, checks_drift=self._checks_drift)
        given = []
        mask, n_known = known.mask(self.classes, len(rows), "known") if known else (None, 0)
        if n_known:
            check_takes_known(method)
            request.restriction.mask = mask
            given.append(f"the known labels of {counted(n_known, 'item')}")

        batches = Batches.of(procedure, rows, groups)
        sizes = batches.sizes.tolist()
        by_size = {m: method_for_batch(method, procedure, targets, m) for m in set(sizes)}
        self._warn_about_methods(method, list(by_size.values()))
        answers = answer_all(request, batches, by_size)
        warn_about_drift([answer.drift_pvalue for answer in answers])

        provenances = {
            used.name: Provenance.of(procedure, used.uses_combiner, given)
            for used in by_size.values()
        }
        used_names = [by_size[size].name for size in sizes]
        results = [
            heading.result(answer, name, provenances[name])
            for answer, name in zip(answers, used_names, strict=True)
        ]
        if groups is None:
            warn_if_rejected(results[0])
        return results

    def heading(self, of: Any, side: str) -> Heading:
        targets, names = targets_of(of, side, self.classes)
        return Heading(self.classes, targets, names, float(self.procedure.alpha))

    def _warn_about_methods(self, name: str, used: list[Method]) -> None:
        procedure = self.procedure
        uses_combiner = any(method.uses_combiner for method in used)
        if uses_combiner:
            warn_about_threshold(procedure)
        if name in TABLE and used[0].name != name:
            warn_about_fallback(TABLE[name], procedure.calibration, self.classes)
        else:
            warn_about_rows(procedure, self.classes, uses_combiner=uses_combiner)
