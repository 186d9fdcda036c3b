"""The share of errors among accepted codes, and the rule behind it.

Each trial has its own calibration. A mean may exceed alpha by 3.7 standard errors.
"""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import softmax

from skbatchcp import CalibrationWarning, CodeReader, DriftWarning
from skbatchcp._codes.selection import more_codes, pvalue_numerators, qvalues_of
from skbatchcp.constraints import OneOf, Satisfies

from ..everyday import words

ALPHA = 0.2
LISTED = ["012", "120", "201", "000", "111", "21", "02", "10"]
MISSING = ["222", "102"]
TOO_LONG = ["0120", "1111"]


def written(truths, rng, signal=2.0, votes=None, habit=0.0):
    """A matrix for each code. A writer's habit blurs, or shifts, all characters alike."""
    lengths = list(map(len, truths))
    labels = np.array(list("".join(truths)), dtype=int)
    habits = rng.standard_normal((len(truths), 3)).repeat(lengths, axis=0)
    noise = rng.standard_normal(habits.shape) + habit * habits
    proba = softmax(signal * np.eye(3)[labels] + noise, axis=1)
    if votes:
        proba = rng.multinomial(votes, proba) / votes
    return np.split(proba, np.cumsum(lengths)[:-1])


def reader(where=None, alpha=ALPHA):
    return CodeReader("precomputed", alpha=alpha, where=where, classes="012")


def shares(codes, where, n_trials=150, **style):
    """Return, for each trial, the shares of errors among accepted codes, and accepted."""
    rng = np.random.default_rng(0)
    for _ in range(n_trials):
        truths = rng.choice(codes, 180).tolist()
        proba = written(truths, rng, **style)
        readings = reader(where).fit(proba[:100], truths[:100]).read(proba[100:])
        is_wrong = readings.to_frame()["code"].to_numpy() != truths[100:]
        accepted = readings.is_accepted
        yield is_wrong[accepted].sum() / max(accepted.sum(), 1), accepted.mean()


CASES = {
    "no list": (LISTED[:5], None, {}),
    "mixed lengths": (LISTED, OneOf(LISTED, range(1, 9)), {"signal": 1}),
    "tied confidences": (LISTED, None, {"votes": 3, "signal": 2.8}),
    "dependent characters": (LISTED, OneOf(LISTED), {"habit": 2}),
    "unreadable codes": (LISTED + 4 * TOO_LONG, OneOf(LISTED), {"signal": 1}),
    "codes missing from the list": (LISTED + 2 * MISSING, OneOf(LISTED), {}),
    "a check": (LISTED[:5] + MISSING[:1], Satisfies(lambda y: y[0] != y[2]), {}),
}


@pytest.mark.sweep_except("no list", "tied confidences")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", CASES)
def test_the_share_of_errors_is_at_most_alpha_and_not_far_below(case):
    codes, where, style = CASES[case]
    errors, accepted = np.transpose(list(shares(codes, where, **style)))
    assert ALPHA / 2 < errors.mean() <= ALPHA + 3.7 * errors.std() / len(errors) ** 0.5
    assert accepted.mean() > 0.1


@pytest.mark.filterwarnings("ignore")
def test_a_useless_model_gets_next_to_nothing_accepted():
    errors, accepted = np.transpose(list(shares(LISTED, OneOf(LISTED), signal=0)))
    assert errors.mean() <= ALPHA
    assert accepted.mean() < 0.02


@pytest.mark.skipif(not hasattr(stats, "false_discovery_control"), reason="SciPy < 1.11")
@given(st.integers(0, 2**32), st.integers(1, 60), st.integers(1, 60))
def test_q_values_are_those_of_scipy(seed, n_codes, n_new):
    rng = np.random.default_rng(seed)
    values = [-np.inf, 0, 1, 2, 3, np.inf]
    wrong, new = rng.choice(values, rng.integers(n_codes + 1)), rng.choice(values, n_new)
    pvalues = (1 + (wrong >= new[:, None]).sum(axis=1)) / (n_codes + 1)
    found = qvalues_of(pvalue_numerators(wrong, new), n_codes + 1)
    assert found == pytest.approx(stats.false_discovery_control(pvalues))


def test_a_q_value_of_exactly_alpha_is_accepted():
    for n_codes in range(9, 400, 10):
        numerators = np.array([(n_codes + 1) // 10] * 3 + [n_codes + 1] * 6)
        assert qvalues_of(numerators, n_codes + 1)[0] == 0.3


SURE = [[0.98, 0.01, 0.01]] * 3


def test_unreadable_codes_stay_in_the_bag_and_in_the_calibration():
    """Dropping them from the bag alone raises the share of errors by a third."""
    fitted = reader(OneOf(LISTED)).fit(
        [SURE] * 29 + [SURE * 2] * 10, ["000"] * 29 + ["0" * 6] * 10
    )
    assert fitted.read([SURE]).qvalues.tolist() == [1 / 40]
    assert fitted.read([SURE, SURE * 2, [], SURE[:1]]).qvalues.tolist() == [4 / 40, 1, 1, 1]


@pytest.mark.filterwarnings("ignore:The codes of OneOf")
def test_calibration_codes_that_all_lost_their_zeros_let_nothing_through():
    with pytest.warns(CalibrationWarning, match="No calibration code has a valid reading"):
        fitted = reader(OneOf(LISTED[:5])).fit([SURE[:2]] * 99, ["00"] * 99)
    readings = fitted.read([SURE] * 5)
    assert "No readable calibration code has the length of 5" in words(readings)
    assert readings.qvalues.tolist() == [1] * 5
    assert readings.codes[0] is not None


@pytest.mark.parametrize("change", [lambda p: p * [1 + 1e-15, 1, 1], np.float32])
def test_a_last_bit_neither_lifts_a_code_over_its_misread_twins_nor_looks_like_drift(
    change,
):
    votes = np.tile([0.7, 0.1, 0.2], (100, 3, 1))
    readings = reader().fit(votes, ["000", "111"] * 50).read(change(votes))
    assert not readings.is_accepted.any()
    assert readings.drift_pvalue == 1


def test_changed_handwriting_is_flagged_and_fresh_codes_repair_it():
    rng = np.random.default_rng(0)
    truths = rng.choice(LISTED, 500).tolist()
    fitted = reader(OneOf(LISTED)).fit(written(truths, rng, 2), truths)
    bag = written(truths, rng, 1, habit=2)
    with pytest.warns(DriftWarning, match="conformalize"):
        readings = fitted.read(bag)
    for text in (str(readings), readings._repr_html_(), readings.plot().get_title()):
        assert text.index("in doubt") < text.index("n average")
        assert "conformalize" in text
    fitted.conformalize(written(truths, rng, 1, habit=2), truths)
    assert fitted.read(bag).drift_pvalue > 0.001
    assert np.isnan(fitted.read(bag[:29]).drift_pvalue)


def test_more_codes_are_advised_just_where_their_number_is_what_limits():
    alpha = Fraction(1, 100)
    half_are_clear = np.repeat([1, 100], 500)
    assert more_codes(half_are_clear, 150, alpha) == (350, 0.5)
    assert more_codes(half_are_clear, 1000, alpha) is None
    assert more_codes(np.full(1000, 100), 150, alpha) is None
