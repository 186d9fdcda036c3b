"""Handing a trained model from MAPIE to this package, and back."""

from __future__ import annotations

from copy import copy, deepcopy
from typing import Any

import numpy as np
from mapie.classification import SplitConformalClassifier
from mapie.conformity_scores import APSConformityScore, LACConformityScore
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import ConformalEstimator
from .._estimators.classifier import BatchConformalClassifier
from .._estimators.model import TrainedModel
from .._estimators.nesting import Nesting
from .._estimators.pipelines import unwrap
from .._inputs.labels import check_labels
from .._inputs.rows import check_same_order, check_same_rows
from .._utils.arguments import check_alpha
from .._utils.arrays import Array
from .._utils.errors import ParameterError, warn

_SCORE_NAMES = {LACConformityScore: "lac", APSConformityScore: "aps"}


def from_mapie(
    mapie_classifier: Any, X_cal: Any, y_cal: ArrayLike, **params: Any
) -> BatchConformalClassifier:
    """Make a batch classifier from the model inside a MAPIE classifier.

    Parameters
    ----------
    mapie_classifier : mapie.classification.SplitConformalClassifier
        With a trained model. It is left as it is.
    X_cal, y_cal : array-like
        Calibration rows, which MAPIE does not keep. Those that it used will do.
    **params : dict
        Parameters of :class:`~skbatchcp.BatchConformalClassifier`. `alpha` and
        `conformity_score` default to MAPIE's. ``calibration="full"`` is MAPIE's model.

    Returns
    -------
    BatchConformalClassifier
        Calibrated, around the frozen model.

    See Also
    --------
    to_mapie : The other way.

    Examples
    --------
    >>> from mapie.classification import SplitConformalClassifier
    >>> from sklearn.linear_model import LogisticRegression
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> from skbatchcp.interop import from_mapie
    >>> X, y = make_gaussian_classes([400, 400], snr=4, random_state=0)
    >>> model = LogisticRegression().fit(X[::2], y[::2])
    >>> per_item = SplitConformalClassifier(model, confidence_level=0.95)
    >>> from_mapie(per_item, X[1::2], y[1::2]).alpha
    0.05
    """
    model, alphas, score = _inside(mapie_classifier)
    if "alpha" not in params and len(alphas) != 1:
        raise ValueError("The MAPIE classifier has several confidence levels. Pass alpha=.")
    if "conformity_score" not in params and type(score) not in _SCORE_NAMES:
        raise ValueError(
            f"MAPIE's {type(score).__name__} has no counterpart here. Pass "
            "conformity_score='lac', 'aps' or a callable."
        )
    inherited: dict[str, Any] = {
        "alpha": alphas[0],
        "conformity_score": _SCORE_NAMES.get(type(score)),
    }
    classifier = BatchConformalClassifier(FrozenEstimator(model), **inherited | params)
    return classifier.conformalize(X_cal, y_cal)


def _inside(mapie_classifier: Any) -> tuple[Any, list[float], Any]:
    """Read MAPIE's model, levels and score. All use of its private names is here."""
    if hasattr(mapie_classifier, "feature_map"):
        raise TypeError(
            "MAPIE's conditional classifier has a guarantee by subgroup, from its "
            "feature_map, which batch sets cannot keep. To use its model without that, "
            "pass BatchConformalClassifier(FrozenEstimator(model))."
        )
    if not isinstance(mapie_classifier, SplitConformalClassifier):
        raise TypeError(
            "from_mapie takes a mapie.classification.SplitConformalClassifier; got "
            f"{type(mapie_classifier).__name__}. For a trained model, use "
            "BatchConformalClassifier(FrozenEstimator(model))."
        )
    try:
        is_trained = mapie_classifier._is_fitted
        model = mapie_classifier._mapie_classifier.estimator
        alphas, score = (list(mapie_classifier._alphas), mapie_classifier._conformity_score)
    except AttributeError as error:
        raise TypeError(
            "This version of MAPIE keeps its model where from_mapie cannot find it. Use "
            "BatchConformalClassifier(FrozenEstimator(model)).conformalize(X_cal, y_cal)."
        ) from error
    if not is_trained:
        raise NotFittedError(
            "The MAPIE classifier has no trained model. Call its fit first."
        )
    if params := getattr(mapie_classifier, "_predict_params", None):
        warn(
            f"MAPIE's predict_params ({', '.join(params)}) are not passed on, so the model "
            "runs with its defaults. The guarantee holds, but the sets may differ. To keep "
            "them, wrap the model in one that passes them, or use 'precomputed'.",
            UserWarning,
        )
    return model, alphas, score


def to_mapie(clf: Any, X_cal: Any, y_cal: ArrayLike, *, check_input: bool = True) -> Any:
    """Make a MAPIE classifier from the model inside one of this package's estimators.

    Parameters
    ----------
    clf : BatchConformalClassifier or BoundsEstimator
        Fitted, with the score "lac" or "aps", or a Pipeline or search that ends in one. It
        is left as it is.
    X_cal, y_cal : array-like
        Calibration rows that the model was not trained on.
    check_input : bool, default=True
        Whether to refuse calibration rows that were passed to ``fit``.

        .. versionadded:: 0.6.0

    Returns
    -------
    mapie.classification.SplitConformalClassifier
        Conformalized at ``1 - alpha``. The columns of its sets follow the sorted labels.

    See Also
    --------
    from_mapie : The other way.

    Notes
    -----
    With ``calibration="full"`` and "lac", MAPIE's sets equal those of ``predict_set``, with
    these exceptions:

    - MAPIE keeps a label whose score is within 1e-8 of the threshold. For a model with many
      tiny probabilities, such as naive Bayes, that can be every label. Our tolerance is
      relative, so tiny probabilities stay apart.
    - MAPIE computes ``(n + 1) * (1 - alpha)`` in floating point, and at some levels rounds
      a whole number up: at n = 99 and alpha = 0.45 it takes the 56th score, not the 55th.
    - With too few rows for the level, MAPIE raises an error. Here every label is kept.

    "aps" differs more: MAPIE randomises its calibration scores, and this package does not.
    MAPIE also needs an `X` that it accepts, which a plain list of texts or a sparse
    matrix is not, and it has no "aps" for two classes.

    Examples
    --------
    >>> from skbatchcp import BatchConformalClassifier
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> from skbatchcp.interop import to_mapie
    >>> X, y = make_gaussian_classes([400, 400], snr=3, random_state=0)
    >>> clf = BatchConformalClassifier(random_state=0).fit(X[::2], y[::2])
    >>> labels, sets = to_mapie(clf, X[1::2], y[1::2]).predict_set([[0, 0], [3, 0]])
    >>> sets[:, :, 0].tolist()
    [[True, False], [False, True]]
    """
    if issparse(X_cal):
        raise ParameterError(
            "MAPIE does not take sparse calibration rows. Pass X_cal.toarray(), or put the "
            "step that makes the sparse matrix inside the wrapped Pipeline."
        )
    fitted, nesting = calibrated_copy(clf, X_cal, y_cal, check_input)
    model = _SortedColumns(fitted._trained, deepcopy(nesting.steps))
    level, seed = float(1 - check_alpha(fitted.alpha)), fitted._calibration.seed
    return mapie_for(model, level, fitted._fitted_score, X_cal, check_labels(y_cal), seed)


def calibrated_copy(
    model: Any, X: Any, y: Any, check_input: bool, **params: Any
) -> tuple[ConformalEstimator, Nesting]:
    """Calibrate a copy of the estimator at the end of a model, which may be waiting."""
    nesting = unwrap(model, ConformalEstimator)[1]
    check_is_fitted(nesting.estimator)
    score, classes = nesting.estimator.conformity_score, nesting.estimator.classes_
    if callable(score):
        raise ValueError(
            "MAPIE cannot use a callable conformity_score. Fit with 'lac' or 'aps'."
        )
    if score == "aps" and len(classes) == 2:
        raise ValueError(
            "MAPIE does not offer conformity_score='aps' for two classes. Fit with "
            "conformity_score='lac'."
        )
    check_same_order(X, y, "y_cal")
    labels, rows = check_labels(y, "y_cal"), nesting.transform(X)
    check_same_rows(X, len(labels), "y_cal")
    for seen in (X, rows) if check_input else ():
        nesting.estimator._refuse_seen(seen)
    return copy(nesting.estimator).set_params(**params).conformalize(rows, labels), nesting


def mapie_for(
    model: Any, level: float, score: Any, X_cal: Any, y_cal: Array, seed: int
) -> Any:
    """Return a MAPIE classifier at confidence `level`."""
    classifier = SplitConformalClassifier(
        model,
        confidence_level=level,
        conformity_score=score,
        prefit=True,
        random_state=seed % 2**32,
    )
    return classifier.conformalize(X_cal, y_cal)


class TrainedForMapie(ClassifierMixin, BaseEstimator):
    """What MAPIE asks of a trained model, given `classes_` and `predict_proba`."""

    classes_: Array

    def fit(self, X: Any, y: Any) -> TrainedForMapie:
        return self

    def predict(self, X: Any) -> Array:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]

    def __sklearn_is_fitted__(self) -> bool:
        return True


class _SortedColumns(TrainedForMapie):
    """Hides a model from MAPIE, which would probe it with zeros, and sorts its columns."""

    def __init__(self, trained: TrainedModel, steps: list[Any]) -> None:
        self.trained, self.steps, self.classes_ = trained, steps, np.sort(trained.classes)

    def predict_proba(self, X: Any) -> Array:
        proba = self.trained.proba(Nesting(None, self.steps).transform(X))
        return summing_to_one(proba[:, self.trained.classes.argsort()])

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "trained" not in state:  # Up to format 4, it held the fields themselves.
            names = "model", "model_classes", "classes", "kernel_columns"
            trained = TrainedModel(*(state.pop(name, None) for name in names))
            state |= {"trained": trained, "steps": []}
        super().__setstate__(state)


def summing_to_one(proba: Array) -> Array:
    """Rescale the rows that MAPIE would refuse, and leave the others untouched."""
    totals = proba.sum(axis=1, keepdims=True)
    return proba / np.where(np.abs(totals - 1) < 1e-6, 1, totals)
