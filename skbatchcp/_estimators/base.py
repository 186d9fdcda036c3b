"""Fitting and calibration, which both estimators share."""

from copy import deepcopy
from typing import Any, TypeVar

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import get_tags
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)
from sklearn.utils.validation import check_is_fitted

from .._arrays import Array
from .._checks import check_share
from .._exact import floor_times
from .._inputs.labels import check_labels, encode
from .._inputs.rows import check_same_rows, count_rows, take_rows
from .._prediction.options import Options, check_alpha, check_scoring, draw_seed
from .._prediction.predictor import Predictor
from .._pvalues.calibration import Calibration
from .._pvalues.scores import ConformityScore, ScoredRows
from .._storage import Stored
from ..combiners import BatchScore, Combiner
from ..combiners._table import as_object
from .model import (
    check_model,
    classes_of,
    is_frozen,
    model_or_default,
    read_proba,
    trained,
)
from .split import split_rows

Self = TypeVar("Self", bound="ConformalEstimator")


class ConformalEstimator(Stored, ClassifierMixin, MetaEstimatorMixin, BaseEstimator):
    """A classifier and its calibration. State changes only once all work has succeeded."""

    def __init__(
        self,
        estimator: Any = None,
        *,
        alpha: float = 0.1,
        combiner: str | Combiner | BatchScore = "simes",
        calibration: str = "class",
        conformity_score: ConformityScore = "lac",
        calibration_size: float = 0.5,
        n_permutations: int = 999,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.alpha = alpha
        self.combiner = combiner
        self.calibration = calibration
        self.conformity_score = conformity_score
        self.calibration_size = calibration_size
        self.n_permutations = n_permutations
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(self: Self, X: Any, y: Any, **fit_params: Any) -> Self:
        """Split the rows once, train on one part and calibrate on the other.

        A frozen estimator is not trained, and every row calibrates.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            Whatever the wrapped model takes. Its rows are selected, never converted.
        y : array-like of shape (n,)
            Class labels.
        **fit_params : dict
            For the wrapped model's ``fit``. Those with a value for each row are cut to
            the training rows. Calibration is unweighted.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        by_class = self._check_parameters()
        share = check_share("calibration_size", self.calibration_size, 0.5)
        model, y = check_model(self.estimator), _labels_of(X, y)
        seed = draw_seed(self.random_state)
        if is_frozen(model):
            classes = model_classes = classes_of(model, y)
        else:
            if get_config()["enable_metadata_routing"]:
                routed = process_routing(self, "fit", **fit_params)
                fit_params = dict(routed.get("estimator", {}).get("fit", {}))
            classes, columns = np.unique(y, return_inverse=True)
            train, held_out = split_rows(columns, share, by_class, seed)
            left_out = np.delete(classes, columns[train])
            model = trained(model, X, y, train, fit_params, left_out)
            model_classes = classes_of(model, y[train])
            if len(model_classes) >= len(classes):
                classes = model_classes
            X, y = take_rows(X, held_out), y[held_out]
        self._calibrate(model, model_classes, classes, X, y, seed)
        self._calibrated_in_fit = True
        return self

    def conformalize(self: Self, X: Any, y: Any) -> Self:
        """Replace the calibration, and keep the trained model.

        With a frozen estimator, no ``fit`` is needed first.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            Rows that no fitted step and no tuning has seen.
        y : array-like of shape (n,)
            Their labels.

        Returns
        -------
        self : object
            The calibrated estimator.
        """
        self._check_parameters()
        y = _labels_of(X, y)
        trained_model = getattr(self, "estimator_", None)
        if is_frozen(self.estimator) and self.estimator is not trained_model:
            model = check_model(self.estimator)
            classes = model_classes = classes_of(model, y)
        elif trained_model is not None:
            model, model_classes, classes = (
                trained_model,
                self._model_classes,
                self.classes_,
            )
        else:
            raise NotFittedError(
                "conformalize needs a trained model. Call fit first, or wrap a trained "
                "model in sklearn.frozen.FrozenEstimator."
            )
        self._calibrate(model, model_classes, classes, X, y, draw_seed(self.random_state))
        self._calibrated_in_fit = False
        return self

    def predict(self, X: Any) -> Array:
        """Predict as the wrapped classifier does.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items.

        Returns
        -------
        ndarray of shape (m,)
            A label for each item.
        """
        self._check_fitted()
        if hasattr(self.estimator_, "predict"):
            return self.estimator_.predict(X)
        return self.classes_[self.predict_proba(X).argmax(axis=1)]

    def predict_proba(self, X: Any) -> Array:
        """Return the wrapped classifier's probabilities.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items.

        Returns
        -------
        ndarray of shape (m, K)
            The columns follow ``classes_``.
        """
        self._check_fitted()
        output = self.estimator_.predict_proba(X)
        if isinstance(output, np.ndarray) and output.shape[1:] == self.classes_.shape:
            return output
        return read_proba(output, self._model_classes, self.classes_)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Score as the wrapped classifier does, which is usually by accuracy.

        This says nothing of sets or bounds; to tune those, see
        :func:`~skbatchcp.model_selection.batch_scorers`.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items.
        y : array-like of shape (m,)
            Their labels.
        sample_weight : array-like of shape (m,), default=None
            A weight for each item.

        Returns
        -------
        float
            The score.
        """
        self._check_fitted()
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        scorer: Any = self.estimator_ if hasattr(self.estimator_, "score") else super()
        return scorer.score(X, y, **weights)

    def predict_pvalues(self, X: Any) -> Array:
        """Return the conformal p-value of every item and class.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items.

        Returns
        -------
        ndarray of shape (m, K)
            The columns follow ``classes_``.
        """
        batch = self._scored(X)
        return self._calibration.pvalues(batch)

    def predict_set(self, X: Any) -> tuple[Array, Array]:
        """Return a set for each item, in MAPIE's form. They have no joint guarantee.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items.

        Returns
        -------
        labels : ndarray of shape (m,)
            The predictions.
        sets : ndarray of bool of shape (m, K, 1)
            Whether each p-value exceeds alpha.
        """
        batch, calibration = self._scored(X), self._calibration
        cuts = floor_times(calibration.denominators, check_alpha(self.alpha))
        return self.predict(X), (calibration.ranks(batch) > cuts)[:, :, None]

    @property
    def n_features_in_(self) -> int:
        """The wrapped model's number of features."""
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> Array:
        """The wrapped model's feature names."""
        return self.estimator_.feature_names_in_

    def set_params(self: Self, **params: Any) -> Self:
        """Set parameters, including those of a named combiner and of the default model.

        Parameters
        ----------
        **params : dict
            Names and values, such as ``combiner="storey", combiner__lam=0.3``.

        Returns
        -------
        self : object
            The estimator.
        """
        for name, expand in (("combiner", as_object), ("estimator", model_or_default)):
            if any(key.startswith(f"{name}__") for key in params):
                params[name] = expand(params.get(name, getattr(self, name)))
        return super().set_params(**params)

    def get_metadata_routing(self) -> Any:
        """Tell scikit-learn that the parameters of ``fit`` go to the wrapped model.

        Returns
        -------
        MetadataRouter
            The routing.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(
            estimator=model_or_default(self.estimator),
            method_mapping=MethodMapping().add(caller="fit", callee="fit"),
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_calibration")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        try:
            inner = get_tags(model_or_default(self.estimator))
        except (AttributeError, TypeError):  # The model need not be scikit-learn's.
            return tags
        tags.input_tags = deepcopy(inner.input_tags)
        tags.non_deterministic = inner.non_deterministic
        if inner.classifier_tags is not None:
            tags.classifier_tags.poor_score = inner.classifier_tags.poor_score
            tags.classifier_tags.multi_class = inner.classifier_tags.multi_class
        return tags

    def _check_fitted(self) -> None:
        # check_is_fitted builds the tags, which takes longer than a small set does.
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)

    def _check_parameters(self) -> bool:
        """Check before any training, and return whether calibration is by class."""
        self._options()
        return check_scoring(self.calibration, self.conformity_score)

    def _options(self, alpha: Any = None, combiner: Any = None) -> Options:
        return Options.checked(
            self.alpha if alpha is None else alpha,
            self.combiner if combiner is None else combiner,
            self.n_permutations,
            self.n_jobs,
            self.verbose,
        )

    def _predictor(self, alpha: Any = None, combiner: Any = None) -> Predictor:
        options = self._options(alpha, combiner)
        self._check_fitted()
        return Predictor(self._calibration, self.classes_, options)

    def _calibrate(
        self,
        model: Any,
        model_classes: Array,
        classes: Array,
        X: Any,
        y: Array,
        seed: int,
    ) -> None:
        proba = _checked_proba(model, model_classes, classes, X)
        calibration = Calibration(
            ScoredRows.of(proba, self.conformity_score),
            encode(y, classes, "The calibration data"),
            self.calibration == "class",
            seed,
        )
        self.estimator_, self.classes_ = model, classes
        self.calibration_counts_ = calibration.counts.copy()
        self._model_classes, self._calibration = model_classes, calibration
        self._fitted_score = self.conformity_score

    def _scored(self, X: Any) -> ScoredRows:
        self._check_fitted()
        if count_rows(X) == 0:
            raise ValueError("The batch is empty. Pass at least one item.")
        proba = _checked_proba(self.estimator_, self._model_classes, self.classes_, X)
        return ScoredRows.of(proba, self._fitted_score)


def _checked_proba(model: Any, model_classes: Array, classes: Array, X: Any) -> Array:
    proba = read_proba(model.predict_proba(X), model_classes, classes)
    if count_rows(X) is not None:
        check_same_rows(X, len(proba), "the output of predict_proba")
    return proba


def _labels_of(X: Any, y: Any) -> Array:
    labels = check_labels(y)
    check_same_rows(X, len(labels), "y")
    return labels
