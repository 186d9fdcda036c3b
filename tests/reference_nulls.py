"""The paper's permutation thresholds, from the package's own draws."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
from scipy.stats import chi2

from skbatchcp._vector_tests.nulls.draws import RankDraws
from skbatchcp.combiners import QuantileSimes, Simes, StoreySimes

from . import reference
from .cases import WeightedFisher

B = 29


def fisher_tail(p):
    return chi2.sf(-2 * math.log(math.prod(p)), 2 * len(p))


def median(p, y, case):
    return reference.combined("median", p, y, case).power


STATISTICS = {
    "fisher": ("fisher", lambda p, y, case: math.prod(p)),
    "simes": (Simes(threshold="permutation"), lambda p, y, case: reference.slope(p)),
    "median": (QuantileSimes(threshold="permutation"), median),
    "storey": (
        StoreySimes(threshold="permutation"),
        lambda p, y, case: reference.combined("storey", p, y, case).power,
    ),
    "min": ("min", lambda p, y, case: min(fisher_tail(p), float(median(p, y, case)))),
    "weighted": (
        WeightedFisher(),
        lambda p, y, case: math.prod(v**5 ** (len(p) - i) for i, v in enumerate(sorted(p))),
    ),
}


def null_statistics(statistic, case):
    """From a sorted label vector to the sorted null of the paper's first algorithm."""
    sizes, by_class = reference.pool_sizes(case), case.calibration == "class"
    ranks = RankDraws(np.array(sizes if by_class else sizes[:1]), case.m, B, 0).block(0)

    @cache
    def null(z):
        draws = [
            [Fraction(int(draw[k * by_class, i]), sizes[k] + 1) for i, k in enumerate(z)]
            for draw in ranks
        ]
        return sorted(statistic(p, z, case) for p in draws)

    return null


def threshold(null, case):
    return [-math.inf, *null][math.floor((B + 1) * case.exact_alpha)]
