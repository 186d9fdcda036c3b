"""The paper's permutation thresholds, from the package's own draws."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
from scipy.stats import chi2

from skbatchcp._vector_tests.nulls.draws import RankDraws, SubsetDraws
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
    sizes, pool_of = reference.pool_sizes(case), reference.pools(case)
    ranks = RankDraws(np.array(reference.rows_of_pools(case)), case.m, B, 0).block(0)

    @cache
    def null(y):
        z = sorted(y, key=pool_of.__getitem__)
        draws = [
            [Fraction(int(draw[pool_of[k], i]), sizes[k] + 1) for i, k in enumerate(z)]
            for draw in ranks
        ]
        return sorted(statistic(p, z, case) for p in draws)

    return null


def batch_score_pvalues(case, score, slot_key=None, shuffled=False):
    """The p-value of every vector. Slots go to items by rising score, or by `slot_key`."""
    draws = SubsetDraws(np.array(reference.rows_of_pools(case)), case.m, B, 0)
    positions = draws.shuffled_positions if shuffled else draws.positions
    draw = cache(lambda pool, count: positions(0, pool, count).T.tolist())
    slot_key = slot_key or (lambda row: score([row]))
    return {
        y: reference.batch_score_pvalue(case, y, score, slot_key, draw)
        for y in reference.all_vectors(case)
    }


SUMS_OF_COSTS = {"lrt": reference.likelihood_ratio, "logloss": reference.inverse_likelihood}


def threshold(null, case):
    return [-math.inf, *null][math.floor((B + 1) * case.exact_alpha)]


def users_score_pvalues(case):
    """The p-values under `EarlyItemsMatter`, whose slots go by falling probability."""

    def score(rows):
        return sum((1 - Fraction(p[k])) / 2**i for i, (p, k) in enumerate(rows))

    return batch_score_pvalues(case, score, lambda row: -row[0][row[1]], shuffled=True)
