"""The wrapped model: choosing it, copying it, and reading its probabilities and score."""

from copy import copy, deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC, LinearSVC, NuSVC
from sklearn.utils import Tags, get_tags

from .._inputs.columns import check_new_columns, classes_of_columns
from .._inputs.labels import check_classes, encode
from .._inputs.probabilities import check_proba
from .._inputs.rows import check_same_rows, column_names, count_rows, take_columns
from .._utils.arrays import Array
from .._utils.errors import ParameterError
from .._utils.storage import Stored, stored

_SVC_HINT = (
    "Use CalibratedClassifierCV(OneVsRestClassifier(SVC()), method='temperature', "
    "ensemble=False), without method= before scikit-learn 1.8. Leaving out "
    "OneVsRestClassifier gives far larger sets"
)


@stored
@dataclass(eq=False)
class Rescaler(Stored):
    """Undoes an outer scaler, which saw the calibration rows, and scales without them."""

    outer: Any
    own: Any

    @classmethod
    def fitted(cls, scaler: Any, X: Any) -> "Rescaler":
        """Fit a clone of the scaler on training rows that the scaler has transformed."""
        outer = deepcopy(scaler).set_params(copy=True)
        own = clone(outer).set_output(transform="default")
        return cls(outer, own.fit(outer.inverse_transform(X)))

    def transform(self, X: Any) -> Any:
        scaled = self.own.transform(self.outer.inverse_transform(X))
        if (names := column_names(X)) is None:
            return scaled
        table = copy(X)  # The model may select its columns by name.
        table[names] = scaled
        return table


@stored
@dataclass(eq=False)
class TrainedModel(Stored):
    """A trained model, and how its input and output relate to the user's."""

    model: Any
    #: The classes of the model's own columns, and all classes.
    model_classes: Array
    classes: Array
    #: For a precomputed kernel, which of the user's columns were training rows.
    kernel_columns: Array | None = None
    #: Labels that it was trained on and does not list, such as -1 for "unlabelled".
    non_classes: list[Any] = field(default_factory=list)
    rescaler: Rescaler | None = None
    #: The probability of each class that had no training rows.
    unseen_proba: float = 0
    #: Whether the model knows its classes by their positions in `model_classes`.
    is_renumbered: bool = False

    def input(self, X: Any) -> Any:
        """Return `X` as the model takes it."""
        if self.rescaler is not None:
            return self.rescaler.transform(X)
        if self.kernel_columns is None:
            return X
        if np.shape(X)[1:] != self.kernel_columns.shape:
            raise ValueError(
                f"X has {np.shape(X)[-1]} features, but a precomputed kernel is expecting "
                f"{len(self.kernel_columns)} features as input: one for each row that was "
                "passed to fit. Pass shape (items, those rows)."
            )
        return take_columns(X, np.flatnonzero(self.kernel_columns))

    def proba(self, X: Any) -> Array:
        """Return validated (n, K) probabilities, whose columns follow `classes`."""
        output = self.model.predict_proba(self.input(X))
        if isinstance(self.model, Precomputed):
            return output
        proba = self.checked(output)
        if count_rows(X) is not None:
            check_same_rows(X, len(proba), "the output of predict_proba")
        return proba

    def checked(self, output: Any) -> Array:
        """Validate the model's probabilities, and return them in shape (n, K)."""
        proba = check_proba(output, self.model_classes, "The output of predict_proba")
        if self.unseen_proba:
            proba *= 1 - self.unseen_proba * (len(self.classes) - len(self.model_classes))
        return self.padded(proba, self.unseen_proba)

    def padded(self, values: Array, fill: float) -> Array:
        """Order the model's columns by `classes`, and use `fill` for those it lacks."""
        own, classes = self.model_classes, self.classes
        if own is classes or np.array_equal(own, classes):
            return values
        padded = np.full((len(values), len(classes)), fill, dtype=values.dtype)
        padded[:, encode(own, classes, "The model")] = values
        return padded


@stored
@dataclass(eq=False)
class Precomputed(Stored):
    """The model whose input is its probabilities."""

    classes_: Array
    #: The columns of the calibration table, if it was one.
    names: list[Any] | None
    #: Whether the user has stated the order of the columns.
    is_ordered: bool = False

    @property
    def n_features_in_(self) -> int:
        return len(self.classes_)

    def predict_proba(self, X: Any) -> Array:
        X = check_new_columns(self.names, X, self.classes_, self.is_ordered)
        return check_proba(X, self.classes_, "X")


def is_precomputed(estimator: Any) -> bool:
    return isinstance(estimator, str) and estimator == "precomputed"


def is_ready(estimator: Any) -> bool:
    """Tell whether the estimator needs no training, because it is frozen or precomputed."""
    return is_frozen(estimator) or is_precomputed(estimator)


def ready_model(
    estimator: Any,
    X: Any,
    y: Array,
    earlier: TrainedModel | None = None,
    named: Array | None = None,
) -> tuple[TrainedModel, Array]:
    """Return a model that needs no training, and its (n, K) probabilities for `X`.

    `named` has the classes of precomputed columns. If nothing names the columns, the
    classes of the `earlier` model are used where they still fit, and otherwise the sorted
    labels of `y`.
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
        classes = classes_of_columns(X, y)
    else:
        classes = classes_of(model, y)
    if model is None:
        model = Precomputed(classes, column_names(X), is_ordered=named is not None)
        output = model.predict_proba(X)
    trained = TrainedModel(model, classes, classes)
    proba = trained.checked(output)
    check_same_rows(X, len(proba), "the output of predict_proba")
    return trained, proba


def model_or_default(estimator: Any) -> Any:
    if estimator is not None:
        return estimator
    default = LogisticRegression(max_iter=1000)
    if get_config()["enable_metadata_routing"]:
        default.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
    return default


def is_frozen(model: Any) -> bool:
    return isinstance(model, FrozenEstimator)


def tags_of(model: Any) -> Tags | None:
    """Return the scikit-learn tags of a model or a step, or None if it has none."""
    try:
        return get_tags(model)
    except (AttributeError, TypeError):
        return None


def check_model(estimator: Any) -> Any:
    """Reject a model that is certain to fail.

    Some have predict_proba only after fitting.
    """
    model = model_or_default(estimator)
    if isinstance(model, type):
        raise TypeError(f"estimator must be an instance: write {model.__name__}().")
    if isinstance(model, str):
        raise ParameterError(
            f"Unknown estimator {model!r}. Pass a model, or 'precomputed'."
        )
    is_svm = isinstance(_last_step(model), SVC | NuSVC | LinearSVC)
    if is_svm or is_frozen(model) or not hasattr(model, "fit"):
        check_has_proba(model)
    return model


def check_has_proba(model: Any) -> None:
    """Raise an error if the model lacks `fit` or `predict_proba`."""
    if hasattr(model, "predict_proba") and hasattr(model, "fit"):
        return
    last = _last_step(model)
    hint = "Wrap a classifier that has no predict_proba in CalibratedClassifierCV"
    raise ParameterError(
        f"estimator needs fit and predict_proba, and {type(last).__name__} lacks one of "
        f"them. {_SVC_HINT if isinstance(last, SVC | NuSVC) else hint}. For ready "
        "probabilities, use estimator='precomputed'."
    )


def _last_step(model: Any) -> Any:
    if is_frozen(model):
        return _last_step(model.estimator)
    if isinstance(model, Pipeline):
        return _last_step(model.steps[-1][1])
    return _last_step(model.best_estimator_) if hasattr(model, "best_estimator_") else model


def classes_of(model: Any, labels: Array) -> Array:
    """Return the classes of a model's columns; if it does not say, the sorted labels."""
    classes = getattr(model, "classes_", None)
    return np.unique(labels) if classes is None else check_classes(classes)


def untrained_copy(model: Any) -> Any:
    """Clone, also where a constructor copies its arguments, as CatBoost's does."""
    try:
        return clone(model, safe=False)
    except RuntimeError:
        if isinstance(model, list | tuple):
            return type(model)(map(untrained_copy, model))
        if not hasattr(model, "get_params"):
            raise
        params = model.get_params(deep=False)
        return type(model)(**{name: untrained_copy(v) for name, v in params.items()})


def private_copy(value: Any) -> Any:
    """Copy a calibrated object, so that later changes to the original have no effect."""
    if is_frozen(value):
        return FrozenEstimator(private_copy(value.estimator))
    try:
        return deepcopy(value)
    except Exception:  # Handles raise many errors. Share only those parts.
        if type(value) in (list, tuple):
            return type(value)(map(private_copy, value))
        if not hasattr(value, "get_params") and not hasattr(value, "predict_proba"):
            return value
    try:
        shallow = copy(value)
        vars(shallow).update({name: private_copy(v) for name, v in vars(value).items()})
    except Exception:
        return value
    return shallow


def has_frozen_part(model: Any) -> bool:
    """Tell whether a model has a frozen part, which its clones would share."""
    parts = model.get_params() if hasattr(model, "get_params") else {}
    return any(map(is_frozen, parts.values()))


def weighted_score(model: Any, X: Any, y: Any, sample_weight: Any) -> float:
    """Score with sample weights. The `score` of a search takes none, so use its scorer."""
    if isinstance(model, FrozenEstimator):
        return weighted_score(model.estimator, X, y, sample_weight)
    if isinstance(model, Pipeline):
        for _, step in model.steps[:-1]:
            X = step.transform(X) if hasattr(step, "transform") else X
        return weighted_score(model[-1], X, y, sample_weight)
    if not hasattr(model, "best_estimator_") or not hasattr(model, "scorer_"):
        return model.score(X, y, sample_weight=sample_weight)
    if model.scoring is None:
        return weighted_score(model.best_estimator_, X, y, sample_weight)
    scorer = (
        model.scorer_[model.refit] if isinstance(model.scorer_, dict) else model.scorer_
    )
    score = scorer(model.best_estimator_, X, y, sample_weight=sample_weight)
    return score[model.refit] if isinstance(score, dict) else score
