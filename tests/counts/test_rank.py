import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import betabinom, nbinom

from ..cases import as_pairs, simulated
from ..tolerance import assert_covers


def cuts(n):
    shares = ("0.002", "0.01", "0.04", "0.12", "0.3", "0.5")
    return sorted({max(1, math.floor((n + 1) * Fraction(c))) for c in shares})


def plain_rank_bounds(case, known):
    """The manual's definition, by a full scan with SciPy's distributions."""
    m, K, y = case.m, case.K, case.y_cal
    n = np.bincount(y, minlength=K)
    level = case.alpha / (2 if K == 2 else 2 * K)
    lower = [int((known == k).sum()) for k in range(K)]
    may_be = [(known == k) | (known < 0) for k in range(K)]
    upper = [int(items.sum()) for items in may_be]
    for k in np.flatnonzero(n):
        own, v = np.sort(case.proba_cal[y == k, k]), np.arange(m + 1)
        for j in cuts(n[k]):
            N = (case.proba_new[may_be[k], k] >= own[j - 1]).sum()
            tail = np.where(v <= N, 1, betabinom.sf(v - N - 1, v, j, n[k] + 1 - j))
            upper[k] = min(upper[k], v[tail > level / len(cuts(n[k]))].max())
    for k in range(K if K > 2 else 0):
        others = [j for j in range(K) if j != k]
        if n[others].min() == 0:
            continue
        rivals, ranks = np.sort(case.proba_cal[y != k, k])[::-1], cuts(n[others].min())
        for r in ranks:
            is_above = case.proba_new[:, k] > rivals[r - 1]
            N = is_above.sum() + (known[~is_above] == k).sum()
            q = max(upper[j] / (upper[j] + n[j] - r + 1) for j in others)
            lower[k] = max(
                lower[k], N - (nbinom.isf(level / len(ranks), r, 1 - q) if q else 0)
            )
    pairs = [
        (max(low, m - sum(upper) + high), min(high, m - sum(lower) + low))
        for low, high in zip(lower, upper, strict=True)
    ]
    return None if any(low > high for low, high in pairs) else pairs


@given(st.integers(0, 2**32), st.sampled_from([2, 3, 5]), st.sampled_from([None, 8]))
def test_equals_the_definition(seed, K, grid):
    rng = np.random.default_rng(seed)
    sizes = np.append(60, rng.choice([0, 3, 40, 120, 700, 700], K - 1))
    y = rng.choice(K, rng.integers(1, 120), p=rng.dirichlet(np.ones(K)))
    case = simulated(sizes, y, 4, rng, grid, alpha=rng.uniform(0.05, 0.9))
    assert as_pairs(case.bounds("rank")) == plain_rank_bounds(case, np.full(len(y), -1))
    known = np.append(-1, np.where(rng.random(len(y)) < 0.5, y, -1)[1:])
    bounds = case.bounds("rank", known={i: k for i, k in enumerate(known) if k >= 0})
    assert as_pairs(bounds) == plain_rank_bounds(case, known)


def test_a_batch_unlike_the_calibration_data_is_empty():
    case = simulated([200] * 3, [0] * 90, signal=6)
    case.proba_new[:] = [0.33, 0.34, 0.33]
    bounds = case.bounds("rank")
    assert bounds.is_empty
    assert bounds.covers([1] * 90)
    assert bounds.n_vectors() == 3**90
    assert (bounds.lower.tolist(), bounds.upper.tolist()) == ([0] * 3, [90] * 3)


def test_is_narrower_than_the_shortcut_on_a_large_batch():
    case = simulated([400] * 3, np.repeat([0, 1, 2], [20, 480, 2500]), signal=3.5)
    rank, shortcut = case.bounds("rank"), case.bounds("shortcut")
    assert 2 * (rank.upper - rank.lower).sum() < (shortcut.upper - shortcut.lower).sum()


# Calibration sizes, the batch's shares of each class, and the grid of the probabilities.
SETTINGS = {
    "shift": ([150, 40], [1, 4], None),
    "absent class": ([60, 60, 60], [3, 0, 2], None),
    "heavy ties": ([60, 60, 60], [1, 2, 2], 2),
    "tiny class": ([2, 60, 60], [3, 1, 1], None),
    "empty class": ([60, 0, 60], [1, 3, 1], None),
    "ten classes": ([60] * 10, [2, 1, 1, 1, 0, 0, 0, 0, 0, 0], None),
}


@pytest.mark.sweep_except(
    "0.6-shift-rank-simes-100", "0.6-shift-shortcut-simes-2", "0.6-heavy ties-rank-simes-1"
)
@pytest.mark.parametrize(
    ("method", "combiner", "scale"),
    [
        ("rank", "simes", 1),
        ("rank", "simes", 100),
        ("shortcut", "simes", 2),
        pytest.param("shortcut", "storey", 20, marks=pytest.mark.sweep),
        pytest.param("shortcut", "fisher", 1, marks=pytest.mark.sweep),
        pytest.param("exact", "simes", 1, marks=pytest.mark.sweep),
        pytest.param("exact", "lrt", 1, marks=pytest.mark.sweep),
    ],
)
@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("alpha", [pytest.param(0.1, marks=pytest.mark.sweep), 0.6])
def test_all_methods_cover_all_classes_together(method, combiner, scale, setting, alpha):
    sizes, shares, grid = SETTINGS[setting]
    y = np.repeat(np.arange(len(sizes)), np.multiply(shares, scale))
    rng, options = np.random.default_rng(0), {"combiner": combiner, "n_permutations": 19}
    hits = [
        simulated(sizes, y, 5, rng, grid, alpha=alpha)
        .bounds(method, random_state=seed, **options)
        .covers(y)
        for seed in range(150)
    ]
    assert_covers(hits, alpha)
