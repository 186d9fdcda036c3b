"""Reaching our estimators through Pipelines and fitted searches."""

import inspect
from typing import Any, Generic, TypeVar

from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from .._arrays import Array
from .._exceptions import warn
from .._prediction.options import Options
from .._pvalues.calibration import Calibration
from .._pvalues.scores import ConformityScore, ScoredRows
from .._results.batch_set import BatchSet
from .._results.count_bounds import CountBounds
from ..combiners import BatchScore, Combiner
from .base import ConformalEstimator
from .bounds import BoundsEstimator
from .classifier import BatchConformalClassifier


def predict_batch(
    model: Any,
    X: Any,
    *,
    alpha: float | None = None,
    combiner: str | Combiner | BatchScore | None = None,
) -> BatchSet:
    """Predict a batch set through any nesting of Pipelines and fitted searches.

    It warns where an outer step has learnt from the calibration rows' labels and
    :func:`conformalize` has not been called since.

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
    unwrapped.warn_if_leaky()
    return unwrapped.estimator.predict_batch(
        unwrapped.transform(X), alpha=alpha, combiner=combiner
    )


def predict_bounds(model: Any, X: Any, *, alpha: float | None = None) -> CountBounds:
    """Predict count bounds through any nesting of Pipelines and fitted searches.

    It warns as :func:`predict_batch` does.

    Parameters
    ----------
    model : estimator
        A fitted :class:`BoundsEstimator`, or something that ends in one.
    X : array-like, table, sparse matrix or list
        The items, as `model` takes them.
    alpha : float, default=None
        Overrides the estimator's.

    Returns
    -------
    CountBounds
        The bounds.
    """
    unwrapped = Unwrapped(model, BoundsEstimator)
    unwrapped.warn_if_leaky()
    return unwrapped.estimator.predict_bounds(unwrapped.transform(X), alpha=alpha)


def conformalize(model: Any, X: Any, y: Any) -> Any:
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

    Returns
    -------
    estimator
        `model` itself.
    """
    unwrapped = Unwrapped(model, ConformalEstimator)
    unwrapped.estimator.conformalize(unwrapped.transform(X), y)
    return model


Kind = TypeVar("Kind", bound=ConformalEstimator)


class Unwrapped(Generic[Kind]):
    """One of our estimators, with the steps in front of it and the searches around it.

    It is also how other packages reach what an estimator has fitted.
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
    def calibration(self) -> Calibration:
        return self.estimator._calibration

    @property
    def conformity_score(self) -> ConformityScore:
        return self.estimator._fitted_score

    @property
    def model_classes(self) -> Array:
        return self.estimator._model_classes

    def options(self, combiner: Any = None) -> Options:
        return self.estimator._options(combiner=combiner)

    def scored(self, X: Any) -> ScoredRows:
        return self.estimator._scored(self.transform(X))

    def transform(self, X: Any) -> Any:
        for step in self.steps:
            # "passthrough" and resamplers do nothing at prediction.
            if hasattr(step, "transform"):
                X = step.transform(X)
        return X

    def warn_if_leaky(self) -> None:
        if not getattr(self.estimator, "_calibrated_in_fit", False):
            return
        learners = [*self.searches, *filter(_may_use_labels, self.steps)]
        if learners:
            names = ", ".join(type(learner).__name__ for learner in learners)
            warn(
                f"The guarantee is void: the calibration rows and their labels were used "
                f"to fit {names}. Call conformalize(model, X, y) on fresh rows, or move "
                f"every fitted step inside {type(self.estimator).__name__}(estimator=...)."
            )

    def _inside(self, outer: Any) -> Any:
        if isinstance(outer, FrozenEstimator):
            return outer.estimator
        if isinstance(outer, Pipeline):
            *steps, last = (step for _, step in outer.steps)
            self.steps += steps
            return last
        if hasattr(outer, "best_estimator_"):
            self.searches.append(outer)
            return outer.best_estimator_
        if hasattr(outer, "refit"):
            raise NotFittedError(
                f"This {type(outer).__name__} has no best_estimator_. Fit it with refit "
                "set, as in refit=smallest_with_coverage(0.9)."
            )
        return outer


def _wrong_estimator(found: Any, kind: type) -> TypeError:
    wanted = kind.__name__
    if kind is ConformalEstimator:
        wanted = "BatchConformalClassifier or BoundsEstimator"
    cure = f"Wrap the model: {wanted.split()[0]}(model)."
    if isinstance(found, ConformalEstimator):
        other = "predict_bounds" if isinstance(found, BoundsEstimator) else "predict_batch"
        cure = f"Call {other} on this one."
    return TypeError(
        f"The model must be a {wanted}, or a Pipeline or search that ends in one; it "
        f"ends in {type(found).__name__}. {cure}"
    )


def _may_use_labels(step: Any) -> bool:
    """scikit-learn's steps say whether they need `y`; others are suspect if they learn."""
    if isinstance(step, list | tuple):
        return any(map(_may_use_labels, step))
    if isinstance(step, FrozenEstimator | type) or not hasattr(step, "fit"):
        return False
    y = inspect.signature(step.fit).parameters.get("y")
    if y is not None and y.default is y.empty:
        return True
    if not type(step).__module__.startswith("sklearn."):
        settings = inspect.signature(type(step)).parameters
        if any(name not in settings for name in vars(step)):
            return True
    # SelectKBest and its kin call y optional, but their usual scores need it.
    elif get_tags(step).target_tags.required or hasattr(step, "score_func"):
        return True
    if type(step).__name__ == "IterativeImputer":  # Its regressor predicts features.
        return False
    parts = step.get_params(deep=False) if hasattr(step, "get_params") else {}
    # A ColumnTransformer fits copies of its parts.
    return _may_use_labels([*parts.values(), getattr(step, "transformers_", None)])
