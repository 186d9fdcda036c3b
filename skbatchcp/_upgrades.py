"""Migrations that bring the pickles of earlier releases up to the current format.

A new field of a dataclass needs no migration, as long as it has a default.
"""

import sys
from dataclasses import replace
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from ._calibration.pvalues import Calibration, ScoredRows
from ._codes.calibration import CodeCalibration
from ._codes.candidates import TextCalibration
from ._codes.layout import DEPTHS, FRAME_SCALES, PRECISIONS, SCALES, Layout, layout_of_texts
from ._codes.readings import Readings, bag_notes
from ._counts.count_bounds import CountBounds
from ._estimators.base import ConformalEstimator
from ._estimators.bounds import BoundsEstimator
from ._estimators.classifier import BatchConformalClassifier
from ._estimators.model import TrainedModel, has_frozen_part, is_frozen, private_copy
from ._estimators.reader import CodeReader
from ._reports.guarantees import Provenance
from ._utils.storage import UPGRADES, Stored, class_named, stored
from ._vector_tests.procedure import Procedure
from .constraints import OneOf
from .constraints._code_list import CodeList

_NEW_PARAMETERS: dict[type, dict[str, Any]] = {
    BatchConformalClassifier: {"cv": None},
    BoundsEstimator: {"of": None, "side": "both"},
}
# The modules that old pickles refer to and that no longer exist, with the names in each.
# Release 0.1.0 stored the module of every class. All releases store those of errors and
# functions.
_OLD_MODULES = {
    "_audit_functions": "audit_bounds audit_size",
    "_core": "",
    "_core.calibration": "Calibration",
    "_core.parallel": "Workers",
    "_core.scores": "ScoredRows",
    "_estimators.one_call": "batchcp",
    "_exceptions": "CalibrationWarning DriftWarning SetTooLargeError WorkLimitWarning",
    "_functions": "batch_set conformal_pvalues count_bounds drift_pvalue",
    "_results": "",
    "_results.batch_set": "BatchSet",
    "_results.count_bounds": "CountBounds",
    "_results.report": "Text",
    "_results.wording": "Provenance",
    "combiners._by_name": "MinCombiner",
    "combiners._simes": "QuantileSimes StoreySimes",
}


def _upgrade_estimator(estimator: ConformalEstimator) -> None:
    """Add the parameters and the `TrainedModel` that format 0 did not have."""
    state: dict[str, Any] = estimator.__dict__
    for kind, defaults in _NEW_PARAMETERS.items():
        if isinstance(estimator, kind):
            state.update(defaults | state)
    if "_calibration" not in state:
        return
    model, score = state["estimator_"], private_copy(state["_fitted_score"])
    if is_frozen(model) or has_frozen_part(model):
        model = state["estimator_"] = private_copy(model)
    trained = TrainedModel(model, state.pop("_model_classes"), state["classes_"])
    state.update(_trained=trained, _fitted_score=score, _caveat=None)
    if not callable(score):
        # Near ties are merged in the scores of new batches, so these rows need the same.
        old = state["_calibration"]
        rows = ScoredRows.of(old.rows.proba, score)
        state["_calibration"] = replace(old, rows=rows)


def _upgrade_rows(rows: ScoredRows) -> None:
    """Format 0 does not record if scores came from a user, so they get no tolerance."""
    rows.is_users_score = rows.stored_scores is not None


def _upgrade_calibration(calibration: Calibration) -> None:
    """Up to format 3, there was a pool for each class or one for all."""
    by_class = vars(calibration).pop("by_class")
    calibration.kind = "class" if by_class else "full"
    calibration.pool_of_class = np.arange(calibration.n_classes) * by_class


def _add_pool(classifier: BatchConformalClassifier) -> None:
    classifier.pool = getattr(classifier, "pool", None)  # A subclass may have had its own.


def _upgrade_one_of(constraint: OneOf) -> None:
    state = vars(constraint)
    state["_codes"] = CodeList(state.pop("_by_length"), state.pop("_is_text"))


def _mark_folds(holder: ConformalEstimator | Procedure) -> None:
    prefix = "" if isinstance(holder, Procedure) else "_"
    if vars(holder).get(f"{prefix}caveat") == "cv":
        vars(holder)[f"{prefix}calibration"].is_out_of_fold = True


def _upgrade_provenance(provenance: Provenance) -> None:
    state = vars(provenance)
    kind = "class" if state.pop("by_class") else "full"
    n_rows, n_audited = state.pop("n_rows"), state.pop("n_audited", 0)
    state.update(rests_on="audit" if n_audited else kind, n_labelled=n_audited or n_rows)


@stored
class ReadingBasis(Stored):
    """The state that `Readings` had up to format 2, in place of a provenance and notes."""


def _upgrade_readings(readings: Readings) -> None:
    """Replace the `ReadingBasis` of format 2 by a provenance and notes."""
    old = SimpleNamespace(**vars(vars(readings).pop("_basis")))
    n_codes = old.n_calibration_codes
    lacking = old.n_unreadable, old.n_of_new_length, old.n_codes_advised - n_codes
    vars(readings).update(
        _provenance=Provenance("codes", n_codes, constraints=old.constraints, fit=old.fit),
        _n_misread=old.n_misread,
        _notes=bag_notes(len(readings), *lacking, old.more_codes),
    )


@stored
class TrainingSketch(Stored):
    """The hashes of training rows that format 4 kept."""


def _drop_hashes(trained: TrainedModel) -> None:
    vars(trained).pop("sketch", None)


def _mark_guess(bounds: CountBounds) -> None:
    bounds._is_guess = bounds.is_empty


def _keep_automatic_method(estimator: BoundsEstimator) -> None:
    """Up to format 4, there was always a combiner, and it did not call for the shortcut."""
    if estimator.method == "auto":
        estimator.__dict__["_combiner_of_auto"] = estimator.combiner


@stored
class FrameLayout(Stored):
    """The counts of kinds of CTC frames that format 4 kept."""


def _upgrade_reader(reader: CodeReader) -> None:
    """Bring a reader under today's rules, or let it wait if its confidences may differ."""
    calibration = vars(reader).get("_calibration")
    if isinstance(calibration, CodeCalibration):
        book, trained = calibration.codebook, reader._trained
        vars(book).pop("tolerance", None)
        is_right = book.is_trained is not None or len(trained.model_classes) == len(
            book.classes
        )
    elif isinstance(calibration, TextCalibration):
        form, confidences = vars(calibration.form), calibration.confidences
        form.pop("drops_constant_rows", None)
        if old := form.get("layout"):
            form["layout"] = _layout_of(vars(old))
        elif calibration.form.has_pairs:  # Its confidences are the scores themselves.
            scores = confidences[confidences > -np.inf]
            form["layout"] = layout_of_texts(None, scores, np.ones(len(scores), dtype=int))
        # Frames that were padded with NaN had no reading, and their errors went uncounted.
        may_be_padded = reader.estimator == "ctc" and (confidences == -np.inf).any()
        if may_be_padded and calibration.constraints:  # These leave codes unread too.
            form["may_lack_padded"], may_be_padded = True, False
        is_right = form.get("layout") is not None and not may_be_padded
    else:
        return
    if not is_right:
        reader._waits_because = "it was stored under rules that could void its guarantee"


def _layout_of(old: dict[str, Any]) -> Layout:
    """Name the counts of format 4, which came in a fixed order."""
    counts = list(old["counts"])
    kinds = {"precision": dict(zip(PRECISIONS, [counts[-1], *counts[-3:-1]], strict=True))}
    if "highest" not in old:
        return Layout(
            kinds | {"scale": dict(zip(FRAME_SCALES, counts[1::-1], strict=True))}
        )
    depths = counts[7], old["n_entries"] - counts[7] - counts[8], counts[8]
    kinds["scale"] = dict(zip(SCALES, counts, strict=False))
    kinds["depth"] = dict(zip(DEPTHS, depths, strict=True))
    return Layout(kinds, old["names"], old["highest"], old["usual_depth"])


def install(public: dict[str, Any]) -> None:
    """Register the migrations and the old module paths. `public` has the public names."""
    UPGRADES[ConformalEstimator, 0] = _upgrade_estimator
    UPGRADES[ScoredRows, 0] = _upgrade_rows
    UPGRADES[OneOf, 1] = _upgrade_one_of
    UPGRADES[ConformalEstimator, 1] = _mark_folds
    UPGRADES[Procedure, 1] = _mark_folds
    UPGRADES[Provenance, 2] = _upgrade_provenance
    UPGRADES[Readings, 2] = _upgrade_readings
    UPGRADES[Calibration, 3] = _upgrade_calibration
    UPGRADES[BatchConformalClassifier, 3] = _add_pool
    UPGRADES[TrainedModel, 4] = _drop_hashes
    UPGRADES[CodeReader, 4] = _upgrade_reader
    UPGRADES[BoundsEstimator, 4] = _keep_automatic_method
    UPGRADES[CountBounds, 4] = _mark_guess
    for path, names in _OLD_MODULES.items():
        name = f"skbatchcp.{path}"
        module = sys.modules.setdefault(name, ModuleType(name))
        vars(module).update(
            {one: public.get(one) or class_named(one) for one in names.split()}
        )
