"""The paper's algorithms as plain loops, to time against."""

import math
from itertools import product

import numpy as np
from harness import seconds


def direct_pvalues(proba_cal, y_cal, proba_new):
    pools = [proba_cal[y_cal == k, k] for k in range(proba_cal.shape[1])]
    return [
        [
            (1 + int((pool <= p).sum())) / (len(pool) + 1)
            for pool, p in zip(pools, row, strict=True)
        ]
        for row in proba_new
    ]


def simes_set(proba_cal, y_cal, proba_new, alpha=0.1):
    pvalues, (m, K) = direct_pvalues(proba_cal, y_cal, proba_new), proba_new.shape
    members = []
    for y in product(range(K), repeat=m):
        ordered = sorted(pvalues[i][k] for i, k in enumerate(y))
        if min(m * p / place for place, p in enumerate(ordered, 1)) > alpha:
            members.append(y)
    return members


def null_ranks(pools, y, n_draws, rng):
    """Rank each item among its class's rows under a permutation of all of them."""
    ranks = []
    for _ in range(n_draws):
        order = rng.permutation(sum(map(len, pools)) + len(y))
        items = order[-len(y) :]
        ranks.append(
            [
                np.sort(order[pool]).searchsorted(items[y == k])
                for k, pool in enumerate(pools)
            ]
        )
    return ranks


def lrt_seconds(proba_cal, y_cal, proba_new, n_draws, n_timed=12):
    """Time the loop over draws on some vectors, and scale it to all K ** m."""
    (m, K), rng = proba_new.shape, np.random.default_rng(0)
    cal, new = (np.log(p.max(axis=1, keepdims=True) / p) for p in (proba_cal, proba_new))
    pools = [cal[y_cal == k, k] for k in range(K)]

    def pvalue(y):
        own = new[np.arange(m), y]
        classes = [(np.append(pools[k], own[y == k]), (y == k).sum()) for k in set(y)]
        n_extreme, observed = 0, own.sum()
        for _ in range(n_draws):
            drawn = sum(rng.choice(pool, h, replace=False).sum() for pool, h in classes)
            n_extreme += drawn >= observed
        return (1 + n_extreme) / (n_draws + 1)

    vectors = rng.integers(K, size=(n_timed, m))
    return seconds(lambda: list(map(pvalue, vectors)), 1) * K**m / n_timed


def fisher_seconds(y_cal, m, K, n_draws, n_allocations=None):
    """Time one allocation's permutations, and scale it to all allocations."""
    pools = [np.flatnonzero(y_cal == k) for k in range(K)]
    y, rng = np.arange(m) % K, np.random.default_rng(0)
    once = seconds(lambda: null_ranks(pools, y, 20, rng)) * n_draws / 20
    return once * (n_allocations or math.comb(m + K - 1, m))
