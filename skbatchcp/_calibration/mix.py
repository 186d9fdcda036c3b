"""The mix of classes that best explains a batch's mean probabilities."""

from contextlib import suppress

import numpy as np
from scipy.optimize import nnls
from scipy.sparse import csr_array

from .._utils.arrays import Array
from .pvalues import Calibration

_MAX_CLASSES_TO_SOLVE = 150
_MAX_ITERATIONS = 200
# Where the classes cannot be told apart, this pulls towards the plain sums.
_RIDGE = 1e-4
_WEIGHT_OF_SUM = 1e3


def nearest_with_sum(values: Array, lower: Array, upper: Array, total: float) -> Array:
    """Return the nearest point of a box that has this sum. All move by one shift."""
    knots = np.concatenate([lower - values, upper - values])
    order = knots.argsort()
    knots, n_moving = knots[order], np.where(order < len(values), 1, -1).cumsum()
    rises = np.concatenate([[lower.sum()], n_moving[:-1] * (knots[1:] - knots[:-1])])
    shifted = values + np.interp(total, rises.cumsum(), knots)
    return np.minimum(np.maximum(shifted, lower), upper)


def class_means(calibration: Calibration) -> Array:
    """Return a row for each class that has calibration rows."""
    proba, sizes = calibration.rows.proba, calibration.counts
    labels = ((sizes > 0).cumsum() - 1)[calibration.labels]
    sizes, n_rows = sizes[sizes > 0], len(labels)
    if proba.size < 50_000:
        sums = np.array([np.bincount(labels, column) for column in proba.T]).T
    else:
        sums = csr_array((np.ones(n_rows), labels, np.arange(n_rows + 1))).T @ proba
    return sums / sizes[:, None]


def fitted_shares(means: Array, has_rows: Array, observed: Array) -> Array:
    """A class without rows is taken to be recognised perfectly."""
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
    """Take projected gradient moves with momentum, which need no K by K system."""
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
