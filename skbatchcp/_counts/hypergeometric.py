"""The law of the number of marked items among some that are drawn without replacement.

SciPy's takes time in proportion to the population, and we need thousands of laws at once.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln

from .._utils.arrays import Array

#: A test that uses windows at a level `delta` may lose this share of it to what they leave
#: out and to rounding. It makes up for that by rejecting only under `SAFETY * delta`.
SAFETY = 1 - 1e-5
_LEFT_OUT = 1e-7
# Products of smaller chances would be subnormal, and slow. Rounding them up is safe.
_LEAST_LOG = -300


class Hypergeometric:
    """For populations up to a size."""

    def __init__(self, largest: int) -> None:
        # The factorial of a negative number is infinite, which gives impossible values no
        # chance. A run of values may reach past either end of the table.
        self._zero = largest + 1
        self._table = np.full(3 * self._zero, np.inf)
        self._table[self._zero : 2 * self._zero] = gammaln(np.arange(1, largest + 2))

    def chances(
        self, first: Array | int, width: int, size: Array | int, marked: Array, drawn: int
    ) -> Array:
        """Return, for each law, the chances of `width` values from its `first` one on."""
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
        """Return each law's window of values, and their chances: both `(laws, width)`."""
        first, last = window(size, marked, drawn, level)
        width = int((last - first).max()) + 1
        values = first[:, None] + np.arange(width)
        return values, self.chances(first, width, size, marked, drawn)


def window(
    size: Array | int, marked: Array, drawn: Array | int, level: float
) -> tuple[Array, Array]:
    """Return the first and last value of a range that misses a tiny share of `level`.

    Bernstein's inequality holds without replacement too (Hoeffding, 1963), and for the
    items that are left just as for those that are drawn.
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
