"""The functions that find our estimators inside Pipelines and fitted searches."""

from __future__ import annotations

from copy import copy
from typing import Any, Generic, TypeVar

from numpy.typing import ArrayLike
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler

from .._calibration.pvalues import ConformityScore, ScoredRows
from .._counts.count_bounds import AUDIT, CountBounds
from .._inputs.item_labels import parse_item_labels
from .._inputs.rows import warn_if_reordered
from .._search.procedure import Procedure
from .._sets.batch_set import BatchSet
from .._sets.sets_by_batch import SetsByBatch, with_index
from .._utils.arguments import ItemLabelsLike
from .._utils.errors import warn
from ..combiners import BatchScore, Combiner
from .base import ConformalEstimator
from .classifier import BatchConformalClassifier
from .counter import BoundsEstimator
from .model import TrainedModel, tags_of, transformed
from .searches import warn_if_blind
from .wrapper import ModelWrapper

# These treat each column alone, and shift the scores too little to matter.
_SCALERS = (StandardScaler, MinMaxScaler, MaxAbsScaler, RobustScaler)
_SEARCH_SPACES = ("param_grid", "param_distributions", "search_spaces")


def predict_batch(
    model: Any,
    X: Any,
    *,
    alpha: float | None = None,
    combiner: str | Combiner | BatchScore | None = None,
) -> BatchSet:
    """Predict a batch set through any nesting of Pipelines and fitted searches.

    Where an outer step has learnt from the calibration rows and :func:`conformalize` has
    not been called since, it warns, and the result claims no guarantee.

    Parameters
    ----------
    model : estimator
        A fitted :class:`BatchConformalClassifier`, or something that ends in one.
    X : array-like, table, sparse matrix or list
        The items, as `model` takes them.
    alpha : float, default=None
        Overrides the classifier's.
    combiner : str, Combiner or BatchScore, default=None
        Overrides the classifier's.

    Returns
    -------
    BatchSet
        The lazy set.

    See Also
    --------
    predict_batches : The same for many batches.
    conformalize : Restores a guarantee that outer steps have voided.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skbatchcp import BatchConformalClassifier, conformalize, predict_batch
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> X, y = make_gaussian_classes([400, 400], snr=4, random_state=0)
    >>> model = make_pipeline(StandardScaler(), BatchConformalClassifier(random_state=0))
    >>> model = conformalize(model.fit(X[::2], y[::2]), X[1::2], y[1::2])
    >>> predict_batch(model, [[0, 0], [4, 0]]).vectors().tolist()
    [[0, 1]]
    """
    unwrapped = Unwrapped(model, BatchConformalClassifier)
    batch = unwrapped.transform(X)
    result = unwrapped.predicting().predict_batch(batch, alpha=alpha, combiner=combiner)
    unwrapped.warn_if_void()
    return result


def predict_bounds(
    model: Any,
    X: Any,
    *,
    alpha: float | None = None,
    known: ItemLabelsLike | None = None,
    audit: ItemLabelsLike | None = None,
) -> CountBounds:
    """Predict count bounds through any nesting of Pipelines and fitted searches.

    It warns as :func:`predict_batch` does. No outer step or search voids an audit.

    Parameters
    ----------
    model : estimator
        A fitted :class:`BoundsEstimator`, or something that ends in one.
    X : array-like, table, sparse matrix or list
        The items, as `model` takes them.
    alpha : float, default=None
        Overrides the estimator's.
    known, audit : dict, pandas.Series or column of length m, default=None
        As for :meth:`BoundsEstimator.predict_bounds`. They are lined up with this `X`,
        before any step drops its index.

        .. versionadded:: 0.3.0
           `audit`.

    Returns
    -------
    CountBounds
        The bounds.

    See Also
    --------
    predict_batches : The same for many batches.
    conformalize : Restores a guarantee that outer steps have voided.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skbatchcp import BoundsEstimator, predict_bounds
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> X, y = make_gaussian_classes([400, 400], snr=4, random_state=0)
    >>> model = make_pipeline(StandardScaler(), BoundsEstimator(random_state=0)).fit(X, y)
    >>> predict_bounds(model, [[0, 0], [0, 1], [4, 0]])[1]
    (1, 1)
    """
    unwrapped = Unwrapped(model, BoundsEstimator)
    batch = unwrapped.transform(X)
    # Arguments are passed only if given, as a user's subclass may not accept them.
    given = {} if known is None else {"known": parse_item_labels(known, "known", X)}
    if audit is not None:
        given["audit"] = parse_item_labels(audit, "audit", X)
    result = unwrapped.predicting().predict_bounds(batch, alpha=alpha, **given)
    if audit is None:
        unwrapped.warn_if_void()
    return result


def predict_batches(model: Any, X: Any, batch_ids: ArrayLike, **options: Any) -> Any:
    """Predict for many batches through any nesting of Pipelines and fitted searches.

    It warns as :func:`predict_batch` does.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    model : estimator
        A fitted :class:`BatchConformalClassifier` or :class:`BoundsEstimator`, or
        something that ends in one.
    X : array-like, table, sparse matrix or list
        The items of all batches, as `model` takes them.
    batch_ids : array-like of shape (n,)
        The batch of each row.
    **options : dict
        What that estimator's ``predict_batches`` takes, such as `alpha`, `where` or
        `audit`.

    Returns
    -------
    SetsByBatch or BoundsByBatch
        From id to :class:`BatchSet`, or to :class:`CountBounds`.

    See Also
    --------
    predict_batch, predict_bounds : The same for one batch.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skbatchcp import BatchConformalClassifier, predict_batches
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> X, y = make_gaussian_classes([400, 400], snr=4, random_state=0)
    >>> model = make_pipeline(StandardScaler(), BatchConformalClassifier(random_state=0))
    >>> sets = predict_batches(model.fit(X, y), [[0, 0], [4, 0], [4, 1]], ["a", "b", "a"])
    >>> sets["a"].vectors().tolist()
    [[0, 1]]
    """
    unwrapped = Unwrapped(model, ConformalEstimator)
    estimator: Any = unwrapped.predicting()
    if unwrapped.steps:  # They may drop the index.
        warn_if_reordered(X, batch_ids, "batch_ids")
    if is_audited := options.get("audit") is not None:
        options["audit"] = parse_item_labels(options["audit"], "audit", X, batch_ids)
    results = estimator.predict_batches(unwrapped.transform(X), batch_ids, **options)
    if not is_audited or any(one.method != AUDIT for one in results.values()):
        unwrapped.warn_if_void()
    # The steps of a Pipeline may have dropped the index.
    return (
        with_index(results, X, batch_ids) if isinstance(results, SetsByBatch) else results
    )


def conformalize(
    model: Any, X: Any, y: ArrayLike, *, calibration_groups: ArrayLike | None = None
) -> Any:
    """Recalibrate, in place, the estimator at the end of Pipelines and fitted searches.

    On fresh rows, this restores the guarantee that outer steps or tuning have voided.

    Parameters
    ----------
    model : estimator
        One of this package's estimators, or something fitted that ends in one.
    X : array-like, table, sparse matrix or list
        Rows that no part of `model` has seen.
    y : array-like of shape (n,)
        Their labels.
    calibration_groups : array-like of shape (n,), default=None
        The group of each row. One randomly chosen row of each group is then used.

    Returns
    -------
    estimator
        `model` itself.

    See Also
    --------
    predict_batch, predict_batches, predict_bounds : Predict through the same nesting.

    Examples
    --------
    >>> from sklearn.decomposition import PCA
    >>> from sklearn.pipeline import make_pipeline
    >>> from skbatchcp import BatchConformalClassifier, conformalize
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> X, y = make_gaussian_classes([400, 400], snr=4, random_state=0)
    >>> model = make_pipeline(PCA(), BatchConformalClassifier()).fit(X[::2], y[::2])
    >>> conformalize(model, X[1::2], y[1::2])[-1].calibration_counts_.tolist()
    [200, 200]
    """
    unwrapped = Unwrapped(model, ConformalEstimator)
    if unwrapped.steps:  # They may drop the index.
        warn_if_reordered(X, y, "y")
        warn_if_reordered(X, calibration_groups, "calibration_groups")
    unwrapped.warn_about_searches()
    # The argument is passed only if given, as a user's subclass may not accept it.
    groups = (
        {} if calibration_groups is None else {"calibration_groups": calibration_groups}
    )
    unwrapped.estimator.conformalize(unwrapped.transform(X), y, **groups)
    return model


Kind = TypeVar("Kind", bound=ConformalEstimator)


class Unwrapped(Generic[Kind]):
    """One of this package's estimators, with the steps and searches that wrap it.

    Other folders of the package also use it to read an estimator's fitted state.
    """

    def __init__(self, model: Any, kind: type[Kind]) -> None:
        self.steps: list[Any] = []
        self.searches: list[Any] = []
        while not isinstance(model, ConformalEstimator):
            if (inner := self._inside(model)) is model:
                break
            model = inner
        if not isinstance(model, kind):
            raise _wrong_estimator(model, kind)
        self.estimator: Kind = model

    @property
    def conformity_score(self) -> ConformityScore:
        return self.estimator._fitted_score

    @property
    def trained(self) -> TrainedModel:
        return self.estimator._trained

    def procedure(self, combiner: Any = None) -> Procedure:
        return self.estimator._procedure(combiner=combiner)

    def scored(self, X: Any, for_calibration: bool = False) -> ScoredRows:
        X = self.transform(X)
        scored = self.estimator._scored(X)
        if for_calibration:
            self.trained.warn_if_trained_on(X)
        return scored

    def transform(self, X: Any) -> Any:
        return transformed(self.steps, X)

    @property
    def learners(self) -> list[Any]:
        """The searches and outer steps that have seen the calibration rows."""
        learners = [*self.searches, *filter(_learns, self.steps)]
        return learners if getattr(self.estimator, "_calibrated_in_fit", False) else []

    def predicting(self) -> Kind:
        """Return the estimator, or a copy without a guarantee if there are `learners`."""
        if not self.learners:
            return self.estimator
        leaky = copy(self.estimator)
        leaky._caveat = "leak"
        return leaky

    def warn_about_searches(self) -> None:
        """Warn about searches whose score ignores the parameters that they tune."""
        for search in self.searches:
            steps, inner = [], search.best_estimator_
            while isinstance(inner, Pipeline):
                name, inner = inner.steps[-1]
                steps.append(f"{name}__")
            warn_if_blind(search, "".join(steps))

    def warn_if_void(self) -> None:
        if learners := self.learners:
            names = ", ".join(type(learner).__name__ for learner in learners)
            warn(
                f"The guarantee is void: the calibration rows were used to fit {names}. "
                "Call conformalize(model, X, y) on fresh rows, or move every fitted step "
                f"inside {type(self.estimator).__name__}(estimator=...)."
            )

    def _inside(self, outer: Any) -> Any:
        """Unwrap one level of nesting, and record its steps or its search."""
        if isinstance(outer, FrozenEstimator):
            return outer.estimator
        if isinstance(outer, Pipeline):
            *steps, last = (step for _, step in outer.steps)
            self.steps += steps
            return last
        if hasattr(outer, "best_estimator_"):
            self.searches.append(outer)
            return outer.best_estimator_
        if any(hasattr(outer, name) for name in _SEARCH_SPACES):
            raise NotFittedError(
                f"This {type(outer).__name__} has no best_estimator_. Fit it with refit "
                "set, as in refit=smallest_with_coverage(0.9)."
            )
        return outer


def _wrong_estimator(found: Any, kind: type) -> TypeError:
    """Return the error for a model that does not end in an estimator of this kind."""
    wanted = kind.__name__
    if kind is ConformalEstimator:
        wanted = "BatchConformalClassifier or BoundsEstimator"
    hint = f"Wrap the model: {wanted.split()[0]}(model)."
    if isinstance(found, ConformalEstimator):
        other = "predict_bounds" if isinstance(found, BoundsEstimator) else "predict_batch"
        hint = f"Call {other} on this one."
    elif isinstance(found, ModelWrapper):
        hint = "Put every step inside the reader, and call its own methods."
    elif isinstance(getattr(found, "estimator", None), ConformalEstimator | Pipeline):
        name = type(found).__name__
        hint = f"Put the {name} inside instead: {wanted.split()[0]}({name}(model))."
    return TypeError(
        f"The model must be a {wanted}, or a Pipeline or search that ends in one; it "
        f"ends in {type(found).__name__}. {hint}"
    )


def _learns(step: Any) -> bool:
    """Assume that a step learns from its rows unless it is known not to.

    Even an unsupervised step, such as PCA, loses coverage if it has seen the calibration
    rows.
    """
    if step is None or isinstance(step, str | FrozenEstimator) or type(step) in _SCALERS:
        return False
    if isinstance(step, Pipeline):
        return any(_learns(part) for _, part in step.steps)
    if isinstance(step, FeatureUnion):
        return any(_learns(part) for _, part in step.transformer_list)
    if isinstance(step, ColumnTransformer):
        return any(_learns(part) for _, part, _ in step.transformers_)
    tags = tags_of(step)
    return tags is None or tags.requires_fit or not hasattr(step, "transform")
