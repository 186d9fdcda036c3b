"""Batch conformal prediction for classification, as a scikit-learn plugin.

The package gives sets of label vectors and bounds on class counts that hold for a whole
batch at once. It implements Gazin, Heller, Roquain and Solari, "Powerful batch conformal
prediction for classification", AISTATS 2025, PMLR 258:3250-3258. Docstrings call this "the
paper", and write m for the number of items in a batch and K for the number of classes.

To read the code, start with `_estimators/classifier.py`, and then `_sets/batch_set.py`.
"""

from importlib import import_module

from . import _upgrades, combiners, constraints, datasets, metrics, model_selection
from ._codes.readings import Readings
from ._counts.audit.functions import audit_bounds, audit_size
from ._counts.audit.plan import AuditPlan
from ._counts.bounds_by_batch import BoundsByBatch
from ._counts.count_bounds import CountBounds
from ._error_bounds.result import ErrorBounds
from ._estimators.bounds import BoundsEstimator
from ._estimators.classifier import BatchConformalClassifier, batchcp
from ._estimators.functions import (
    batch_set,
    conformal_pvalues,
    count_bounds,
    drift_pvalue,
    error_bounds,
)
from ._estimators.pipelines import (
    conformalize,
    predict_batch,
    predict_batches,
    predict_bounds,
    predict_error_bounds,
)
from ._estimators.reader import CodeReader
from ._sets.batch_set import BatchSet
from ._sets.sets_by_batch import SetsByBatch
from ._utils import storage as _storage
from ._utils.errors import (
    CalibrationWarning,
    DriftWarning,
    SetTooLargeError,
    WorkLimitWarning,
)

_upgrades.install(globals())
# Importing MAPIE is slow, so it waits until a pickle or a user needs it.
_storage.LATE_CLASSES["MapieComparison"] = lambda: import_module(".interop", __name__)


def __getattr__(name: str) -> object:
    if name == "interop":
        return import_module(".interop", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__version__ = "0.6.0"

__all__ = [
    "AuditPlan",
    "BatchConformalClassifier",
    "BatchSet",
    "BoundsByBatch",
    "BoundsEstimator",
    "CalibrationWarning",
    "CodeReader",
    "CountBounds",
    "DriftWarning",
    "ErrorBounds",
    "Readings",
    "SetTooLargeError",
    "SetsByBatch",
    "WorkLimitWarning",
    "audit_bounds",
    "audit_size",
    "batch_set",
    "batchcp",
    "combiners",
    "conformal_pvalues",
    "conformalize",
    "constraints",
    "count_bounds",
    "datasets",
    "drift_pvalue",
    "error_bounds",
    "metrics",
    "model_selection",
    "predict_batch",
    "predict_batches",
    "predict_bounds",
    "predict_error_bounds",
]
