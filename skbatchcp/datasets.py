"""Simulated data."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ._arrays import Array
from ._checks import check_count

__all__ = ["make_gaussian_classes"]


def make_gaussian_classes(
    counts: Any, snr: float, *, random_state: Any = None
) -> tuple[Array, Array]:
    """Draw the paper's simulation: unit Gaussians in the plane.

    The classes are centred at (0, 0), (snr, 0) and (snr, snr). Beyond the paper's three,
    the centres go on up the same staircase: (2 snr, snr), (2 snr, 2 snr) and so on.

    Parameters
    ----------
    counts : sequence of int
        The number of rows of each class. Zeros are allowed.
    snr : float
        The distance between neighbouring centres. Larger is easier.
    random_state : int, RandomState or Generator, default=None
        Seeds the draw.

    Returns
    -------
    X : ndarray of shape (sum(counts), 2)
        The points, sorted by class.
    y : ndarray of shape (sum(counts),)
        Their labels, from 0.

    Examples
    --------
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> X, y = make_gaussian_classes([2, 0, 1], snr=3, random_state=0)
    >>> X.shape, y.tolist()
    ((3, 2), [0, 0, 2])
    """
    if np.ndim(counts) != 1 or not len(counts):
        raise ValueError(
            f"counts must list the rows of each class, such as [400, 400]; got {counts!r}."
        )
    if not isinstance(snr, Real) or not 0 <= float(snr) < np.inf:
        raise ValueError(f"snr must be a finite number of at least 0; got {snr!r}.")
    sizes = [check_count("Each of counts", count, 0) for count in counts]
    is_generator = isinstance(random_state, np.random.Generator)
    rng = random_state if is_generator else check_random_state(random_state)
    y = np.repeat(np.arange(len(sizes)), sizes)
    centres = float(snr) * np.column_stack([(y + 1) // 2, y // 2])
    return centres + rng.standard_normal(centres.shape), y
