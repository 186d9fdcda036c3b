"""Models that need no training: frozen ones, and probabilities that come ready."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.columns import (
    check_one_order,
    classes_of_columns,
    column_names,
    in_order_of,
)
from .._inputs.probabilities import check_proba
from .._inputs.rows import check_same_rows
from .._utils.arrays import Array
from .._utils.storage import Stored, stored
from .model import TrainedModel, check_model, classes_of, is_frozen, private_copy

_CURE = "Name the columns of both after their classes."


@stored
@dataclass(eq=False)
class Precomputed(Stored):
    """The model whose input is its probabilities."""

    classes_: Array
    #: The columns of the calibration table, if it was one.
    names: list[Any] | None

    @property
    def n_features_in_(self) -> int:
        return len(self.classes_)

    def predict_proba(self, X: Any) -> Array:
        check_one_order(
            self.names, column_names(X), self.classes_, "the calibration table", _CURE
        )
        return check_proba(in_order_of(self.names, X), self.classes_, "X")


def is_precomputed(estimator: Any) -> bool:
    return isinstance(estimator, str) and estimator == "precomputed"


def is_ready(estimator: Any) -> bool:
    return is_frozen(estimator) or is_precomputed(estimator)


def ready_model(
    estimator: Any,
    X: Any,
    y: Array,
    earlier: TrainedModel | None = None,
    named: Array | None = None,
) -> tuple[TrainedModel, Array]:
    """Return the model and its probabilities.

    `named` are the classes of precomputed columns. Where nothing names the columns, earlier
    classes that still fit stand in for the labels.
    """
    if is_precomputed(estimator):
        model, output = None, X
    else:
        model = private_copy(check_model(estimator))
        output = model.predict_proba(X)
    classes = getattr(model, "classes_", None)
    if named is not None:
        classes = named
    elif (
        classes is None
        and earlier is not None
        and set(y.tolist()) <= set(earlier.classes.tolist())
        and np.shape(output)[1:] == earlier.classes.shape
    ):
        classes = earlier.classes
    elif model is None:
        classes = classes_of_columns(X, y, "Name them after the classes to be sure.")
    else:
        classes = classes_of(model, y)
    if model is None:
        model = Precomputed(classes, column_names(X))
        output = model.predict_proba(X)
    trained = TrainedModel(model, classes, classes)
    proba = trained.read(output)
    check_same_rows(X, len(proba), "the output of predict_proba")
    return trained, proba
