"""Batch scores that are sums of item costs."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from .._utils.arrays import Array
from .._utils.constants import LEAST_PROBABILITY
from .._utils.storage import stored
from .._vector_tests.statistic import Statistic
from ._base import BatchScore


class SumOfCosts(BatchScore):
    """A batch score that adds up a finite, non-negative cost for each item."""

    def score(self, proba: Array, labels: Array) -> Array:
        """Return the summed cost of `labels` (..., m) under `proba` (..., m, K)."""
        costs = self._costs(np.asarray(proba, dtype=float))
        chosen = np.take_along_axis(costs, np.asarray(labels)[..., None], axis=-1)
        return chosen[..., 0].sum(axis=-1)

    @abstractmethod
    def _costs(self, proba: Array) -> Array:
        """Return the cost of every label, in the shape of `proba`."""


@stored
class LikelihoodRatio(SumOfCosts):
    """The estimated likelihood ratio, ``sum(log(max(p) / p[label]))``, named "lrt".

    This is the logarithm of the statistic in Section 3 of the paper. It is tested by
    Algorithm 2, and Proposition 3.1 gives the guarantee. Its sets are usually the smallest
    for long batches and for many classes.

    See Also
    --------
    LogLoss : The other built-in batch score.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> from skbatchcp.combiners import LikelihoodRatio
    >>> print(LikelihoodRatio().score([[0.8, 0.2], [0.3, 0.7]], [1, 1]).round(3))
    1.386
    """

    def _statistic(self) -> Statistic:
        return Statistic(LikelihoodRatio, item_costs=self._costs, is_built_in=True)

    def _costs(self, proba: Array) -> Array:
        proba = _clipped(proba)
        return np.log(proba.max(axis=-1, keepdims=True) / proba)


@stored
class LogLoss(SumOfCosts):
    """The log loss of a label vector, ``-sum(log(p[label]))``.

    It aims at the smallest sets when the probabilities are right. It is not from the
    paper, but uses the paper's test for batch scores.

    See Also
    --------
    LikelihoodRatio : The other built-in batch score.

    Examples
    --------
    >>> from skbatchcp.combiners import LogLoss
    >>> print(LogLoss().score([[0.8, 0.2], [0.3, 0.7]], [1, 1]).round(3))
    1.966
    """

    def _statistic(self) -> Statistic:
        return Statistic(LogLoss, item_costs=self._costs, is_built_in=True)

    def _costs(self, proba: Array) -> Array:
        return -np.log(_clipped(proba))


def _clipped(proba: Array) -> Array:
    return np.clip(proba, LEAST_PROBABILITY, 1)
