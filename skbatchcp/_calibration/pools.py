"""Partitions of the classes into pools, and the rule that pools the rare ones.

A label's score is ranked among the calibration rows of its *pool*. A partition is an array
of shape (K,) with the pool of each class, and pools are numbered in the order of their
first classes. Class-conditional calibration has a pool for each class, and full calibration
has one pool.
"""

from collections.abc import Iterable

import numpy as np

from .._utils.arrays import Array
from .._utils.constants import Stream, generator


def partition_of(groups: Iterable[Array], n_classes: int) -> Array:
    """Return the (K,) partition that pools each group of columns, and no other classes."""
    firsts = np.arange(n_classes)
    for columns in groups:
        firsts[columns] = columns.min(initial=n_classes)
    # Number the pools in the order of their first classes.
    return (firsts == np.arange(n_classes)).cumsum()[firsts] - 1


def rare_classes(
    labels: Array, n_classes: int, least: int, seed: int
) -> tuple[Array, Array]:
    """Choose the classes with fewer than about `least` calibration rows.

    Rows that choose a pool must not calibrate it, as their mix of classes is then no longer
    that of new items. So a coin is tossed for each row. The heads choose the pool, and its
    tails calibrate it.

    Returns
    -------
    columns : ndarray of shape (n_chosen,)
        The chosen classes. A single one makes no pool.
    is_used : ndarray of bool of shape (n_rows,)
        The rows that may calibrate if those classes are pooled.
    """
    is_head = generator(seed, Stream.POOL).random(len(labels)) < 0.5
    n_heads = np.bincount(labels[is_head], minlength=n_classes)
    # A small pool stays small, as a class that filled it would lose its own guarantee.
    columns = np.flatnonzero(2 * n_heads < least)
    return columns, ~(is_head & np.isin(labels, columns))


def over_pools(function: np.ufunc, values: Array, pool_of_class: Array) -> Array:
    """Reduce the columns of each pool's classes, from shape (n, K) to shape (n, P)."""
    n_pools = int(pool_of_class.max()) + 1
    if n_pools == len(pool_of_class):
        return values
    order = pool_of_class.argsort(kind="stable")
    starts = pool_of_class[order].searchsorted(np.arange(n_pools))
    return function.reduceat(values[:, order], starts, axis=1)
