"""The paper, transcribed slowly and plainly, in exact arithmetic where it can be."""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import product

import numpy as np


def lac(row):
    return [1 - Fraction(p) for p in row]


def aps(row):
    return [sum(Fraction(q) for q in row if q >= p) for p in row]


def pools(case):
    """The pool of each class. Pools are numbered in the order of their first classes."""
    groups = [range(case.K)] if case.calibration == "full" else case.pool or []
    firsts = [next((min(g) for g in groups if k in g), k) for k in range(case.K)]
    return [sorted(set(firsts)).index(first) for first in firsts]


def rows_of_pools(case):
    pool_of = pools(case)
    return [sum(pool_of[y] == pool for y in case.y_cal) for pool in range(max(pool_of) + 1)]


def pool_sizes(case):
    """For each class, the number of calibration rows in its pool."""
    sizes = rows_of_pools(case)
    return [sizes[pool] for pool in pools(case)]


def item_pvalues(case, score=lac):
    own = [(score(row)[y], y) for row, y in zip(case.proba_cal, case.y_cal, strict=True)]

    pool_of = pools(case)

    def pvalue(row, k):
        pool = [s for s, y in own if pool_of[y] == pool_of[k]]
        return Fraction(1 + sum(s >= score(row)[k] for s in pool), len(pool) + 1)

    return [[pvalue(row, k) for k in range(case.K)] for row in case.proba_new]


def all_vectors(case):
    return list(product(range(case.K), repeat=case.m))


def slope(p):
    return min(value / place for place, value in enumerate(sorted(p), start=1))


class Root:
    """The positive number `power ** (1 / degree)`, compared exactly."""

    def __init__(self, power, degree=1):
        self.power, self.degree = power, degree

    def exceeds(self, alpha):
        return self.power > alpha**self.degree

    def capped(self):
        return min(self.power, 1)

    def __float__(self):
        return float(self.capped()) ** (1 / self.degree)


def combined(name, p, y, case, share=Fraction(1, 2)):
    """The paper's F. For Storey, `y=None` gives the upper envelope over the labels."""
    m = len(p)
    if name == "bonferroni":
        return Root(m * min(p))
    if name == "simes" or (name == "storey" and m == 1):
        return Root(m * slope(p))
    if name == "median":
        place = math.ceil(share * m)
        quantile = sorted(p)[place - 1]
        return Root(
            math.inf if quantile == 1 else (m - place + 1) / (1 - quantile) * slope(p)
        )
    lam = [Fraction(math.floor(share * (n + 1)), n + 1) for n in pool_sizes(case)]
    cuts = [min(lam)] * m if y is None else [lam[k] for k in y]
    count = 1 + sum(value >= cut for value, cut in zip(p, cuts, strict=True))
    if case.calibration == "full":
        return Root(count / (1 - share) * slope(p))
    factors = [max(lam)] * m if y is None else cuts
    kappa_power = (1 - min(lam)) / math.prod(1 - cut for cut in factors)
    return Root(kappa_power * (count * slope(p)) ** (m - 1), m - 1)


def batch_pvalues(name, case, share=Fraction(1, 2)):
    p = item_pvalues(case)
    return {
        y: combined(name, [p[i][k] for i, k in enumerate(y)], y, case, share)
        for y in all_vectors(case)
    }


def shortcut(p, passes):
    """The paper's full scan. `passes(q, k, v)` tests the best case `q` of a count."""
    m, K = len(p), len(p[0])
    bounds = []
    for k in range(K):
        a = sorted((row[k] for row in p), reverse=True)
        b = sorted((max(row[:k] + row[k + 1 :]) for row in p), reverse=True)
        kept = [v for v in range(m + 1) if passes(a[:v] + b[: m - v], k, v)]
        if not kept:
            return None
        bounds.append((min(kept), max(kept)))
    if not sum(low for low, _ in bounds) <= m <= sum(high for _, high in bounds):
        return None
    return bounds


def count_ranges(members, K):
    if not len(members):
        return None
    return [
        (min(list(y).count(k) for y in members), max(list(y).count(k) for y in members))
        for k in range(K)
    ]


def permuted_ranks(sizes, z, rng):
    """One null draw of the paper's algorithm, by permuting n + m numbers."""
    y_cal = np.repeat(np.arange(len(sizes)), sizes)
    pi = rng.permutation(len(y_cal) + len(z))
    n = len(y_cal)
    return [1 + int((pi[:n][y_cal == k] >= pi[n + i]).sum()) for i, k in enumerate(z)]


def floyd(uniforms, n_rows):
    chosen = []
    for step, uniform in enumerate(uniforms):
        pick = int(uniform * (n_rows + step + 1))
        chosen.append(n_rows + step if pick in chosen else pick)
    return chosen


def likelihood_ratio(rows):
    """The paper's estimated likelihood ratio of (probabilities, label) pairs."""
    return math.prod(Fraction(max(p)) / Fraction(max(p[k], 1e-300)) for p, k in rows)


def inverse_likelihood(rows):
    return math.prod(1 / Fraction(max(p[k], 1e-300)) for p, k in rows)


def batch_score_pvalue(case, y, score, slot_key, draw):
    """The paper's test for batch scores: join the rows, draw a batch, score it afresh.

    `draw(pool, count)` gives the positions that each null draw takes among a pool's
    calibration rows and then its items, which are in the order of `slot_key`.
    """
    pool_of, n = pools(case), len(case.y_cal)
    probabilities = [*case.proba_cal.tolist(), *case.proba_new.tolist()]
    rows = list(zip(probabilities, [*case.y_cal, *y], strict=True))
    batches = defaultdict(lambda: [None] * case.m)
    for pool in {pool_of[k] for k in y}:
        inside = [at for at, (_, k) in enumerate(rows) if pool_of[k] == pool]
        slots = sorted((at for at in inside if at >= n), key=lambda at: slot_key(rows[at]))
        members = [at for at in inside if at < n] + slots
        for number, positions in enumerate(draw(pool, len(slots))):
            for slot, position in zip(slots, positions, strict=True):
                batches[number][slot - n] = rows[members[position]]
    observed = score(rows[n:])
    n_as_extreme = sum(score(batch) >= observed for batch in batches.values())
    return Fraction(1 + n_as_extreme, len(batches) + 1)
