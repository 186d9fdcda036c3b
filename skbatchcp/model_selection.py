"""Tuning for small sets or narrow bounds at a given coverage."""

from __future__ import annotations

import math
import re
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit
from scipy.stats import binom
from sklearn.exceptions import NotFittedError

from ._counts.count_bounds import NamedTargets
from ._estimators.base import ConformalEstimator
from ._estimators.bounds import BoundsEstimator
from ._estimators.nesting import Nesting
from ._estimators.pipelines import unwrap
from ._estimators.results import predict_counts, trial_sets
from ._inputs.labels import check_labels
from ._inputs.rows import check_same_order, check_same_rows, random_batches, take_rows
from ._search.queries import QUICK_ROUGH_SIZE, ROUGH_SIZE
from ._sets.batch_set import BatchSet, answers_of
from ._sets.sets_by_batch import SetsByBatch
from ._utils.arguments import Seed, check_alpha, check_count, check_share, draw_seed
from ._utils.arrays import Array
from ._utils.constants import Stream, generator
from ._utils.errors import SetTooLargeError, WorkLimitWarning, warn
from ._utils.storage import Stored, stored
from .metrics import bounds_coverage_score, mean_bounds_width

__all__ = ["batch_scorer", "batch_scorers", "smallest_with_coverage"]

# Measured coverage rules a candidate out at this level of significance.
_LEVEL = 0.01


def batch_scorers(batch_size: int, *, random_state: Seed = 0) -> Any:
    """Make a ``scoring=`` value for the search classes and ``cross_validate``.

    The scorer splits each test fold at random into disjoint batches, which are the same for
    every candidate. It returns "guarantee", which is ``1 - alpha``, the measured
    "coverage", and "neg_log_size", which is minus the mean natural logarithm of the set
    size. For a :class:`~skbatchcp.BoundsEstimator`, "neg_width" replaces the last of these.

    If the estimator waits for ``conformalize``, as after an outer PCA, a copy of it is
    calibrated on a random half of the test fold, and scored on the other half.

    An empty set counts as size 1 and as a miss. The size of a set that is slow to count is
    estimated, and a set that cannot be estimated counts as ``K ** m``. A candidate that
    cannot answer, as when exact bounds exceed the work limit, warns and scores NaN.

    Random batches have the calibration's mix of classes, and independent items. So these
    scores cannot show the risk of ``calibration="full"`` or of `pool`, and will favour
    them for their smaller sets. Search over those only if their assumptions hold.

    Parameters
    ----------
    batch_size : int
        The number of items in a batch.
    random_state : int, RandomState or Generator, default=0
        Seeds the batches.

    Returns
    -------
    callable
        From ``(estimator, X, y)`` to a dict of scores.

    See Also
    --------
    smallest_with_coverage : Picks a candidate from these scores.
    batch_scorer : A single score, for searches that need one.

    Examples
    --------
    >>> from sklearn.model_selection import cross_validate
    >>> from skbatchcp import BatchConformalClassifier
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> from skbatchcp.model_selection import batch_scorers
    >>> X, y = make_gaussian_classes([300, 300], snr=3, random_state=0)
    >>> scores = cross_validate(BatchConformalClassifier(), X, y, scoring=batch_scorers(4))
    >>> sorted(scores)
    ['fit_time', 'score_time', 'test_coverage', 'test_guarantee', 'test_neg_log_size']
    """
    return _BatchScorer(check_count("batch_size", batch_size, 1), draw_seed(random_state))


def batch_scorer(
    batch_size: int, *, coverage: float | None = None, random_state: Seed = 0
) -> Any:
    """Make a scorer that gives one number, as halving and Optuna searches need.

    The number is the "neg_log_size" or the "neg_width" of :func:`batch_scorers`. A larger
    alpha always improves that, so keep alpha fixed or give `coverage`.

    .. versionadded:: 0.2.0

    Parameters
    ----------
    batch_size : int
        The number of items in a batch.
    coverage : float, default=None
        A candidate scores worse than the largest possible set or bounds if its guarantee is
        below this value, or if a fold's coverage is below it by more than chance explains.
    random_state : int, RandomState or Generator, default=0
        Seeds the batches.

    Returns
    -------
    callable
        From ``(estimator, X, y)`` to a score; higher is better.

    See Also
    --------
    batch_scorers : Coverage and size as separate scores.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from skbatchcp import BatchConformalClassifier
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> from skbatchcp.model_selection import batch_scorer
    >>> X, y = make_gaussian_classes([300, 300], snr=3, random_state=0)
    >>> cross_val_score(BatchConformalClassifier(), X, y, scoring=batch_scorer(4)).shape
    (5,)
    """
    target = 0.0 if coverage is None else smallest_with_coverage(coverage).target
    return _SingleScorer(batch_scorers(batch_size, random_state=random_state), target)


def smallest_with_coverage(target: float) -> Any:
    """Make a ``refit=`` callable for a search that uses :func:`batch_scorers`.

    It selects the smallest sets, or the narrowest bounds, among the candidates whose
    guarantee reaches `target`, and raises an error if there is none. It skips a candidate
    whose measured coverage is below `target` by more than the spread of the folds explains.
    If that leaves none, it warns and selects the highest coverage.
    The search's ``score`` is the "neg_log_size" or the "neg_width" of the best estimator.

    Parameters
    ----------
    target : float
        The coverage to reach.

    Returns
    -------
    callable
        From ``cv_results_`` to the index of the chosen candidate.

    See Also
    --------
    batch_scorers : Makes the scores that it reads.

    Examples
    --------
    >>> from skbatchcp.model_selection import smallest_with_coverage
    >>> smallest_with_coverage(0.9)(
    ...     {
    ...         "mean_test_guarantee": [0.95, 0.9, 0.8],
    ...         "mean_test_coverage": [0.97, 0.91, 0.9],
    ...         "mean_test_neg_log_size": [-3, -2, 0],
    ...     }
    ... )
    1
    """
    if target is True or target != 1:
        check_share("target, unless it is 1,", target, 0.9)
    return _SmallestWithCoverage(float(target))


class _Scorer(Stored):
    def _accept_sample_weight(self) -> bool:
        """scikit-learn asks this of every scorer in a dict. Batches are never weighted."""
        return False


@stored
@dataclass(frozen=True)
class _BatchScorer(_Scorer):
    batch_size: int
    seed: int

    def __call__(self, estimator: Any, X: Any, y: Any) -> dict[str, float]:
        check_same_order(X, y, "y")
        (fitted, nesting), labels = unwrap(estimator, ConformalEstimator), check_labels(y)
        check_same_rows(X, len(labels), "y")
        X = nesting.transform(X)
        try:
            if fitted._waits_because:
                fitted, X, labels = self._calibrated_on_half(fitted, X, labels)
            rows = random_batches(len(labels), self.batch_size, self.seed)
            coverage, size = _coverage_and_size(fitted, X, labels, rows)
        except NotFittedError:
            raise
        except ValueError as error:
            # A search cannot combine an error of one candidate with the others' scores.
            category = (
                WorkLimitWarning if isinstance(error, SetTooLargeError) else UserWarning
            )
            warn(f"This candidate scores NaN, as it cannot answer: {error}", category)
            coverage = size = math.nan
        scores = _Scores(coverage=coverage, guarantee=float(1 - check_alpha(fitted.alpha)))
        scores[
            "neg_width" if isinstance(fitted, BoundsEstimator) else "neg_log_size"
        ] = -size
        scores.n_batches = len(labels) // self.batch_size
        return scores

    def _calibrated_on_half(self, fitted: Any, X: Any, y: Array) -> tuple[Any, Any, Array]:
        """Return a calibrated copy of a waiting estimator, and the rows that are left."""
        order = generator(self.seed, Stream.SPLIT).permutation(len(y))
        rows, rest = np.array_split(order, 2)
        rows = rows[np.isin(y[rows], fitted.classes_)]  # A fold may lack a rare class.
        calibrated = copy(fitted).conformalize(take_rows(X, rows), y[rows])
        return calibrated, take_rows(X, rest), y[rest]


def _coverage_and_size(
    fitted: ConformalEstimator, X: Any, y: Array, rows: Array
) -> tuple[float, float]:
    """Return the coverage, and the mean width or the mean logarithm of the set size.

    `y` has shape (n,), and `rows` has the row numbers of the batches in shape (batches, m).
    """
    longest = 0 if isinstance(fitted, BoundsEstimator) else rows.shape[1]
    procedure, scored = fitted._prepare(fitted._proba(X), longest=longest)
    groups = dict(enumerate(rows))
    if isinstance(fitted, BoundsEstimator):
        named = NamedTargets.of(fitted.of, fitted.side, fitted.classes_, procedure.alpha)
        bounds = predict_counts(
            procedure, named, fitted.method, scored, groups, is_trial=True
        )
        return bounds_coverage_score(y[rows], bounds), mean_bounds_width(bounds)
    sets = trial_sets(procedure, fitted.classes_, scored, rows)
    is_covered = SetsByBatch(enumerate(sets)).covers(y[rows].ravel())
    return float(is_covered.mean()), _mean_log_size(sets)


class _Scores(dict[str, float]):
    n_batches: int

    @property
    def smallness(self) -> float:
        return self["neg_width" if "neg_width" in self else "neg_log_size"]

    def __missing__(self, key: Any) -> float:
        # The `score` method of a search uses its `refit` as a key, even if that is
        # callable.
        if callable(key):
            return self.smallness
        raise KeyError(key)


@stored
@dataclass(frozen=True)
class _SingleScorer(_Scorer):
    scorers: Any
    target: float

    def __call__(self, estimator: Any, X: Any, y: Any) -> float:
        scores = self.scorers(estimator, X, y)
        shortfall = self.target - min(scores["coverage"], scores["guarantee"])
        n_batches = scores.n_batches
        is_chance = (
            not binom.cdf(scores["coverage"] * n_batches + 0.5, n_batches, self.target)
            < _LEVEL
        )
        if is_chance and scores["guarantee"] >= self.target - 1e-12:
            return scores.smallness
        n_classes = len(Nesting.of(estimator).estimator.classes_)
        per_item = 1 if "neg_width" in scores else math.log(n_classes)
        return -self.scorers.batch_size * per_item - shortfall


def _mean_log_size(sets: list[BatchSet]) -> float:
    """Return the mean logarithm of the sizes, which are estimated where needed."""
    logs = []
    for one, size in zip(sets, answers_of(sets, QUICK_ROUGH_SIZE), strict=True):
        if size is None:
            (size,) = answers_of([one], ROUGH_SIZE)
        if size is None:
            logs.append(one.batch_size * math.log(len(one.classes)))
        elif isinstance(size, tuple):
            logs.append(max(0.0, size[0] * math.log(10)))
        else:
            logs.append(math.log(max(1, size)))
    return float(np.mean(logs))


@stored
@dataclass(frozen=True)
class _SmallestWithCoverage(Stored):
    target: float

    def __call__(self, cv_results: dict[str, Any]) -> int:
        names = {"mean_test_neg_log_size", "mean_test_neg_width"} & cv_results.keys()
        if np.isnan(cv_results.get("mean_test_score", 0.0)).all():
            raise ValueError("Scoring failed on every fold. The search's warnings say why.")
        if len(names) != 1 or "mean_test_coverage" not in cv_results:
            raise ValueError(
                "smallest_with_coverage needs scoring=batch_scorers(batch_size)."
            )
        coverage = np.asarray(cv_results["mean_test_coverage"], dtype=float)
        smallness = np.asarray(cv_results[names.pop()], dtype=float)
        scored = np.flatnonzero(~np.isnan(coverage + smallness))
        if not len(scored):
            raise ValueError(
                "No candidate has scores. The search's warnings say why. The usual cause "
                "is a batch_size above the size of a test fold: use smaller batches or "
                "fewer folds."
            )
        # A mean of folds can fall a rounding error short of the target.
        target = self.target - 1e-12
        guarantee = np.asarray(
            cv_results.get("mean_test_guarantee", np.ones(len(coverage)))
        )
        if not (guarantee[scored] >= target).any():
            raise ValueError(
                f"No candidate guarantees a coverage of {self.target:g}: the best has "
                f"{guarantee[scored].max():g}. Include alpha={1 - self.target:.6g} or less."
            )
        scored = scored[guarantee[scored] >= target]
        n_folds = sum(bool(re.fullmatch(r"split\d+_test_coverage", k)) for k in cv_results)
        freedom = max(n_folds - 1, 1)
        errors = np.asarray(cv_results.get("std_test_coverage", 0)) / math.sqrt(freedom)
        highest = coverage + stdtrit(freedom, 1 - _LEVEL) * errors
        if len(covering := scored[highest[scored] >= target]):
            return int(max(covering, key=lambda at: (smallness[at], coverage[at])))
        best = max(scored, key=lambda at: (coverage[at], smallness[at]))
        warn(
            f"No candidate reaches a coverage of {self.target:g}; taking the best, "
            f"{coverage[best]:.3f}. Add smaller values of alpha to the search."
        )
        return int(best)
