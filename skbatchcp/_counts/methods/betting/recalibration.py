"""Mending a model's probabilities on the pilot rows. A poor fit costs only width."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from ...._utils.arrays import Array
from ...._utils.constants import LEAST_LOG_RATIO, LEAST_PROBABILITY


@dataclass
class Recalibration:
    """A softmax of two rising functions of `log(p / max p)`, with a bias for each class."""

    slopes: Array
    biases: Array

    @classmethod
    def fitted(cls, proba: Array, labels: Array) -> "Recalibration":
        """Minimise the log loss, with classes weighted equally, near the identity."""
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
        return softmax(_features(proba) @ self.slopes + self.biases, axis=1)


def _features(proba: Array) -> Array:
    logs = np.log(np.maximum(proba, LEAST_PROBABILITY))
    logs -= logs.max(axis=1, keepdims=True)
    return np.stack([np.maximum(logs, LEAST_LOG_RATIO), -np.log1p(-logs)], axis=-1)
