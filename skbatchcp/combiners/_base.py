"""The two kinds of batch statistic that users can subclass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator

from .._utils.arguments import check_choice, check_returned
from .._utils.arrays import Array
from .._utils.storage import Stored
from .._vector_tests.statistic import Statistic

_CELLS_CHECKED = 4096


class Formula(Stored, BaseEstimator, ABC):
    """What the two kinds have in common."""

    def _statistic(self) -> Statistic:
        """Declare what is known of the `combine` or `score` that this class has."""
        return Statistic()

    def _validate(self) -> None:
        """Check the parameters."""


class MonotoneAsWritten:
    """A descriptor for `monotone` that is False in subclasses that override `combine`."""

    def __set_name__(self, owner: Any, name: str) -> None:
        self._combine = owner.combine

    def __get__(self, instance: Any, owner: Any) -> bool:
        return owner.combine is self._combine


class Combiner(Formula):
    """Base class for functions that combine the p-values of a batch.

    Subclass it and implement :meth:`combine`. The threshold is calibrated by permutations,
    so the guarantee holds for any function (Theorem 2.5 of the paper).

    Parameters
    ----------
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        What the combined value is compared with. "auto" uses alpha where a theorem covers
        that, and a permutation threshold elsewhere. "alpha" warns where no theorem covers
        it.

    Attributes
    ----------
    monotone : bool
        Set this class attribute to True if the value never decreases when a p-value
        increases. That enables the pruned search and the shortcut for count bounds. A false
        claim voids the guarantee, so it is spot-checked on random p-values, and an error is
        raised if it fails.

    See Also
    --------
    BatchScore : A statistic of the probabilities, and not of p-values.

    Examples
    --------
    >>> from skbatchcp.combiners import Combiner
    >>> class Mean(Combiner):
    ...     monotone = True
    ...     def combine(self, pvalues):
    ...         return pvalues.mean(axis=-1)
    """

    monotone: Any = False
    threshold: str = "auto"

    def __init__(self, *, threshold: str = "auto") -> None:
        self.threshold = threshold

    @abstractmethod
    def combine(self, pvalues: Array) -> Array:
        """Combine the p-values of each label vector into one number.

        Parameters
        ----------
        pvalues : ndarray of shape (..., m)
            Sorted in ascending order along the last axis. Treat each vector alone.

        Returns
        -------
        ndarray of shape (...)
            Small means implausible.
        """

    def _validate(self) -> None:
        check_choice("threshold", self.threshold, ("auto", "alpha", "permutation"))

    def _checked(self, ordered: Array) -> Array:
        source = f"{type(self).__name__}.combine"
        rows = ordered.reshape(-1, ordered.shape[-1]).copy()
        values = check_returned(source, self.combine(rows), rows.shape[:1])
        return values.reshape(ordered.shape[:-1])


class BatchScore(Formula):
    """Base class for statistics of a batch's probabilities and labels.

    Subclass it and implement :meth:`score`. Every vector is tested by permuting calibration
    rows and batch items (Algorithm 2 of the paper). The search cannot be pruned, so listing
    a set is feasible only if ``K ** m`` is small.

    See Also
    --------
    Combiner : A statistic of p-values, which can prune the search.

    Examples
    --------
    >>> import numpy as np
    >>> from skbatchcp.combiners import BatchScore
    >>> class Errors(BatchScore):
    ...     def score(self, proba, labels):
    ...         return (proba.argmax(axis=-1) != labels).sum(axis=-1)
    """

    @abstractmethod
    def score(self, proba: Array, labels: Array) -> Array:
        """Score each labelled batch.

        Parameters
        ----------
        proba : ndarray of shape (..., m, K)
            Class probabilities of the items. Treat each batch alone.
        labels : ndarray of shape (..., m)
            A column index for each item.

        Returns
        -------
        ndarray of shape (...)
            Large means implausible.
        """

    def _checked(self, proba: Array, labels: Array) -> Array:
        """Call `score` on (N, m, K) probabilities, and validate its (N,) result."""
        source = f"{type(self).__name__}.score"
        return check_returned(source, self.score(proba, labels), labels.shape[:1])


def comparable_from_log(logs: Array) -> Array:
    """Map logarithms to positive numbers, keeping their order without underflow."""
    return np.where(logs < 0, 1 / (1 + np.abs(logs)), 1 + logs)


def statistic_of(combiner: Combiner | BatchScore) -> Statistic:
    """Describe a combiner for the tests of vectors.

    A subclass that overrides a formula loses the properties of its parent.
    """
    method = "score" if isinstance(combiner, BatchScore) else "combine"
    statistic, function = combiner._statistic(), getattr(combiner, method)
    if getattr(function, "__func__", function) is not getattr(statistic.kind, method, None):
        statistic = Statistic()
    statistic.name, statistic.function = type(combiner).__name__, combiner._checked
    statistic.is_batch_score = method == "score"
    if isinstance(combiner, Combiner):
        statistic.is_monotone |= bool(combiner.monotone)
        statistic.threshold = combiner.threshold
    return statistic


def check_monotone(statistic: Statistic, n_items: int) -> None:
    """Spot-check a user's claim that a combiner is monotone. Passing proves nothing."""
    if not statistic.is_monotone or statistic.is_built_in:
        return
    rng = np.random.default_rng(0)
    shape = (int(np.clip(_CELLS_CHECKED // n_items, 2, 128)), n_items)
    # Powers reach small p-values, and each row raises its own share of the items.
    lower = rng.uniform(0.05, 1, shape) ** rng.uniform(0.3, 3, (shape[0], 1))
    is_raised = rng.random(shape) < rng.random((shape[0], 1))
    higher = lower + is_raised * (1 - lower) * rng.random(shape) ** 2
    before, after = statistic.function(np.sort([lower, higher], axis=-1))
    if (falls := (after < before) & ~np.isclose(after, before, 1e-6, 1e-12)).any():
        row = falls.argmax()
        raise ValueError(
            f"{statistic.name} is declared monotone, but its value falls from "
            f"{before[row]:.4g} to {after[row]:.4g} when some p-values rise. A small value "
            "must mean implausible, so change its sign if it is the other way round. "
            "Otherwise set monotone to False."
        )
