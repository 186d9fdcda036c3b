"""The base class that holds a wrapped model, and integrates it with scikit-learn."""

from __future__ import annotations

from copy import copy, deepcopy
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from .._inputs.labels import refuse_iterators
from .._inputs.probabilities import (
    check_one_order,
    check_proba,
    classes_of_columns,
    column_names,
    in_order_of,
    warn_about_other_names,
)
from .._inputs.rows import check_same_rows, count_rows, warn_if_reordered
from .._utils.arrays import Array
from .._utils.storage import Stored, stored
from ..combiners._table import as_object
from .copies import row_hashes, warn_about_copies
from .model import (
    TrainedModel,
    check_model,
    classes_of,
    is_frozen,
    model_or_default,
    private_copy,
    tags_of,
    untrained_copy,
)
from .training import Trainer

_HINT = "Name the columns of both after their classes."
Self = TypeVar("Self", bound="ModelWrapper")


@stored
@dataclass(eq=False)
class Precomputed(Stored):
    """The model whose input is its probabilities."""

    classes_: Array
    #: The columns of the calibration table, if it was one.
    names: list[Any] | None
    _checks_its_output = True

    @property
    def n_features_in_(self) -> int:
        return len(self.classes_)

    def predict_proba(self, X: Any) -> Array:
        names = column_names(X)
        check_one_order(self.names, names, self.classes_, "the calibration table", _HINT)
        warn_about_other_names(self.names, names, self.classes_)
        return check_proba(in_order_of(self.names, X), self.classes_, "X")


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
        classes = classes_of_columns(X, y, "Name them after the classes to be sure.")
    else:
        classes = classes_of(model, y)
    if model is None:
        model = Precomputed(classes, column_names(X))
        output = model.predict_proba(X)
    trained = TrainedModel(model, classes, classes)
    proba = trained.checked(output)
    check_same_rows(X, len(proba), "the output of predict_proba")
    return trained, proba


class ModelWrapper(Stored, MetaEstimatorMixin, BaseEstimator):
    """Base class of all estimators. A subclass sets `_calibration` once it is fitted."""

    estimator: Any
    estimator_: Any
    _trained: TrainedModel

    @property
    def n_features_in_(self) -> int:
        """The wrapped model's number of features."""
        columns = self._trained.kernel_columns
        return self.estimator_.n_features_in_ if columns is None else len(columns)

    @property
    def feature_names_in_(self) -> Array:
        """The wrapped model's feature names."""
        return self.estimator_.feature_names_in_

    def set_params(self: Self, **params: Any) -> Self:
        """Set parameters, including those of the default model and of a named combiner.

        Parameters
        ----------
        **params : dict
            Names and values, such as ``estimator__C=10`` or ``combiner__lam=0.3``.

        Returns
        -------
        self : object
            The estimator.
        """
        for name, spelt_out in (("estimator", model_or_default), ("combiner", as_object)):
            if hasattr(self, name) and any(key.startswith(f"{name}__") for key in params):
                params[name] = spelt_out(params.get(name, getattr(self, name)))
        return super().set_params(**params)

    def get_metadata_routing(self) -> Any:
        """Tell scikit-learn that the parameters of ``fit`` go to the wrapped model.

        Returns
        -------
        MetadataRouter
            The routing.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if isinstance(self.estimator, str):
            return router
        return router.add(
            estimator=model_or_default(self.estimator),
            method_mapping=MethodMapping().add(caller="fit", callee="fit"),
        )

    def __sklearn_clone__(self) -> Any:
        try:
            return super().__sklearn_clone__()
        except TypeError:
            for name, value in self.get_params(deep=False).items():
                refuse_iterators(value, name)
            raise
        except RuntimeError:
            without_model = copy(self)
            without_model.estimator = None
            cloned = super(ModelWrapper, without_model).__sklearn_clone__()
            cloned.estimator = untrained_copy(self.estimator)
            return cloned

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_calibration")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        if (inner := self._model_tags()) is not None:
            tags.input_tags = deepcopy(inner.input_tags)
            tags.non_deterministic = inner.non_deterministic
        return tags

    def _model_tags(self) -> Tags | None:
        if isinstance(self.estimator, str):
            return None
        return tags_of(model_or_default(self.estimator))

    def _check_fitted(self) -> None:
        # check_is_fitted builds the tags, which takes longer than a small set does.
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)

    def _trainer(
        self,
        X: Any,
        y: Array,
        params: dict[str, Any],
        hint: str,
        groups: list[Array] | None = None,
    ) -> Trainer:
        """Route the parameters of `fit`, check the rows, and return their trainer.

        `y` has shape (n,), and `groups` has the row numbers of each calibration group.
        """
        model = check_model(self.estimator)
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            params = dict(routed.get("estimator", {}).get("fit", {}))
        for name, value in params.items():
            warn_if_reordered(X, value, name)
        if (hashes := row_hashes(X)) is not None:
            warn_about_copies(X, y, hashes, groups)
        return Trainer(model, X, y, params, hint, hashes)

    def _without_training(
        self, X: Any, y: Array, trained: TrainedModel | None, classes: Array | None = None
    ) -> tuple[TrainedModel, Array]:
        """Return the model that `conformalize` keeps, and its probabilities."""
        if is_ready(self.estimator):
            return ready_model(self.estimator, X, y, trained, classes)
        if trained is None:
            raise NotFittedError(
                "conformalize needs a trained model. Call fit first, or wrap a trained "
                "model in sklearn.frozen.FrozenEstimator."
            )
        proba = trained.proba(X)
        trained.warn_if_trained_on(X)
        return trained, proba

    def _proba(self, X: Any) -> Array:
        self._check_fitted()
        if count_rows(X) == 0:
            raise ValueError("The batch is empty. Pass at least one item.")
        return self._trained.proba(X)
