"""Fitting and calibration on rows, which the estimators of sets and of bounds share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if

from .._calibration.drift import drift_pvalue_of
from .._calibration.pvalues import Calibration, ConformityScore, ScoredRows, check_scoring
from .._inputs.ids import group_rows, number_ids
from .._inputs.labels import check_labels, refuse_iterators
from .._inputs.pools import Pooling, check_pool, columns_of_pools
from .._inputs.probabilities import (
    refuse_codes,
    refuse_missing,
)
from .._inputs.rows import check_same_order, check_same_rows, count_rows, take_rows
from .._utils.arguments import Pool, Seed, check_alpha, draw_seed
from .._utils.arrays import Array
from .._utils.exact import floor_times
from .._utils.workers import check_workers
from .._vector_tests.procedure import Caveat, Procedure, check_options, suits_lrt
from ..combiners import BatchScore, Combiner
from .calibrate import calibrate, compare
from .copies import Fingerprints
from .model import (
    TrainedModel,
    is_precomputed,
    is_ready,
    model_or_default,
    private_copy,
    ready_model,
    weighted_score,
)
from .nesting import Nesting
from .split import held_out, held_out_groups, make_folds, one_row_of_each
from .wrapper import ModelWrapper, fingerprints_of_all, warn_about_unused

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

    __metadata_request__fit: ClassVar[dict[str, bool]] = {
        "calibration_groups": True,
        "groups": True,
        "check_input": True,
    }

    alpha: float
    combiner: str | Combiner | BatchScore
    calibration: str
    conformity_score: ConformityScore
    n_permutations: int
    n_jobs: int | None
    random_state: Seed
    verbose: int
    # Only the classifier has these two parameters.
    pool: Pool = None
    cv: Any = None
    #: Whether outer steps may have replaced the pandas index of the rows.
    _has_outer_steps = False

    def fit(
        self: Self,
        X: Any,
        y: ArrayLike,
        *,
        calibration_groups: ArrayLike | None = None,
        check_input: bool = True,
        **fit_params: Any,
    ) -> Self:
        """Split the rows once, train on one part and calibrate on the other.

        A frozen or precomputed estimator is not trained, and every row calibrates. If an
        outer Pipeline step or search has learnt from the rows, they all train the model,
        and the estimator waits for :meth:`conformalize`. See :doc:`/guide/pipelines`.

        Parameters
        ----------
        X : array-like, table, sparse matrix or list
            Whatever the wrapped model takes. Its rows are selected, never converted.
        y : array-like of shape (n,)
            Class labels.
        calibration_groups : array-like of shape (n,), default=None
            The group of each row, where rows depend on each other, as one patient's do.
            Whole groups are held out, and one randomly chosen row of each is used for
            calibration. The guarantee is then for items from distinct new groups. None
            takes the parameter ``groups``, if that is given.
        check_input : bool, default=True
            Whether to refuse rows that look copied, as after oversampling or a join.

            .. versionadded:: 0.6.0
        **fit_params : dict
            Passed to the wrapped model's ``fit``. Parameters with a value for each row are
            restricted to the training rows. Calibration is unweighted.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_parameters()
        is_trainable = not is_ready(self.estimator)
        nesting, share, waits_because = self._plan_fit(X, y, is_trainable)
        labels, seed = self._labels(X, y), draw_seed(self.random_state)
        groups = self._groups_of_fit(X, calibration_groups, fit_params, nesting)
        # A split by label would change the mix of classes within a pool.
        strata = np.zeros(len(labels), dtype=int)
        if self.calibration == "class" and not self._pooling():
            strata = np.unique(labels, return_inverse=True)[1]
        calibrates = (
            np.ones(len(labels), bool) if groups is None else one_row_of_each(groups, seed)
        )
        seen: tuple[Fingerprints, ...] = ()

        if not is_trainable:
            warn_about_unused(fit_params)
            trained, proba = ready_model(self.estimator, X, labels)
            proba = proba if groups is None else proba[calibrates]
        elif waits_because:
            trained = self._trainer(X, labels, fit_params, None).train(
                np.arange(len(labels))
            )
        else:
            self._check_classes(np.unique(labels))
            trainer = self._trainer(X, labels, fit_params, nesting.scaler)
            fingerprints = Fingerprints.of(X)
            if check_input:
                fingerprints.refuse_copies(X, labels, groups)
            if self.cv is not None:
                folds = make_folds(self.cv, X, labels, groups, strata, seed)
                trains = np.ones(len(labels), dtype=bool)
            elif groups is None:
                trains = ~held_out(strata, share, seed)
            else:
                trains = ~held_out_groups(groups, share, seed)[groups]
            trained = trainer.train(np.flatnonzero(trains))
            seen = (replace(fingerprints, hashes=fingerprints.hashes[trains]),)
            if self.cv is None:
                calibrates &= ~trains
                proba = trained.proba(take_rows(X, np.flatnonzero(calibrates)))
            else:
                workers = check_workers(self.n_jobs, self.verbose)
                proba = trainer.out_of_fold(folds, trained.classes, workers)[calibrates]

        nesting.warn_if_blind(
            has_own_score=type(self).score is not ConformalEstimator.score
        )
        if waits_because:
            self._check_classes(trained.classes)
            self._wait(trained, waits_because)
            self.calibration_counts_ = np.zeros(len(trained.classes), dtype=np.int64)
        else:
            self._calibrate(trained, proba, labels[calibrates], seed)
            self._calibration.is_out_of_fold = self.cv is not None
        is_tuned = nesting.is_tuned
        self._caveat: Caveat = (
            "cv" if self.cv is not None else "tuned" if is_tuned else None
        )
        self._fingerprints = (
            fingerprints_of_all(X, nesting) if waits_because or is_tuned else seen
        )
        self._calibrated_in_fit, self._has_outer_steps = True, bool(nesting.steps)
        return self

    def conformalize(
        self: Self,
        X: Any,
        y: ArrayLike,
        *,
        calibration_groups: ArrayLike | None = None,
        check_input: bool = True,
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
        check_input : bool, default=True
            Whether to refuse rows that were passed to ``fit``. A pickle keeps no trace of
            those, so an estimator that was loaded cannot check this.

            .. versionadded:: 0.6.0

        Returns
        -------
        self : object
            The calibrated estimator.
        """
        self._check_parameters()
        check_same_order(X, y, "y")
        labels, seed = self._labels(X, y), draw_seed(self.random_state)
        trained, proba = self._without_training(X, labels, getattr(self, "_trained", None))
        if calibration_groups is not None:
            groups = number_ids(calibration_groups, X, "calibration_groups")[1]
            rows = one_row_of_each(groups, seed)
            proba, labels = proba[rows], labels[rows]
        self._calibrate(trained, proba, labels, seed, X if check_input else None)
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
            labels = np.ravel(labels) if np.shape(labels)[1:] == (1,) else labels
            is_renumbered = self._trained.is_renumbered
            return self._trained.model_classes[labels] if is_renumbered else labels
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
        if self._trained.unseen_proba:
            with np.errstate(divide="ignore"):
                return np.log(self.predict_proba(X))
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
        if not self._has_outer_steps:
            check_same_order(X, y, "y")
        if not hasattr(self.estimator_, "score") or self._trained.is_renumbered:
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
        calibration, batch = self._compared(self._proba(X))
        return calibration.pvalues(batch)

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
        calibration, batch = self._compared(self._proba(X))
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
        return drift_pvalue_of(*self._compared(self._proba(X)))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if (inner := self._model_tags()) is not None and inner.classifier_tags is not None:
            tags.classifier_tags.poor_score = inner.classifier_tags.poor_score
            tags.classifier_tags.multi_class = inner.classifier_tags.multi_class
        return tags

    def _check_parameters(self) -> None:
        """Check the parameters before any training."""
        check_options(
            self.alpha, self.combiner, self.n_permutations, self.n_jobs, self.verbose
        )
        check_scoring(self.calibration, self.conformity_score)
        self._pooling()
        if self.cv is not None and is_ready(self.estimator):
            raise ValueError(
                "cv trains the model on each fold, which a frozen or precomputed estimator "
                "cannot do. Leave cv=None: every row then calibrates, with a guarantee."
            )

    def _check_classes(self, classes: Array) -> None:
        """Check the parameters that name classes."""
        columns_of_pools(self._pooling(), classes)

    def _pooling(self) -> Pooling:
        refuse_iterators(self.pool, "pool")
        return check_pool(self.pool, self.calibration)

    def _prepare(
        self, proba: Array, alpha: Any = None, combiner: Any = None, longest: int = 0
    ) -> tuple[Procedure, ScoredRows]:
        """Return the procedure for items with (m, K) probabilities, and their scores.

        For sets, `longest` is the number of items in the longest batch.
        """
        options = check_options(
            self.alpha if alpha is None else alpha,
            self.combiner if combiner is None else combiner,
            self.n_permutations,
            self.n_jobs,
            self.verbose,
            may_use_lrt=longest > 0 and suits_lrt(self.conformity_score, longest),
        )
        calibration, batch = self._compared(proba)
        return Procedure(calibration, caveat=self._caveat, **options), batch

    def _compared(self, proba: Array) -> tuple[Calibration, ScoredRows]:
        self._check_calibrated()
        is_raw = is_precomputed(self.estimator)
        return compare(self._calibration, self._complete(proba), self._fitted_score, is_raw)

    def _labels(self, X: Any, y: Any) -> Array:
        if is_precomputed(self.estimator):
            refuse_codes(X, "X")
        labels = check_labels(y)
        check_same_rows(X, len(labels), "y")
        return labels

    def _groups_of_fit(
        self, X: Any, ids: Any, params: dict[str, Any], nesting: Nesting
    ) -> Array | None:
        """Return the number of each row's group, from whichever argument has the groups."""
        raw = nesting.outer_argument("X")
        rows = raw if count_rows(raw) == count_rows(X) else X
        for name, value in params.items():
            check_same_order(rows, value, name)
        given = [
            value for name, value in params.items() if name.split("__")[-1] == "groups"
        ]
        outer = nesting.outer_argument("groups") if rows is raw else None
        ids = next((one for one in (ids, *given, outer) if one is not None), None)
        return None if ids is None else number_ids(ids, rows, "calibration_groups")[1]

    def _calibrate(
        self, trained: TrainedModel, proba: Array, y: Array, seed: int, X: Any = None
    ) -> None:
        """Calibrate on labelled (n, K) probabilities, and set the fitted attributes.

        `X` has their rows, if those are to be checked against the rows of `fit`.
        """
        self._check_classes(trained.classes)
        if trained.non_classes:
            is_labelled = ~np.isin(y, trained.non_classes)
            proba, y = proba[is_labelled], y[is_labelled]
        if not len(y):
            raise ValueError(
                "No calibration row has one of the model's classes. Pass more labels."
            )
        score, kind = private_copy(self.conformity_score), self.calibration
        calibration = calibrate(
            self._complete(proba), y, trained.classes, kind, self._pooling(), score, seed
        )
        if X is not None:
            self._refuse_seen(X)
        self.estimator_, self.classes_ = trained.model, trained.classes
        self.calibration_counts_ = calibration.counts.copy()
        self._trained, self._calibration, self._fitted_score = trained, calibration, score
        self._waits_because = ""

    def _complete(self, proba: Array) -> Array:
        """Return (n, K) probabilities, after checking that none is missing."""
        name = "X" if is_precomputed(self.estimator) else "The output of predict_proba"
        return refuse_missing(proba, name)

    def _groups_of_batches(self, X: Any, batch_ids: Any) -> dict[Any, Array]:
        """Return the row numbers of each batch, by its id."""
        if is_precomputed(self.estimator):
            refuse_codes(X, "X")
        return group_rows(batch_ids, X)
