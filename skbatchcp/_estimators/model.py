"""The wrapped model: choosing it, training it and reading its probabilities."""

from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression

from .._arrays import Array
from .._exceptions import warn
from .._inputs.labels import check_classes, encode, names_text
from .._inputs.probabilities import check_proba
from .._inputs.rows import count_rows, take_rows


def model_or_default(estimator: Any) -> Any:
    if estimator is not None:
        return estimator
    default = LogisticRegression(max_iter=1000)
    if get_config()["enable_metadata_routing"]:
        default.set_fit_request(sample_weight=True)
    return default


def check_model(estimator: Any) -> Any:
    model = model_or_default(estimator)
    if isinstance(model, type):
        raise TypeError(f"estimator must be an instance: write {model.__name__}().")
    if not hasattr(model, "predict_proba") or not hasattr(model, "fit"):
        inner = model.estimator if is_frozen(model) else model
        raise ModelError(
            f"estimator needs fit and predict_proba, and {type(inner).__name__} lacks "
            "one of them. Wrap a classifier that has no predict_proba in "
            "CalibratedClassifierCV, or pass ready probabilities to batch_set."
        )
    return model


class ModelError(TypeError, ValueError):
    """A parameter of the wrong kind. scikit-learn's own error is both types too."""


def is_frozen(model: Any) -> bool:
    return isinstance(model, FrozenEstimator)


def trained(
    model: Any, X: Any, y: Array, rows: Array, params: dict[str, Any], left_out: Array
) -> Any:
    """Fit a copy on some rows, cutting the parameters that have a value for each row.

    `left_out` lists the classes that those rows lack.
    """
    cut = {
        name: take_rows(value, rows) if count_rows(value) == len(y) else value
        for name, value in params.items()
    }
    model = clone(model, safe=False)
    cause = f"The split left no training rows of {names_text(left_out.tolist())}"
    cure = "calibration='class' keeps every class in training."
    try:
        model.fit(take_rows(X, rows), y[rows], **cut)
    except ValueError as error:
        if len(left_out):
            raise ValueError(f"{cause}. {cure} The model said: {error}") from error
        raise
    if len(left_out):
        warn(f"{cause}, so the model gives that probability 0. The guarantee holds. {cure}")
    return model


def classes_of(model: Any, labels: Array) -> Array:
    """Return the classes of a model's columns; if it does not say, the sorted labels."""
    classes = getattr(model, "classes_", None)
    return np.unique(labels) if classes is None else check_classes(classes)


def read_proba(output: Any, model_classes: Array, classes: Array) -> Array:
    """Check a model's output and order it by `classes`, with 0 for untrained ones."""
    proba = check_proba(output, model_classes, "The output of predict_proba")
    if model_classes is classes or np.array_equal(model_classes, classes):
        return proba
    padded = np.zeros((len(proba), len(classes)))
    padded[:, encode(model_classes, classes, "The model")] = proba
    return padded
