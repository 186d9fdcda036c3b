"""Fitting and calibration on rows, which the estimators of sets and of bounds share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if

from .._calibration.drift import drift_pvalue_of
from .._calibration.precision import warn_about_precision
from .._calibration.pvalues import ConformityScore, ScoredRows, check_scoring
from .._inputs.ids import group_rows
from .._inputs.labels import check_labels, encode, refuse_iterators
from .._inputs.pools import Pooling, check_pool, columns_of_pools
from .._inputs.probabilities import (
    NAME_COLUMNS,
    refuse_codes,
    refuse_missing,
    warn_about_order,
)
from .._inputs.rows import check_same_rows, take_rows, warn_if_reordered
from .._search.procedure import Caveat, Procedure, check_options
from .._utils.arguments import Seed, check_alpha, check_share, draw_seed
from .._utils.arrays import Array
from .._utils.exact import floor_times
from ..combiners import BatchScore, Combiner
from .calibrate import calibrate
from .model import TrainedModel, model_or_default, private_copy, weighted_score
from .searches import unscored_parameters, warn_if_scored_by_search
from .split import check_cv, make_folds, one_row_of_each, split_groups, split_rows
from .training import warn_about_unused
from .wrapper import ModelWrapper, is_precomputed, is_ready, ready_model

Self = TypeVar("Self", bound="ConformalEstimator")


def _model_has(method: str) -> Callable[[ConformalEstimator], bool]:
    """Return a check for `available_if`, which uses the fitted model if there is one."""

    def check(wrapper: ConformalEstimator) -> bool:
        unfitted = model_or_default(wrapper.estimator)
        return hasattr(getattr(wrapper, "estimator_", unfitted), method)

    return check


class ConformalEstimator(ClassifierMixin, ModelWrapper):
    """Base class of the estimators that hold a classifier and its calibration.

    The fitted attributes are assigned last, so a call that fails leaves the estimator
    unchanged.
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {"calibration_groups": True}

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
        random_state: Seed = None,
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

    def fit(
        self: Self,
        X: Any,
        y: ArrayLike,
        *,
        calibration_groups: ArrayLike | None = None,
        **fit_params: Any,
    ) -> Self:
        """Split the rows once, train on one part and calibrate on the other.

        A frozen or precomputed estimator is not trained, and every row calibrates.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            Whatever the wrapped model takes. Its rows are selected, never converted.
        y : array-like of shape (n,)
            Class labels.
        calibration_groups : array-like of shape (n,), default=None
            The group of each row, where rows depend on each other, as one patient's do.
            Whole groups are held out, and one randomly chosen row of each is used for
            calibration. The guarantee is then for items from distinct new groups.
        **fit_params : dict
            Passed to the wrapped model's ``fit``. Parameters with a value for each row are
            restricted to the training rows, unless their name marks them as validation
            data, as with ``eval_set`` and ``X_val``. Calibration is unweighted, and ignores
            ``groups``.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_parameters()
        # A split by label would change the mix of classes within a pool.
        is_stratified = self.calibration == "class" and not self._pooling()
        share = check_share("calibration_size", self.calibration_size, 0.5)
        y, groups = self._labelled(X, y, calibration_groups)
        warn_about_unused(fit_params, is_ready(self.estimator), groups is not None)
        cv, seed = self._cv(), draw_seed(self.random_state)
        if is_ready(self.estimator):
            trained, proba = ready_model(self.estimator, X, y)
        else:
            self._check_classes(np.unique(y))
            hint = "calibration='class' keeps every class in training."
            if self._pooling():
                hint = "Add rows of the rarest classes, or lower calibration_size."
            if groups is not None or cv is not None:
                hint = "Every class needs rows in several groups or folds."
            trainer = self._trainer(X, y, fit_params, hint, groups)
            if cv is not None:
                folds = make_folds(cv, X, y, groups, is_stratified, seed)
                trained = trainer.train(np.arange(len(y)))
                proba = trainer.out_of_fold(
                    folds, trained.classes, self._options()["workers"]
                )
            else:
                if groups is None:
                    columns = np.unique(y, return_inverse=True)[1]
                    train, held_out = split_rows(columns, share, is_stratified, seed)
                else:
                    train, held_out = split_groups(groups, share, seed)
                trained = trainer.train(train)
                proba, y, groups = trained.proba(take_rows(X, held_out)), y[held_out], None
        self._calibrate(trained, proba, y, groups, seed, is_out_of_fold=cv is not None)
        self._calibrated_in_fit = True
        self._caveat: Caveat = None if cv is None else "cv"
        return self

    def conformalize(
        self: Self, X: Any, y: ArrayLike, *, calibration_groups: ArrayLike | None = None
    ) -> Self:
        """Replace the calibration, and keep the trained model.

        With a frozen or precomputed estimator, no ``fit`` is needed first.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            Rows that no fitted step and no tuning has seen.
        y : array-like of shape (n,)
            Their labels.
        calibration_groups : array-like of shape (n,), default=None
            The group of each row. One randomly chosen row of each group is then used.

        Returns
        -------
        self : object
            The calibrated estimator.
        """
        self._check_parameters()
        y, groups = self._labelled(X, y, calibration_groups)
        trained, proba = self._without_training(X, y, getattr(self, "_trained", None))
        self._calibrate(trained, proba, y, groups, draw_seed(self.random_state))
        self._calibrated_in_fit, self._caveat = False, None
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
            labels = self.estimator_.predict(self._trained.input(X))
            return np.ravel(labels) if np.shape(labels)[1:] == (1,) else labels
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
        output = self.estimator_.predict_proba(self._trained.input(X))
        if not isinstance(output, np.ndarray) or output.shape[1:] != self.classes_.shape:
            output = self._trained.checked(output).astype(float, copy=False)
        return self._complete(output) if is_precomputed(self.estimator) else output

    @available_if(_model_has("predict_log_proba"))
    def predict_log_proba(self, X: Any) -> Array:
        """Return the wrapped classifier's log probabilities, if it has this method.

        .. versionadded:: 0.5.0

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
        logs = self.estimator_.predict_log_proba(self._trained.input(X))
        return self._trained.padded(np.asarray(logs), -np.inf)

    @available_if(_model_has("decision_function"))
    def decision_function(self, X: Any) -> Array:
        """Return the wrapped classifier's decision function, if it has this method.

        .. versionadded:: 0.5.0

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items.

        Returns
        -------
        ndarray of shape (m, K), or (m,) for two classes
            The columns follow ``classes_``. A class that had no training rows gets
            ``-inf``.
        """
        self._check_fitted()
        trained = self._trained
        scores = self.estimator_.decision_function(trained.input(X))
        if len(trained.model_classes) == len(trained.classes):
            return scores
        if np.ndim(scores) == 1:  # The model saw only two of the classes.
            scores = np.column_stack([-scores, scores])
        return trained.padded(scores, -np.inf)

    def score(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Score as the wrapped classifier does: by accuracy, or by a search's `scoring`.

        This score does not depend on the sets or the bounds. To tune those, use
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
        if unscored := vars(self).get("_unscored"):
            warn_if_scored_by_search(unscored)
        warn_if_reordered(X, y, "y")
        if not hasattr(self.estimator_, "score"):
            return super().score(X, y, sample_weight)
        if sample_weight is None:
            return self.estimator_.score(self._trained.input(X), y)
        return weighted_score(self.estimator_, self._trained.input(X), y, sample_weight)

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
        """Return a prediction set for each item, in the format of MAPIE.

        Each set covers its own item with probability at least ``1 - alpha`` (Proposition
        2.1 of the paper). The sets do not hold jointly for a batch.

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

    def drift_pvalue(self, X: Any) -> float:
        """Test whether unlabelled items can be a mixture of the calibration classes.

        This is an approximate diagnostic. Passing it does not show that there is no drift.

        .. versionadded:: 0.3.0

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            The items.

        Returns
        -------
        float
            The p-value. Below 0.01, the guarantee is in doubt. It is NaN where the test
            does not apply, as with fewer than 30 items or with `cv`.

        See Also
        --------
        skbatchcp.drift_pvalue : The same from probabilities, and what it cannot see.
        """
        rows = ScoredRows.of(self._complete(self._proba(X)), "lac")
        return drift_pvalue_of(self._calibration, rows)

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
        super().set_params(**params)
        # A search sets its candidates through this method. If it then scores by accuracy,
        # `score` warns that accuracy cannot choose these parameters.
        if unscored := unscored_parameters(params):
            self._unscored = unscored
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if (inner := self._model_tags()) is not None and inner.classifier_tags is not None:
            tags.classifier_tags.poor_score = inner.classifier_tags.poor_score
            tags.classifier_tags.multi_class = inner.classifier_tags.multi_class
        return tags

    def _check_parameters(self) -> None:
        """Check the parameters before any training."""
        self._options()
        check_scoring(self.calibration, self.conformity_score)
        self._pooling()

    def _check_classes(self, classes: Array) -> None:
        """Check the parameters that name classes."""
        columns_of_pools(self._pooling(), classes)

    def _pooling(self) -> Pooling:
        pool = getattr(self, "pool", None)
        refuse_iterators(pool, "pool")
        return check_pool(pool, self.calibration)

    def _options(self, alpha: Any = None, combiner: Any = None) -> dict[str, Any]:
        return check_options(
            self.alpha if alpha is None else alpha,
            self.combiner if combiner is None else combiner,
            self.n_permutations,
            self.n_jobs,
            self.verbose,
        )

    def _procedure(self, alpha: Any = None, combiner: Any = None) -> Procedure:
        options = self._options(alpha, combiner)
        self._check_fitted()
        return Procedure(self._calibration, caveat=self._caveat, **options)

    def _cv(self) -> Any:
        """Return the validated parameter `cv`, or None if there is none."""
        cv = getattr(self, "cv", None)
        if cv is not None and is_ready(self.estimator):
            raise ValueError(
                "cv trains the model on each fold, which a frozen or precomputed estimator "
                "cannot do. Leave cv=None: every row then calibrates, with a guarantee."
            )
        if cv is not None:
            check_cv(cv)
        return cv

    def _calibrate(
        self,
        trained: TrainedModel,
        proba: Array,
        y: Array,
        groups: list[Array] | None,
        seed: int,
        is_out_of_fold: bool = False,
    ) -> None:
        """Build the calibration, and set the fitted attributes.

        `proba` has shape (n, K), and `y` has the n labels. `groups` has the row numbers of
        each calibration group, if there are groups.
        """
        self._check_classes(trained.classes)
        self._complete(proba)
        rows = (
            np.arange(len(y)) if groups is None else np.sort(one_row_of_each(groups, seed))
        )
        if trained.non_classes:
            rows = rows[~np.isin(y[rows], trained.non_classes)]
        if not len(rows):
            raise ValueError(
                "No calibration row has one of the model's classes. Pass more labels."
            )
        if len(rows) < len(y):
            proba, y = proba[rows], y[rows]
        score = private_copy(self.conformity_score)
        scored = ScoredRows.of(proba, score)
        columns = encode(y, trained.classes, "The calibration data")
        calibration = calibrate(
            scored, columns, trained.classes, self.calibration, self._pooling(), seed
        )
        calibration.is_out_of_fold = is_out_of_fold
        warn_about_order(proba, columns, trained.classes, NAME_COLUMNS)
        self.estimator_, self.classes_ = trained.model, trained.classes
        self.calibration_counts_ = calibration.counts.copy()
        self._trained, self._calibration, self._fitted_score = trained, calibration, score

    def _scored(self, X: Any) -> ScoredRows:
        return self._with_scores(self._proba(X))

    def _with_scores(self, proba: Array) -> ScoredRows:
        batch = ScoredRows.of(self._complete(proba), self._fitted_score)
        warn_about_precision(self._calibration, batch, self._fitted_score)
        return batch

    def _complete(self, proba: Array) -> Array:
        """Return (n, K) probabilities, after checking that none is missing."""
        name = "X" if is_precomputed(self.estimator) else "The output of predict_proba"
        return refuse_missing(proba, name)

    def _labelled(self, X: Any, y: Any, ids: Any) -> tuple[Array, list[Array] | None]:
        """Return the labels, and the rows of each calibration group."""
        if is_precomputed(self.estimator):
            refuse_codes(X, "X")
        labels = check_labels(y)
        check_same_rows(X, len(labels), "y")
        warn_if_reordered(X, y, "y")
        groups = None if ids is None else group_rows(ids, X, "calibration_groups")
        return labels, list(groups.values()) if groups else None

    def _groups_of_batches(self, X: Any, batch_ids: Any) -> dict[Any, Array]:
        """Return the row numbers of each batch, by its id."""
        if is_precomputed(self.estimator):
            refuse_codes(X, "X")
        return group_rows(batch_ids, X)
