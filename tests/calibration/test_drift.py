"""The drift p-value: false alarms, power, and where nothing can be checked."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import binom, rankdata

from skbatchcp import drift_pvalue
from skbatchcp._calibration.drift import Features

from ..cases import probabilities, simulated
from ..tolerance import FALSE_ALARM

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def shifted_pvalues(n_classes, n_rows, n_items, grid=None, change=lambda proba: proba):
    """Each trial has its own calibration, and a mix that leaves most classes rare."""
    rng = np.random.default_rng(0)
    for _ in range(1000):
        truth = rng.choice(n_classes, n_items, p=rng.dirichlet([0.3] * n_classes))
        case = simulated([n_rows] * n_classes, truth, 3, rng, grid)
        yield drift_pvalue(case.proba_cal, case.y_cal, change(case.proba_new))


@pytest.mark.sweep_except("usual")
@pytest.mark.parametrize(
    "setting",
    [
        (2, 30, 30),
        (2, 30, 3000),
        (5, 200, 300),
        (40, 30, 200),
        (3, 30, 500, 10),
        (3, 100, 500, 10, lambda proba: np.nextafter(proba, 1)),
        (3, 100, 500, 10, np.float32),
    ],
    ids=["small", "few rows", "usual", "many classes", "votes", "last bit", "float32"],
)
def test_label_shift_seldom_raises_an_alarm(setting):
    pvalues = np.array(list(shifted_pvalues(*setting)))
    assert not np.isnan(pvalues).any()
    assert are_alarms_rare(pvalues)
    # P-values that were all near 1 would pass that too.
    assert (pvalues < 0.5).mean() > 0.2


def are_alarms_rare(pvalues):
    """Of 1,000, at most 24 may be under 0.01, and 6 under 0.001."""
    return all(
        (pvalues < level).sum() <= binom.isf(FALSE_ALARM, len(pvalues), level)
        for level in (0.01, 0.001)
    )


def test_three_times_too_many_alarms_would_be_noticed():
    uniform = np.linspace(0, 1, 1000)
    assert are_alarms_rare(uniform)
    assert not are_alarms_rare(uniform / 3)


@pytest.mark.parametrize("n_rows", [1, 2, 4])
def test_a_class_of_very_few_rows_raises_no_alarms(n_rows):
    rng = np.random.default_rng(0)
    cases = (simulated([300, n_rows], [0] * 200 + [1] * 800, 1, rng) for _ in range(200))
    assert sum(drift_pvalue(*case.arrays) < 0.001 for case in cases) <= 2


@pytest.mark.parametrize("n_classes", [2, 10, 50])
@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_drift_that_keeps_every_predicted_label_is_found(n_classes, factor):
    case = simulated([200] * n_classes, np.arange(1500) % n_classes, signal=4)
    tempered = softmax(factor * np.log(case.proba_new), axis=1)
    assert (tempered.argmax(axis=1) == case.proba_new.argmax(axis=1)).all()
    assert drift_pvalue(case.proba_cal, case.y_cal, tempered) < 0.001


def test_a_class_that_calibration_never_saw_is_found():
    case = simulated([200] * 4, np.arange(500) % 4, signal=4)
    case.proba_new[:100] = probabilities([0] * 100, 4, 0, np.random.default_rng(1))
    assert drift_pvalue(*case.arrays) < 0.001


def test_a_changed_mix_is_drift_under_full_calibration_alone():
    case = simulated([300] * 3, np.repeat([0, 1, 2], [400, 50, 50]))
    assert drift_pvalue(*case.arrays, calibration="full") < 1e-6
    assert drift_pvalue(*case.arrays) > 0.001


def test_a_huge_batch_is_sampled_the_same_way_each_time_and_from_all_over():
    case = simulated([500] * 2, np.arange(60_000) % 2, signal=3)
    assert drift_pvalue(*case.arrays) == drift_pvalue(*case.arrays) > 0.001
    case.proba_new[40_000:] = 0.5
    assert drift_pvalue(*case.arrays) < 0.001


def test_it_is_nan_where_nothing_can_be_checked():
    case = simulated([50] * 3, np.arange(30) % 3)
    proba_cal, y_cal, batch = case.arrays
    assert not np.isnan(drift_pvalue(proba_cal, y_cal, batch))
    assert np.isnan(drift_pvalue(proba_cal, y_cal, batch[:29]))
    assert np.isnan(drift_pvalue(proba_cal[:100], y_cal[:100], batch, classes=range(3)))
    verdicts = np.eye(3)[proba_cal.argmax(axis=1)], np.eye(3)[batch.argmax(axis=1)]
    assert np.isnan(drift_pvalue(verdicts[0], y_cal, verdicts[1]))


@pytest.mark.parametrize("row", [[0.5, 0.5], [0.0, 0.0], [1.0, 0.0]])
@pytest.mark.parametrize("calibration", ["class", "full"])
def test_a_degenerate_covariance_gives_nan_and_no_numpy_warning(row, calibration):
    assert np.isnan(
        drift_pvalue([row] * 60, [0, 1] * 30, [row] * 40, calibration=calibration)
    )


@given(st.integers(0, 2**32), st.sampled_from([None, 1, 2]), st.sampled_from([0, 3, 800]))
def test_the_check_never_raises(seed, grid, signal):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([1, 2, 40], rng.integers(2, 5))
    pvalue = drift_pvalue(*simulated(sizes, [0] * 40, signal, rng, grid).arrays)
    assert np.isnan(pvalue) or 0 <= pvalue <= 1


@given(st.integers(0, 2**32), st.integers(3, 6))
def test_the_binned_features_are_close_to_plain_mid_ranks(seed, n_classes):
    proba = simulated([150] * n_classes, [0], rng=seed).proba_cal
    odds = proba / (1 - proba)
    ranks = (rankdata([odds.max(axis=1), *odds.T], axis=1) - 0.5) / len(proba)
    ranks[0] = (1 - ranks[0]) ** 2
    assert Features(proba).of(proba) == pytest.approx(ranks, abs=0.025)
