"""The hypergeometric distribution, vectorised over its parameters.

SciPy's version takes time proportional to the population, and audits need thousands of
distributions at once.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln

from .._utils.arrays import Array

#: A test at level `delta` may lose a little probability to truncation and rounding. To make
#: up for that, it rejects only below `SAFETY * delta`.
SAFETY = 1 - 1e-5
_LEFT_OUT = 1e-7
# Products of smaller probabilities would be subnormal, and slow. Rounding them up is safe.
_LEAST_LOG = -300


class Hypergeometric:
    """Hypergeometric probabilities for populations of up to `largest` items."""

    def __init__(self, largest: int) -> None:
        # The factorial of a negative number is taken as infinite, which gives impossible
        # values probability 0. A run of values may extend past either end of the valid
        # range.
        self._zero = largest + 1
        self._table = np.full(3 * self._zero, np.inf)
        self._table[self._zero : 2 * self._zero] = gammaln(np.arange(1, largest + 2))

    def pmf(
        self, first: Array | int, width: int, size: Array | int, marked: Array, drawn: int
    ) -> Array:
        """Return the probabilities of `width` consecutive values of N distributions.

        Parameters
        ----------
        first : int or ndarray of shape (N,)
            The first value, which is a number of marked items among those drawn.
        width : int
            The number of values.
        size : int or ndarray of shape (N,)
            The size of the population.
        marked : ndarray of shape (N,)
            The number of marked items in the population.
        drawn : int
            The number of items that are drawn without replacement.

        Returns
        -------
        ndarray of shape (N, width)
            The probabilities.
        """
        table = self._table[self._zero :]
        margins = table[marked] + table[size - marked] + table[drawn] + table[size - drawn]
        # The four cells of the two-by-two table each move by one with the value, so their
        # factorials are runs of the table, read forwards or backwards.
        runs = sliding_window_view(self._table, width)
        last = first + width - 1
        logs = runs[self._zero + size - marked - drawn + first]
        logs += runs[self._zero + marked - last][:, ::-1]
        logs += runs[self._zero + first] + runs[self._zero + drawn - last][..., ::-1]
        np.subtract((margins - table[size])[:, None], logs, out=logs)
        return np.exp(np.maximum(logs, _LEAST_LOG, out=logs), out=logs)

    def around_mean(
        self, size: Array, marked: Array, drawn: int, level: float
    ) -> tuple[Array, Array]:
        """Return the values in each distribution's `window`, and their probabilities.

        Both have shape (N, width). The arguments are as for `pmf`.
        """
        first, last = window(size, marked, drawn, level)
        width = int((last - first).max()) + 1
        values = first[:, None] + np.arange(width)
        return values, self.pmf(first, width, size, marked, drawn)


def window(
    size: Array | int, marked: Array, drawn: Array | int, level: float
) -> tuple[Array, Array]:
    """Return the (N,) ends of the ranges that hold nearly all the probability.

    What lies outside a range is a tiny fraction of `level`.

    Bernstein's inequality also holds without replacement (Hoeffding, 1963), both for the
    items that are drawn and for those that remain.
    """
    share = marked / np.maximum(size, 1)
    variance = np.minimum(drawn, size - drawn) * share * (1 - share)
    exponent = -math.log(_LEFT_OUT) - math.log(level)
    radius = np.sqrt(2 * variance * exponent) + 2 * exponent / 3
    first = np.maximum(
        np.floor(drawn * share - radius), np.maximum(0, drawn - (size - marked))
    )
    last = np.minimum(np.ceil(drawn * share + radius), np.minimum(drawn, marked))
    return first.astype(np.int64), last.astype(np.int64)
