"""The functions that take precomputed probabilities instead of a model."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._calibration.drift import drift_pvalue_of
from .._calibration.pvalues import Calibration, ConformityScore, ScoredRows, check_scoring
from .._counts.audit.predictions import is_matrix, one_hot
from .._counts.count_bounds import CountBounds, NamedTargets
from .._counts.methods.table import CONFUSION
from .._error_bounds.result import ErrorBounds
from .._inputs.columns import check_new_columns, classes_of_columns
from .._inputs.item_labels import parse_item_labels
from .._inputs.labels import check_classes, check_labels
from .._inputs.pools import check_pool
from .._inputs.probabilities import check_proba, refuse_codes, refuse_missing
from .._inputs.rows import check_same_order, check_same_rows, column_names
from .._sets.batch_set import BatchSet
from .._utils.arguments import ItemLabelsLike, Of, Pool, Seed, draw_seed
from .._utils.arrays import Array
from .._vector_tests.procedure import Procedure, check_options, suits_lrt
from ..combiners import BatchScore, Combiner
from .calibrate import calibrate, compare
from .results import predict_counts, predict_errors, predict_sets, replace_index


def conformal_pvalues(
    proba_cal: ArrayLike,
    y_cal: ArrayLike,
    proba_new: ArrayLike,
    *,
    classes: ArrayLike | None = None,
    calibration: str = "class",
    pool: Pool = None,
    conformity_score: ConformityScore = "lac",
    random_state: Seed = None,
) -> Array:
    """Return the conformal p-value of every new item and class.

    This is equation (5) of the paper. A small p-value means that the label is implausible.

    Parameters
    ----------
    proba_cal : array-like of shape (n, K)
        Probabilities of calibration rows that the model has not seen.
    y_cal : array-like of shape (n,)
        Their labels.
    proba_new : array-like of shape (m, K)
        Probabilities of the new items.
    classes : array-like of shape (K,), default=None
        The class of each column. None means the sorted labels of `y_cal`. A table whose
        columns name the classes is aligned by name.
    calibration : {"class", "full"}, default="class"
        Whether a label is ranked among the rows of its class, or among all rows.
    pool : int, list or dict, default=None
        Rare classes that share their rows, as for :class:`BatchConformalClassifier`. A
        p-value is then valid for an item drawn from the pool, and not for each of its
        classes.

        .. versionadded:: 0.5.0
    conformity_score : {"lac", "aps"} or callable, default="lac"
        As for :class:`BatchConformalClassifier`.
    random_state : int, RandomState or Generator, default=None
        Seeds the choice of the pool where `pool` is a number. It is not used otherwise.

        .. versionadded:: 0.5.0

    Returns
    -------
    ndarray of shape (m, K)
        The columns follow `classes`. A class or pool with no calibration rows has
        p-value 1.

    See Also
    --------
    batch_set : Joins these into a set of label vectors.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> from skbatchcp import conformal_pvalues
    >>> proba_cal = [[0.9, 0.1], [0.8, 0.2], [0.6, 0.4], [0.3, 0.7]]
    >>> conformal_pvalues(proba_cal, ["a", "a", "a", "b"], [[0.85, 0.15]])
    array([[0.75, 0.5 ]])
    """
    seed = 0 if pool is None else random_state  # Leave the global generator alone.
    reference, batch, _ = _prepare(
        proba_cal, y_cal, proba_new, classes, calibration, conformity_score, seed, pool
    )
    return reference.pvalues(batch)


def batch_set(
    proba_cal: ArrayLike,
    y_cal: ArrayLike,
    proba_new: ArrayLike,
    *,
    classes: ArrayLike | None = None,
    alpha: float = 0.1,
    combiner: str | Combiner | BatchScore = "auto",
    calibration: str = "class",
    pool: Pool = None,
    conformity_score: ConformityScore = "lac",
    n_permutations: int = 999,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> BatchSet:
    """Return the plausible label vectors of a batch, from any framework's probabilities.

    Parameters
    ----------
    proba_cal, y_cal, proba_new, classes : array-like
        As for :func:`conformal_pvalues`.
    alpha, combiner, calibration, pool, conformity_score : optional
        As for :class:`BatchConformalClassifier`.
    n_permutations, n_jobs, random_state, verbose : optional
        As for :class:`BatchConformalClassifier`.

    Returns
    -------
    BatchSet
        The lazy set, which prints a report.

    See Also
    --------
    BatchConformalClassifier : The same from a model and its features.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> from skbatchcp import batch_set
    >>> proba_cal, y_cal = [[0.9, 0.1], [0.2, 0.8]] * 50, ["cat", "dog"] * 50
    >>> batch_set(proba_cal, y_cal, [[0.95, 0.05], [0.1, 0.9]]).vectors().tolist()
    [['cat', 'dog']]
    """
    reference, batch, classes = _prepare(
        proba_cal,
        y_cal,
        proba_new,
        classes,
        calibration,
        conformity_score,
        random_state,
        pool,
    )
    may_use_lrt = suits_lrt(conformity_score, len(batch))
    options = check_options(alpha, combiner, n_permutations, n_jobs, verbose, may_use_lrt)
    return replace_index(
        predict_sets(Procedure(reference, **options), classes, batch)[0], proba_new
    )


def count_bounds(
    proba_cal: ArrayLike,
    y_cal: ArrayLike,
    proba_new: ArrayLike,
    *,
    classes: ArrayLike | None = None,
    alpha: float = 0.1,
    method: str = "auto",
    of: Of = None,
    side: str = "both",
    known: ItemLabelsLike | None = None,
    combiner: str | Combiner | BatchScore = "auto",
    calibration: str = "class",
    conformity_score: ConformityScore = "lac",
    n_permutations: int = 999,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> CountBounds:
    """Bound the class counts of a batch, from any framework's probabilities.

    Parameters
    ----------
    proba_cal, y_cal, proba_new, classes : array-like
        As for :func:`conformal_pvalues`. With ``method="confusion"``, both may instead be
        the predicted labels, such as a language model's verdicts.
    alpha, method, of, side : optional
        As for :class:`BoundsEstimator`.
    known : dict, pandas.Series or column of length m, default=None
        As for :meth:`BoundsEstimator.predict_bounds`. Give `random_state` one number for
        all calls on a batch, so that their answers hold together.
    combiner, calibration, conformity_score : optional
        As for :class:`BoundsEstimator`.
    n_permutations, n_jobs, random_state, verbose : optional
        As for :class:`BoundsEstimator`.

    Returns
    -------
    CountBounds
        Bounds that hold for all classes together.

    Warns
    -----
    DriftWarning
        If the items do not look like the calibration rows.

    See Also
    --------
    audit_bounds : Bounds that hold under any drift.
    BoundsEstimator : The same from a model.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> from skbatchcp import count_bounds
    >>> proba_cal, y_cal = [[0.9, 0.1], [0.2, 0.8]] * 50, ["cat", "dog"] * 50
    >>> count_bounds(proba_cal, y_cal, [[0.95, 0.05], [0.1, 0.9]])["dog"]
    (1, 1)
    """
    options = check_options(alpha, combiner, n_permutations, n_jobs, verbose)
    if isinstance(method, str) and method == CONFUSION.name and not is_matrix(proba_cal):
        classes = np.unique(check_labels(y_cal, "y_cal")) if classes is None else classes
        classes = check_classes(classes)
        proba_cal = one_hot(proba_cal, classes, "proba_cal")
        proba_new = one_hot(proba_new, classes, "proba_new")
    reference, batch, classes = _prepare(
        proba_cal, y_cal, proba_new, classes, calibration, conformity_score, random_state
    )
    labels = None if known is None else parse_item_labels(known, "known", proba_new)
    procedure = Procedure(reference, **options)
    named = NamedTargets.of(of, side, classes, procedure.alpha)
    return predict_counts(procedure, named, method, batch, known=labels)[0]


def error_bounds(
    proba_cal: ArrayLike,
    y_cal: ArrayLike,
    proba_new: ArrayLike,
    *,
    classes: ArrayLike | None = None,
    alpha: float = 0.1,
    calibration: str = "class",
    pool: Pool = None,
    random_state: Seed = None,
) -> ErrorBounds:
    """Bound the wrong predictions in a batch, from any framework's probabilities.

    .. versionadded:: 0.6.0

    Parameters
    ----------
    proba_cal, y_cal, proba_new, classes : array-like
        As for :func:`conformal_pvalues`.
    alpha, calibration, pool : optional
        As for :class:`BatchConformalClassifier`.
    random_state : int, RandomState or Generator, default=None
        It is used only if `pool` is a number, to select the rows that choose the pool.

    Returns
    -------
    ErrorBounds
        Bounds that hold for every cut-off in confidence together.

    Warns
    -----
    DriftWarning
        If the items do not look like the calibration rows.

    See Also
    --------
    BatchConformalClassifier.predict_error_bounds : The same from a model.

    Examples
    --------
    >>> from skbatchcp import error_bounds
    >>> proba_cal, y_cal = [[0.9, 0.1], [0.2, 0.8]] * 500, ["cat", "dog"] * 500
    >>> error_bounds(proba_cal, y_cal, [[0.9, 0.1], [0.2, 0.8]] * 100).max_errors
    3
    """
    options = check_options(alpha, "auto", 1, None, 0)
    reference, batch, classes = _prepare(
        proba_cal, y_cal, proba_new, classes, calibration, "lac", random_state, pool
    )
    return replace_index(
        predict_errors(Procedure(reference, **options), classes, batch), proba_new
    )


def drift_pvalue(
    proba_cal: ArrayLike,
    y_cal: ArrayLike,
    proba_new: ArrayLike,
    *,
    classes: ArrayLike | None = None,
    calibration: str = "class",
) -> float:
    """Test whether new items can be a mixture of the calibration classes, without labels.

    The guarantees of sets and of bounds, except for audits, assume that they are. This is
    an approximate diagnostic, and passing it does not show that there is no drift. In
    particular, it cannot detect a change of labels that leaves the probabilities unchanged.
    A large batch can also fail it for drift that is too small to matter.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    proba_cal, y_cal, proba_new, classes : array-like
        As for :func:`conformal_pvalues`.
    calibration : {"class", "full"}, default="class"
        Under "full", a change of class frequencies counts as drift too.

    Returns
    -------
    float
        The p-value. Below 0.01, the guarantee is in doubt. It is NaN where the test does
        not apply: with fewer than 30 items or more than 2,000 classes, and under "class" if
        a class has no rows or the model's probabilities are all 0 or 1.

    See Also
    --------
    audit_bounds : Bounds that hold under any drift.
    conformalize : Calibrate again, on fresh rows.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.special import softmax
    >>> from skbatchcp import drift_pvalue
    >>> rng = np.random.default_rng(0)
    >>> def model(y, signal):
    ...     return softmax(signal * np.eye(3)[y] + rng.normal(size=(len(y), 3)), axis=1)
    >>> y_cal, y_new = np.repeat([0, 1, 2], 300), np.repeat([0, 1, 2], [450, 40, 10])
    >>> proba_cal = model(y_cal, 3)
    >>> drift_pvalue(proba_cal, y_cal, model(y_new, 3)) > 0.01
    True
    >>> drift_pvalue(proba_cal, y_cal, model(y_new, 2)) < 0.001
    True
    """
    reference, batch, _ = _prepare(
        proba_cal, y_cal, proba_new, classes, calibration, "lac", 0
    )
    return drift_pvalue_of(reference, batch)


def _prepare(
    proba_cal: Any,
    y_cal: Any,
    proba_new: Any,
    classes: Any,
    calibration: str,
    score: ConformityScore,
    random_state: Any,
    pool: Pool = None,
) -> tuple[Calibration, ScoredRows, Array]:
    """Validate the inputs, and return the calibration, the batch and the (K,) classes."""
    check_scoring(calibration, score)
    pooling = check_pool(pool, calibration)
    refuse_codes(proba_cal, "proba_cal")
    labels = check_labels(y_cal, "y_cal")
    check_same_rows(proba_cal, len(labels), "y_cal", "proba_cal")
    check_same_order(proba_cal, y_cal, "y_cal")
    is_ordered = classes is not None
    classes = check_classes(
        classes if is_ordered else classes_of_columns(proba_cal, labels)
    )
    rows = refuse_missing(check_proba(proba_cal, classes, "proba_cal"), "proba_cal")
    table = check_new_columns(column_names(proba_cal), proba_new, classes, is_ordered)
    name, seed = "The batch proba_new", draw_seed(random_state)
    batch = refuse_missing(check_proba(table, classes, name), name)
    reference = calibrate(rows, labels, classes, calibration, pooling, score, seed)
    return *compare(reference, batch, score, is_precomputed=True), classes
