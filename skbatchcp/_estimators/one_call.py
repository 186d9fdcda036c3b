"""Fitting, calibrating and predicting in one call."""

from typing import Any

from numpy.typing import ArrayLike

from .._sets.batch_set import BatchSet
from .classifier import BatchConformalClassifier


def batchcp(
    x: Any, y: ArrayLike, newdata: Any, *, estimator: Any = None, **options: Any
) -> BatchSet:
    """Fit a classifier, calibrate it and return the plausible labels of a new batch.

    Parameters
    ----------
    x : array-like, table, sparse matrix or list
        Labelled rows, to be split between training and calibration.
    y : array-like of shape (n,)
        Their labels.
    newdata : array-like, table, sparse matrix or list
        The items of the batch.
    estimator : object, default=None
        The model. None is a logistic regression.
    **options : dict
        Any other parameters of :class:`BatchConformalClassifier`.

    Returns
    -------
    BatchSet
        The lazy set, which prints a report.

    See Also
    --------
    BatchConformalClassifier : Fits once, for any number of batches.

    Examples
    --------
    >>> from skbatchcp import batchcp
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> x, y = make_gaussian_classes([400, 400], snr=4, random_state=0)
    >>> batchcp(x, y, [[0, 0], [4, 0]], alpha=0.05, random_state=0).vectors().tolist()
    [[0, 1]]
    """
    return BatchConformalClassifier(estimator, **options).fit(x, y).predict_batch(newdata)
