"""The bets of betting bounds, which may depend only on the pilot rows and on sizes.

A bet that a set of classes has more items than a hypothesis says is `W = exp(stake * g)`.
Its *gauge* `g` is a linear function of an item's posterior probabilities, and is about 1
higher inside the set than outside. Gauges are shifted so that none is positive, and so
`W <= 1`.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from ...._calibration.pvalues import Calibration
from ...._utils.arrays import Array
from ...._utils.constants import (
    BET_CAP,
    BET_PRIOR_CUTS,
    BET_PRIOR_ODDS,
    BET_SHRINKAGE,
    BET_STAKES,
    LEAST_LOG_RATIO,
    LEAST_PROBABILITY,
    PILOT_LABEL_WEIGHT,
    PILOT_MAX_ROWS,
    PILOT_MAX_ROWS_PER_CLASS,
    Stream,
    generator,
)


@dataclass
class Recalibration:
    """A softmax of two rising functions of `log(p / max p)`, with a bias for each class."""

    slopes: Array
    biases: Array

    @classmethod
    def fitted(cls, proba: Array, labels: Array) -> "Recalibration":
        """Fit to (n, K) probabilities and (n,) labels.

        This minimises the class-balanced log loss, with a ridge penalty towards the
        identity.
        """
        features, (n_rows, n_classes) = _features(proba), proba.shape
        weights = n_rows / n_classes / np.bincount(labels)[labels]
        identity, own = np.eye(1, 2 + n_classes)[0], (np.arange(n_rows), labels)

        def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
            logs = log_softmax(features @ parameters[:2] + parameters[2:], axis=1)
            residuals, offset = np.exp(logs), parameters - identity
            residuals[own] -= 1
            residuals *= weights[:, None]
            gradient = np.append(np.tensordot(residuals, features), residuals.sum(axis=0))
            return offset @ offset / 2 - weights @ logs[own], offset + gradient

        parameters = minimize(
            loss_and_gradient,
            identity,
            jac=True,
            method="L-BFGS-B",
            bounds=[(0, None)] * 2 + [(None, None)] * n_classes,
            options={"maxiter": 100},
        ).x
        return cls(parameters[:2], parameters[2:])

    def posterior(self, proba: Array) -> Array:
        """Return the recalibrated version of (n, K) probabilities."""
        return softmax(_features(proba) @ self.slopes + self.biases, axis=1)


def split_pilot(calibration: Calibration) -> tuple[Array, list[Array]]:
    """Return the pilot rows, and the other rows of each class."""
    rng = generator(calibration.seed, Stream.PILOT)
    most = min(PILOT_MAX_ROWS_PER_CLASS, PILOT_MAX_ROWS // calibration.n_classes)
    parts = [
        np.split(rng.permutation(rows), [min(-(-len(rows) // 10), most)])
        for rows in calibration.pools
    ]
    return np.concatenate([pilot for pilot, _ in parts]), [rest for _, rest in parts]


@dataclass
class Bets:
    """One bet for each prior and each set. Arrays have the axes (prior, set, ...)."""

    recalibration: Recalibration
    priors: Array
    #: The gauge of an item that is surely of each class.
    gauges: Array
    #: The gauge's variance within each class.
    variances: Array
    #: The logarithm of `c`, the mean of `W`, for each stake and class.
    log_means: Array

    @classmethod
    def tuned(cls, proba: Array, labels: Array, sets: Array) -> "Bets":
        """Tune the bets on the pilot's (n, K) probabilities and (n,) labels.

        The sets of classes are given by an (S, K) mask.
        """
        n_classes, recalibration = proba.shape[1], Recalibration.fitted(proba, labels)
        posterior, sizes = recalibration.posterior(proba), np.bincount(labels)
        # The model's own probabilities tell more of rare confusions than a few labels do.
        weights = (1 - PILOT_LABEL_WEIGHT) * posterior + np.finfo(float).tiny
        weights[np.arange(len(labels)), labels] += PILOT_LABEL_WEIGHT
        weights /= sizes[labels, None]
        weights /= weights.sum(axis=0)
        priors = np.ones((1, n_classes))
        if n_classes == 2:
            priors = np.column_stack([np.ones(len(BET_PRIOR_ODDS)), BET_PRIOR_ODDS])
        gauges, variances = np.empty((2, len(priors), *sets.shape))
        log_means = np.empty((len(priors), len(sets), len(BET_STAKES), n_classes))
        for prior, tilted in enumerate(_under_priors(posterior, priors)):
            confusion = (1 - BET_SHRINKAGE) * weights.T @ tilted
            confusion += np.diag(1 - confusion.sum(axis=1))
            solved = np.linalg.lstsq(confusion, sets.T.astype(float), rcond=1e-6)[0].T
            gauges[prior] = solved - solved.max(axis=1, keepdims=True)
            for index, values in enumerate(gauges[prior] @ tilted.T):
                deviations = values[:, None] - values @ weights
                variances[prior, index] = (weights * deviations**2).sum(axis=0)
                changes = _gains(values) @ weights
                log_means[prior, index] = np.log1p(np.clip(changes, 1e-12 - 1, 0))
        return cls(recalibration, priors, gauges, variances, log_means)

    def posteriors(self, proba: Array) -> Array:
        """Return the posteriors of (n, K) probabilities, in shape (prior, n, K)."""
        return _under_priors(self.recalibration.posterior(proba), self.priors)

    def caps(self, n_rows: Array) -> Array:
        """Return the largest counts that keep a row's factor positive for every `W`.

        `n_rows` has shape (K,), and the result has shape (prior, set, stake, K).
        """
        largest_gains = np.maximum(np.expm1(-self.log_means), 1e-200)
        caps = np.minimum(BET_CAP * n_rows / largest_gains, 2**31 - 1).astype(np.int32)
        return np.minimum.accumulate(caps, axis=2)

    def regions(self, n_rows: Array, n_items: int) -> tuple[Array, Array]:
        """Return, for each prior, the box of the hypotheses that use it.

        The gauge varies least under a prior in proportion to each class's weight in the
        variance of the evidence.
        """
        if len(self.priors) == 1:
            return np.zeros((1, len(n_rows)), np.int64), np.full((1, len(n_rows)), n_items)
        first, second = n_rows.tolist()

        def odds(count: int) -> float:
            rest = n_items - count
            return (count + 1) * (1 + count / second) / (rest + 1) / (1 + rest / first)

        ends = [bisect_left(range(n_items + 1), step, key=odds) for step in BET_PRIOR_CUTS]
        least, most = np.array([0, *ends]), np.array([*ends, n_items + 1]) - 1
        lower = np.column_stack([n_items - most, least])
        return lower, np.column_stack([n_items - least, most])


def _gains(gauges: Array) -> Array:
    """Return `W - 1` in shape (stake, n) for (n,) gauges. Doubling a stake squares `W`."""
    gains = np.empty((len(BET_STAKES), len(gauges)))
    gains[:5] = np.expm1(BET_STAKES[:5, None] * gauges)
    for stake in range(5, len(BET_STAKES), 4):
        halved = gains[stake - 4 : min(stake, len(BET_STAKES) - 4)]
        gains[stake : stake + 4] = halved * (halved + 2)
    return gains


def _under_priors(posterior: Array, priors: Array) -> Array:
    """Reweight (n, K) posteriors by each of (priors, K) class frequencies.

    The result has shape (priors, n, K).
    """
    if len(priors) == 1:
        return posterior[None]
    return posterior * priors[:, None] / (priors @ posterior.T)[..., None]


def _features(proba: Array) -> Array:
    logs = np.log(np.maximum(proba, LEAST_PROBABILITY))
    logs -= logs.max(axis=1, keepdims=True)
    return np.stack([np.maximum(logs, LEAST_LOG_RATIO), -np.log1p(-logs)], axis=-1)
