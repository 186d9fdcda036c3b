"""Tuning for small sets or narrow bounds at a given coverage."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from ._counts.count_bounds import NamedTargets
from ._estimators.base import ConformalEstimator
from ._estimators.counter import BoundsEstimator
from ._estimators.nested import Unwrapped
from ._estimators.predictor import predict_counts, predict_sets
from ._inputs.labels import check_labels
from ._inputs.rows import check_same_rows, random_batches, warn_if_reordered
from ._search.answers import QUICK_ROUGH_SIZE, ROUGH_SIZE
from ._sets.batch_set import BatchSet, answers_of
from ._sets.sets_by_batch import SetsByBatch
from ._utils.arguments import Seed, check_count, check_share, draw_seed
from ._utils.arrays import Array
from ._utils.errors import SetTooLargeError, WorkLimitWarning, warn
from ._utils.storage import Stored, stored
from ._utils.words import percent
from .metrics import bounds_coverage_score, mean_bounds_width

__all__ = ["batch_scorer", "batch_scorers", "smallest_with_coverage"]


def batch_scorers(batch_size: int, *, random_state: Seed = 0) -> Any:
    """Make a ``scoring=`` value for the search classes and ``cross_validate``.

    The scorer splits each test fold at random into disjoint batches, which are the same for
    every candidate. It returns "coverage" and "neg_log_size", which is minus the mean
    natural logarithm of the set size. For a :class:`~skbatchcp.BoundsEstimator`, it returns
    "coverage" and "neg_width".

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
    ['fit_time', 'score_time', 'test_coverage', 'test_neg_log_size']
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
        A fold whose coverage is below this value scores worse than the largest possible set
        or bounds. A fold has few batches, so allow for the noise in its coverage.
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

    It selects the smallest sets, or the narrowest bounds, among the candidates whose mean
    coverage reaches `target`. If none does, it warns and selects the highest coverage.

    Tuning uses the rows of the search, so calibrate the best estimator on new ones with
    :func:`~skbatchcp.conformalize`. The guarantee is then that of the selected alpha, and
    not `target`, so the callable also warns if it selects an alpha above ``1 - target``.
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
    ...     {"mean_test_coverage": [0.97, 0.91, 0.6], "mean_test_neg_log_size": [-3, -2, 0]}
    ... )
    1
    """
    if target is True or target != 1:
        check_share("target, unless it is 1,", target, 0.9)
    return _SmallestWithCoverage(float(target))


@stored
@dataclass(frozen=True)
class _BatchScorer(Stored):
    batch_size: int
    seed: int

    def __call__(self, estimator: Any, X: Any, y: Any) -> dict[str, float]:
        warn_if_reordered(X, y, "y")
        unwrapped, y = Unwrapped(estimator, ConformalEstimator), check_labels(y)
        check_same_rows(X, len(y), "y")
        rows = random_batches(len(y), self.batch_size, self.seed)
        is_bounds = isinstance(unwrapped.estimator, BoundsEstimator)
        try:
            coverage, size = _coverage_and_size(unwrapped, X, y, rows)
        except NotFittedError:
            raise
        except ValueError as error:
            # A search cannot combine an error of one candidate with the others' dicts of
            # scores.
            category = (
                WorkLimitWarning if isinstance(error, SetTooLargeError) else UserWarning
            )
            warn(f"This candidate scores NaN, as it cannot answer: {error}", category)
            coverage = size = math.nan
        return _Scores(
            {"coverage": coverage, "neg_width" if is_bounds else "neg_log_size": -size}
        )


def _coverage_and_size(
    unwrapped: Unwrapped[ConformalEstimator], X: Any, y: Array, rows: Array
) -> tuple[float, float]:
    """Return the coverage, and the mean width or the mean logarithm of the set size.

    `y` has shape (n,), and `rows` has the row numbers of the batches in shape (batches, m).
    """
    fitted, scored = unwrapped.estimator, unwrapped.scored(X)
    procedure, groups = unwrapped.procedure(), dict(enumerate(rows))
    if isinstance(fitted, BoundsEstimator):
        named = NamedTargets.of(fitted.of, fitted.side, fitted.classes_, procedure.alpha)
        bounds = predict_counts(
            procedure, named, fitted.method, scored, groups, checks_drift=False
        )
        return bounds_coverage_score(y[rows], bounds), mean_bounds_width(bounds)
    sets = predict_sets(procedure, fitted.classes_, scored, groups, checks_drift=False)
    is_covered = SetsByBatch(enumerate(sets)).covers(y[rows].ravel())
    return float(is_covered.mean()), _mean_log_size(sets)


class _Scores(dict[str, float]):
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
class _SingleScorer(Stored):
    scorers: Any
    target: float

    def __call__(self, estimator: Any, X: Any, y: Any) -> float:
        scores = self.scorers(estimator, X, y)
        shortfall = self.target - scores["coverage"]
        if not shortfall > 1e-12:
            return scores.smallness
        n_classes = len(Unwrapped(estimator, ConformalEstimator).estimator.classes_)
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
            raise ValueError(
                "Scoring failed on every fold, and the search's warnings say why. The "
                "usual cause is a batch_size above the size of a test fold: use smaller "
                "batches or fewer folds."
            )
        if len(names) != 1 or "mean_test_coverage" not in cv_results:
            raise ValueError(
                "smallest_with_coverage needs scoring=batch_scorers(batch_size)."
            )
        coverage = np.asarray(cv_results["mean_test_coverage"], dtype=float)
        smallness = np.asarray(cv_results[names.pop()], dtype=float)
        scored = np.flatnonzero(~np.isnan(coverage + smallness))
        if not len(scored):
            raise ValueError("No candidate has scores. The search's warnings say why.")
        # A mean of folds can fall a rounding error short of the target.
        covering = scored[coverage[scored] >= self.target - 1e-12]
        if len(covering):
            best = max(covering, key=lambda at: (smallness[at], coverage[at]))
            self._warn_about_alpha(cv_results.get("params", [{}] * len(coverage))[best])
            return int(best)
        best = max(scored, key=lambda at: (coverage[at], smallness[at]))
        warn(
            f"No candidate reaches a coverage of {self.target:g}; taking the best, "
            f"{coverage[best]:.3f}. Add smaller values of alpha to the search."
        )
        return int(best)

    def _warn_about_alpha(self, params: dict[str, Any]) -> None:
        """Warn if the chosen alpha guarantees less than the target."""
        for name, alpha in params.items():
            # The wrapped model may have an alpha of its own.
            *owners, last = name.split("__")
            is_ours = (
                last == "alpha" and "estimator" not in owners and isinstance(alpha, Real)
            )
            if is_ours and 1 - self.target + 1e-12 < alpha < 1:
                warn(
                    f"The search chose {name}={float(alpha):g}. It covered {self.target:g} "
                    "on the test folds, but its guarantee is only "
                    f"{percent(float(alpha), complement=True)}. For a guarantee of "
                    f"{self.target:g}, search over values up to {1 - self.target:.6g}.",
                    UserWarning,
                )
