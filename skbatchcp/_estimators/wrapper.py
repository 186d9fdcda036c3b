"""The base class that holds a wrapped model, and integrates it with scikit-learn."""

from __future__ import annotations

from copy import copy, deepcopy
from fractions import Fraction
from numbers import Real
from typing import Any, TypeVar

from sklearn import get_config
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from .._inputs.labels import refuse_iterators
from .._inputs.rows import check_same_order, count_rows
from .._utils.arguments import check_share
from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.storage import Stored
from .._utils.words import names_text
from ..combiners._table import as_object
from .copies import Fingerprints
from .model import (
    TrainedModel,
    check_model,
    is_ready,
    model_or_default,
    ready_model,
    tags_of,
    untrained_copy,
)
from .nesting import Nesting
from .training import Trainer, is_pairwise, takes_groups

Self = TypeVar("Self", bound="ModelWrapper")


class ModelWrapper(Stored, MetaEstimatorMixin, BaseEstimator):
    """Base class of all estimators. One that has no `_calibration` yet is *waiting*."""

    estimator: Any
    estimator_: Any
    calibration_size: float
    _trained: TrainedModel
    #: Why a fitted estimator has no calibration, as a clause for the error.
    _waits_because = ""
    #: Those of the rows that must not calibrate, before and after any outer steps.
    _fingerprints: tuple[Fingerprints, ...] = ()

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
        """Tell scikit-learn that metadata go to the wrapped model.

        Returns
        -------
        MetadataRouter
            The routing.
        """
        own, mapping = super().get_metadata_routing(), MethodMapping()
        mapping.add(caller="fit", callee="fit")
        if own.score.requests.get("sample_weight", False) is None:
            # Unless the user has said otherwise, the model's request decides for `score`.
            own = deepcopy(own)
            own.score.add_request(param="sample_weight", alias=False)
            mapping.add(caller="score", callee="score")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(own)
        if isinstance(self.estimator, str):
            return router
        return router.add(
            estimator=model_or_default(self.estimator), method_mapping=mapping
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
        return hasattr(self, "estimator_")

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("_fingerprints", None)
        return state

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

    def _check_calibrated(self) -> None:
        self._check_fitted()
        if self._waits_because:
            raise waiting_error(self, self._waits_because)

    def _plan_fit(
        self, X: Any, y: Any, is_trainable: bool
    ) -> tuple[Nesting, Fraction, str]:
        """Return who is fitting, the share to hold out, and why none can be, or ""."""
        nesting = Nesting.of_callers(self)
        raw = nesting.outer_argument("X")
        check_same_order(X if raw is None else raw, y, "y")
        size = self.calibration_size
        if isinstance(size, Real) and size == 0 and size is not False:
            return nesting, Fraction(0), "calibration_size is 0"
        share = check_share("calibration_size, unless it is 0,", size, 0.5)
        undoes_scaler = is_trainable and nesting.scaler is not None
        return (
            nesting,
            share,
            nesting.leak(undoes_scaler and not is_pairwise(self.estimator)),
        )

    def _trainer(self, X: Any, y: Array, params: dict[str, Any], scaler: Any) -> Trainer:
        """Route the parameters of `fit`, and return the trainer of these rows."""
        model = check_model(self.estimator)
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            params = dict(routed.get("estimator", {}).get("fit", {}))
        elif "groups" in params and not takes_groups(model):
            params = {name: value for name, value in params.items() if name != "groups"}
        return Trainer(model, X, y, params, scaler)

    def _wait(self, trained: TrainedModel, cause: str) -> None:
        self.__dict__.pop("_calibration", None)
        self.estimator_, self.classes_ = trained.model, trained.classes
        self._trained, self._waits_because = trained, cause

    def _refuse_seen(self, X: Any) -> None:
        for fingerprints in self._fingerprints:
            fingerprints.refuse_seen(X)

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
        return trained, trained.proba(X)

    def _proba(self, X: Any) -> Array:
        self._check_fitted()
        if count_rows(X) == 0:
            raise ValueError("The batch is empty. Pass at least one item.")
        return self._trained.proba(X)


def waiting_error(estimator: ModelWrapper, cause: str) -> NotFittedError:
    name = type(estimator).__name__
    cure = "Call conformalize on labelled codes"
    if name != "CodeReader":
        cure = "Call conformalize(model, X_cal, y_cal) on the whole model"
    return NotFittedError(
        f"This {name} waits for calibration rows, because {cause}. {cure}, with rows that "
        "were not passed to fit. Or fit it with every step and search inside, as in "
        f"{name}(pipeline), which holds rows out for you."
    )


def fingerprints_of_all(X: Any, nesting: Nesting) -> tuple[Fingerprints, ...]:
    """Remember all rows of `fit`, also as they were before any outer steps."""
    raw = nesting.outer_argument("X") if nesting.steps else None
    return tuple(Fingerprints.of(rows) for rows in (X, raw) if count_rows(rows))


def warn_about_unused(params: dict[str, Any]) -> None:
    if given := [k for k, value in params.items() if value is not None and k != "groups"]:
        warn(
            f"A frozen or precomputed estimator is not trained, so fit ignores "
            f"{names_text(given)}; calibration is never weighted. Leave them out."
        )
