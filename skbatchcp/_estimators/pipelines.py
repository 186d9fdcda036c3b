"""The functions that find our estimators inside Pipelines and fitted searches."""

from __future__ import annotations

from copy import copy
from typing import Any, TypeVar

from numpy.typing import ArrayLike
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from .._counts.count_bounds import CountBounds
from .._error_bounds.result import ErrorBounds
from .._inputs.item_labels import parse_item_labels
from .._inputs.rows import check_same_order, pandas_index
from .._sets.batch_set import BatchSet
from .._sets.sets_by_batch import SetsByBatch, with_index
from .._utils.arguments import ItemLabelsLike
from ..combiners import BatchScore, Combiner
from .base import ConformalEstimator
from .bounds import BoundsEstimator
from .classifier import BatchConformalClassifier
from .nesting import SEARCH_SPACES, Nesting
from .results import replace_index
from .wrapper import ModelWrapper


def predict_batch(
    model: Any,
    X: Any,
    *,
    alpha: float | None = None,
    combiner: str | Combiner | BatchScore | None = None,
) -> BatchSet:
    """Predict a batch set through any nesting of Pipelines and fitted searches.

    If an outer step or search has learnt from the rows of ``fit``, it raises
    ``NotFittedError`` until :func:`conformalize` has been called.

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
    conformalize : Calibrates after outer steps or tuning.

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
    estimator, nesting = unwrap(model, BatchConformalClassifier)
    return replace_index(
        estimator.predict_batch(nesting.transform(X), alpha=alpha, combiner=combiner), X
    )


def predict_error_bounds(model: Any, X: Any, *, alpha: float | None = None) -> ErrorBounds:
    """Predict error bounds through any nesting of Pipelines and fitted searches.

    Like :func:`predict_batch`, it may need :func:`conformalize` first.

    .. versionadded:: 0.6.0

    Parameters
    ----------
    model : estimator
        A fitted :class:`BatchConformalClassifier`, or something that ends in one.
    X : array-like, table, sparse matrix or list
        The items, as `model` takes them.
    alpha : float, default=None
        Overrides the classifier's.

    Returns
    -------
    ErrorBounds
        Bounds on the wrong predictions among the most confident items.

    See Also
    --------
    BatchConformalClassifier.predict_error_bounds : The method that this calls.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn.preprocessing import StandardScaler
    >>> from skbatchcp import BatchConformalClassifier, predict_error_bounds
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> X, y = make_gaussian_classes([2000, 2000], snr=4, random_state=0)
    >>> batch, _ = make_gaussian_classes([900, 100], snr=4, random_state=1)
    >>> model = make_pipeline(StandardScaler(), BatchConformalClassifier(random_state=0))
    >>> predict_error_bounds(model.fit(X, y), batch).max_errors < 80
    True
    """
    estimator, nesting = unwrap(model, BatchConformalClassifier)
    return replace_index(
        estimator.predict_error_bounds(nesting.transform(X), alpha=alpha), X
    )


def predict_bounds(
    model: Any,
    X: Any,
    *,
    alpha: float | None = None,
    known: ItemLabelsLike | None = None,
    audit: ItemLabelsLike | None = None,
    check_input: bool = True,
) -> CountBounds:
    """Predict count bounds through any nesting of Pipelines and fitted searches.

    Like :func:`predict_batch`, it may need :func:`conformalize` first. An audit never does.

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
    check_input : bool, default=True
        Whether to refuse an audit that does not look like a labelled random sample.

        .. versionadded:: 0.6.0

    Returns
    -------
    CountBounds
        The bounds.

    See Also
    --------
    predict_batches : The same for many batches.
    conformalize : Calibrates after outer steps or tuning.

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
    estimator, nesting = unwrap(model, BoundsEstimator)
    known = None if known is None else parse_item_labels(known, "known", X)
    audit = None if audit is None else parse_item_labels(audit, "audit", X)
    return estimator.predict_bounds(
        nesting.transform(X), alpha=alpha, known=known, audit=audit, check_input=check_input
    )


def predict_batches(model: Any, X: Any, batch_ids: ArrayLike, **options: Any) -> Any:
    """Predict for many batches through any nesting of Pipelines and fitted searches.

    Like :func:`predict_batch`, it may need :func:`conformalize` first.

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
    estimator: Any
    estimator, nesting = unwrap(model, ConformalEstimator)
    if options.get("audit") is not None:
        options["audit"] = parse_item_labels(options["audit"], "audit", X, batch_ids)
    ids = _by_position(X, batch_ids, "batch_ids") if nesting.steps else batch_ids
    results = estimator.predict_batches(nesting.transform(X), ids, **options)
    return (
        with_index(results, X, batch_ids) if isinstance(results, SetsByBatch) else results
    )


def conformalize(
    model: Any,
    X: Any,
    y: ArrayLike,
    *,
    calibration_groups: ArrayLike | None = None,
    check_input: bool = True,
) -> Any:
    """Calibrate, in place, the estimator at the end of Pipelines and fitted searches.

    This is needed once outer steps or tuning have learnt from all the rows of ``fit``.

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
    check_input : bool, default=True
        Whether to refuse rows that were passed to ``fit``. A pickle keeps no trace of
        those, so an estimator that was loaded cannot check this.

        .. versionadded:: 0.6.0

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
    nesting = unwrap(model, ConformalEstimator)[1]
    if check_input and nesting.steps:
        nesting.estimator._refuse_seen(X)
    nesting.estimator.conformalize(
        nesting.transform(X),
        _by_position(X, y, "y"),
        calibration_groups=_by_position(X, calibration_groups, "calibration_groups"),
        check_input=check_input,
    )
    return model


Kind = TypeVar("Kind", bound=ConformalEstimator)


def unwrap(model: Any, kind: type[Kind]) -> tuple[Kind, Nesting]:
    """Return the estimator at the end of a model, and what surrounds it.

    One that was put together by hand, or stored by an earlier release, may not know what
    has learnt from its calibration rows. The estimator is then a copy that does.
    """
    nesting = Nesting.of(model)
    estimator = nesting.estimator
    if not isinstance(estimator, kind):
        raise _wrong_estimator(estimator, kind)
    if getattr(estimator, "_calibrated_in_fit", False) and estimator is not model:
        if cause := nesting.leak(undoes_scaler=estimator._trained.rescaler is not None):
            estimator = copy(estimator)
            estimator._waits_because = cause
        elif nesting.is_tuned and not estimator._caveat:
            estimator = copy(estimator)
            estimator._caveat = "tuned"
    return estimator, nesting


def _by_position(X: Any, column: Any, name: str) -> Any:
    """Check a column against the rows, and give it an index that no step's output has."""
    check_same_order(X, column, name)
    if pandas_index(column) is None:
        return column
    return column.set_axis(range(-len(column), 0))


def _wrong_estimator(found: Any, kind: type) -> Exception:
    """Return the error for a model that does not end in an estimator of this kind."""
    if any(hasattr(found, name) for name in SEARCH_SPACES):
        return NotFittedError(
            f"This {type(found).__name__} has no best_estimator_. Fit it with refit set, "
            "as in refit=smallest_with_coverage(0.9)."
        )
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
