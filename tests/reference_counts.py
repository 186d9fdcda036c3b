"""Audit and confusion bounds as the theory pages define them, with no shortcuts."""

from fractions import Fraction
from itertools import product
from math import comb

import numpy as np
from scipy.stats import beta


def chances(size, marked, drawn):
    """The hypergeometric law, from 0 to `drawn` marked ones."""
    ways = [comb(marked, x) * comb(size - marked, drawn - x) for x in range(drawn + 1)]
    return np.array([way / comb(size, drawn) for way in ways])


def laws(size, drawn):
    return np.array([chances(size, marked, drawn) for marked in range(size + 1)])


def ordering(sizes, audited, delta):
    """The statistic U, for every pair of numbers found."""
    estimates, squares = [], []
    for size, n in zip(sizes, audited, strict=True):
        found = np.arange(n + 1)
        shares = found / max(n, 1)
        lowest = np.minimum(beta.ppf(delta, found + 0.5, n - found + 0.5), shares)
        estimates.append(size * shares)
        squares.append((size * (shares - lowest)) ** 2 * (1 - n / max(size, 1)))
    table = np.add.outer(*estimates) - np.sqrt(np.add.outer(*squares))
    return np.maximum.accumulate(np.maximum.accumulate(table, axis=0), axis=1)


def least_total(sizes, audited, found, delta):
    """Test every pair of totals that the sample allows."""
    table = ordering(sizes, audited, delta)
    is_high = table >= table[tuple(found)] - 1e-10 * sum(sizes)
    first, second = map(laws, sizes, audited)
    passing = np.argwhere(first @ is_high @ second.T > delta)
    most = np.subtract(sizes, audited) + found
    possible = passing[((passing >= found) & (passing <= most)).all(axis=1)]
    return int(possible.sum(axis=1).min())


def confusion_tails(flags, h, flagged):
    """The chances of so few flags: among the class's rows, the other's, and both."""
    n_1, a, n_0, b, m, n_flagged = flags
    own = chances(n_1 + h, a + flagged, n_1)
    other = chances(n_0 + m - h, b + n_flagged - flagged, n_0)
    w_1, w_0 = 1 + Fraction(h, n_1), 1 + Fraction(m - h, n_0)
    both = sum(
        own[x] * other[y]
        for x, y in product(np.flatnonzero(own).tolist(), np.flatnonzero(other).tolist())
        if w_1 * x + w_0 * y <= w_1 * a + w_0 * b
    )
    return own[: a + 1].sum(), other[: b + 1].sum(), both


def least_count(flags, delta):
    """Test every hypothesis, from the lowest count up."""
    *_, m, n_flagged = flags
    gamma = 0.06 * delta
    for h in range(m + 1):
        for flagged in range(max(0, h - m + n_flagged), min(h, n_flagged) + 1):
            own, other, both = confusion_tails(flags, h, flagged)
            if own > gamma and other > gamma and both > delta - 2 * gamma:
                return h
    return m + 1
