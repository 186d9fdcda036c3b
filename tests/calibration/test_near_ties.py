"""A model's last bits differ between calibration and batch. That must cost no coverage."""

import numpy as np
import pytest

from skbatchcp import conformal_pvalues

from ..cases import Case, as_pairs, simulated
from ..tolerance import assert_covers

ATOMS = np.array([[0.6, 0.3, 0.1], [0.35, 0.35, 0.3], [0.2, 0.4, 0.4]])
PRECISIONS = [(np.float64, 100), (np.float32, 100), (np.float16, 1)]


def atoms(y, rng):
    return np.array([np.roll(ATOMS[rng.integers(3)], label) for label in y])


def nudged(proba, signs, dtype, n_units):
    narrow = proba.astype(dtype)
    return narrow + (signs * n_units * np.spacing(narrow)).astype(dtype)


@pytest.mark.parametrize(("dtype", "n_units"), PRECISIONS)
@pytest.mark.parametrize("score", ["lac", "aps"])
def test_noise_never_lowers_a_pvalue(dtype, n_units, score):
    rng, y = np.random.default_rng(0), np.arange(90) % 3
    cal, new = atoms(y, rng).astype(dtype), atoms(y, rng)
    exact = conformal_pvalues(cal, y, new.astype(dtype), conformity_score=score)
    noisy = nudged(new, rng.choice([-1, 1], new.shape), dtype, n_units)
    assert (conformal_pvalues(cal, y, noisy, conformity_score=score) >= exact).all()


@pytest.mark.parametrize(("dtype", "n_units"), PRECISIONS)
@pytest.mark.parametrize("combiner", ["simes", "fisher", "lrt", "logloss"])
def test_sets_cover_when_every_true_label_is_nudged_down(dtype, n_units, combiner):
    y_cal, y, hits = np.arange(180) % 3, np.array([0, 1, 2, 0, 1]), []
    for seed in range(100):
        # Every label ties with the best one, so the costs of the likelihood ratio are 0.
        cal, new = np.full((180, 3), 1 / 3, dtype), np.full((5, 3), 1 / 3)
        case = Case(cal, y_cal, nudged(new, -np.eye(3)[y], dtype, n_units))
        hits.append(y in case.set(combiner, n_permutations=19, random_state=seed))
    assert_covers(hits, 0.1)


@pytest.mark.parametrize(("dtype", "n_units"), PRECISIONS)
@pytest.mark.parametrize("sign", [-1, 1])
def test_rank_bounds_are_those_of_exact_ties(dtype, n_units, sign):
    rng, y_cal, y = np.random.default_rng(0), np.arange(600) % 3, np.arange(900) % 3
    cal, new = atoms(y_cal, rng).astype(dtype), atoms(y, rng)
    exact = Case(cal, y_cal, new.astype(dtype)).bounds("rank")
    noisy = Case(cal, y_cal, nudged(new, sign, dtype, n_units)).bounds("rank")
    assert exact.covers(y)
    assert as_pairs(noisy) == as_pairs(exact)


def test_single_precision_is_recognised_after_conversion():
    cal = np.full((9, 2), 0.3, np.float32)
    new = nudged(cal[:1], -1, np.float32, 3)
    assert conformal_pvalues(cal.tolist(), [0] * 9, new.tolist(), classes=[0, 1])[0, 0] == 1


def test_clear_differences_are_not_ties():
    cal, y, _ = simulated([9, 0], [0]).arrays
    for dtype, gap in ((np.float64, 1e-11), (np.float32, 2e-4)):
        lowest = (cal[cal[:, 0].argmin(), None] * (1 - gap)).astype(dtype)
        assert conformal_pvalues(cal.astype(dtype), y, lowest, classes=[0, 1])[0, 0] == 0.1
