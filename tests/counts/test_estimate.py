import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, minimize

from skbatchcp._calibration import mix as _mix

from ..cases import simulated, small_cases


def least_squares(matrix, wanted, lower, upper, total):
    return minimize(
        lambda h: ((h @ matrix - wanted) ** 2).sum(),
        (lower + upper) / 2,
        bounds=list(zip(lower, upper, strict=True)),
        constraints=LinearConstraint(np.ones(len(lower)), total, total),
        tol=1e-13,
    ).x


@pytest.mark.parametrize("most_to_solve", [150, 0])
@given(seed=st.integers(0, 2**32))
def test_it_is_the_least_squares_solution_moved_into_the_bounds(most_to_solve, seed):
    rng = np.random.default_rng(seed)
    y = rng.choice(4, 200, p=rng.dirichlet(np.full(4, 0.5)))
    case = simulated([80, 60, 50, rng.choice([0, 70])], y, 2, rng)
    means = np.eye(4)
    for k in set(case.y_cal):
        means[k] = case.proba_cal[case.y_cal == k].mean(axis=0)
    shares = least_squares(means, case.proba_new.mean(axis=0), np.zeros(4), np.ones(4), 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_mix, "_MAX_CLASSES_TO_SOLVE", most_to_solve)
        bounds = case.bounds("rank")
    expected = least_squares(np.eye(4), 200 * shares, bounds.lower, bounds.upper, 200)
    assert bounds.estimate == pytest.approx(expected, abs=0.2)


@pytest.mark.parametrize("of", [None, [1], {"a": [0, 1]}])
@given(case=small_cases(max_items=30))
def test_it_lies_within_the_bounds(of, case):
    bounds = case.bounds(of=of)
    assert bounds.estimate.dtype == float
    assert ((bounds.lower <= bounds.estimate) & (bounds.estimate <= bounds.upper)).all()
    assert of or bounds.estimate.sum() == pytest.approx(case.m)


def test_it_beats_counting_the_predictions_under_shift():
    case = simulated([500] * 3, np.repeat([0, 1, 2], [1800, 150, 50]), signal=1.5)
    counted = np.bincount(case.proba_new.argmax(axis=1))
    errors = np.abs(np.subtract([case.bounds().estimate, counted], [1800, 150, 50]))
    assert errors[0].sum() < 0.6 * errors[1].sum()
