"""Estimates of the class frequencies that best explain a batch's mean probabilities."""

from contextlib import suppress

import numpy as np
from scipy.optimize import nnls
from scipy.sparse import csr_array

from .._utils.arrays import Array
from .pvalues import Calibration

_MAX_CLASSES_TO_SOLVE = 150
_MAX_ITERATIONS = 200
# Where classes cannot be told apart, this penalty shrinks towards the mean probabilities.
_RIDGE = 1e-4
_WEIGHT_OF_SUM = 1e3


def nearest_with_sum(values: Array, lower: Array, upper: Array, total: float) -> Array:
    """Project `values` onto the points between `lower` and `upper` that sum to `total`.

    The arrays and the result have shape (K,). The projection shifts all values by one
    amount, and then clips them.
    """
    knots = np.concatenate([lower - values, upper - values])
    order = knots.argsort()
    knots, n_moving = knots[order], np.where(order < len(values), 1, -1).cumsum()
    rises = np.concatenate([[lower.sum()], n_moving[:-1] * (knots[1:] - knots[:-1])])
    shifted = values + np.interp(total, rises.cumsum(), knots)
    return np.minimum(np.maximum(shifted, lower), upper)


def class_means(calibration: Calibration) -> Array:
    """Return the mean probabilities of each class that has rows, in shape (classes, K)."""
    proba, sizes = calibration.rows.proba, calibration.counts
    labels = ((sizes > 0).cumsum() - 1)[calibration.labels]
    sizes, n_rows = sizes[sizes > 0], len(labels)
    if proba.size < 50_000:
        sums = np.array([np.bincount(labels, column) for column in proba.T]).T
    else:
        sums = csr_array((np.ones(n_rows), labels, np.arange(n_rows + 1))).T @ proba
    return sums / sizes[:, None]


def fitted_shares(means: Array, has_rows: Array, observed: Array) -> Array:
    """Estimate the class frequencies of a batch by non-negative least squares.

    Parameters
    ----------
    means : ndarray of shape (has_rows.sum(), K)
        The mean probabilities of each class that has calibration rows.
    has_rows : ndarray of bool of shape (K,)
        Marks those classes. The others are assumed to be recognised perfectly.
    observed : ndarray of shape (K,)
        The mean probabilities of the batch.

    Returns
    -------
    ndarray of shape (K,)
        Frequencies that sum to about 1.
    """
    n_classes = len(observed)
    if n_classes <= _MAX_CLASSES_TO_SOLVE:
        system = np.full((2 * n_classes + 1, n_classes), _WEIGHT_OF_SUM)
        system[:n_classes] = identity = np.eye(n_classes)
        system[:n_classes, has_rows] = means.T
        system[n_classes:-1] = _RIDGE * identity
        wanted = np.concatenate([observed, _RIDGE * observed, [_WEIGHT_OF_SUM]])
        with suppress(RuntimeError):
            return nnls(system, wanted)[0]
    return _descend(means, has_rows, observed)


def _descend(means: Array, has_rows: Array, observed: Array) -> Array:
    """Solve `fitted_shares` by accelerated projected gradient, without a K by K system."""
    box = np.zeros(len(observed)), np.ones(len(observed))
    lipschitz = means.sum(axis=1).max() * means.sum(axis=0).max() + (not has_rows.all())
    shares = ahead = observed
    for iteration in range(_MAX_ITERATIONS):
        gradient = ahead[has_rows] @ means + ahead * ~has_rows - observed
        gradient[has_rows] = means @ gradient
        moved = nearest_with_sum(ahead - gradient / max(lipschitz, 1e-12), *box, 1)
        if np.abs(moved - ahead).sum() < 2e-5:
            return moved
        shares, ahead = moved, moved + iteration / (iteration + 3) * (moved - shares)
    return shares
