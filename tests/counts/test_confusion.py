"""Confusion bounds. Under label shift, chances are enumerated and never simulated."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from skbatchcp import BoundsEstimator, count_bounds
from skbatchcp._counts.hypergeometric import Hypergeometric
from skbatchcp._counts.methods import confusion as search
from skbatchcp._counts.methods.confusion import Flags

from .. import reference_counts as reference
from ..cases import as_pairs, probabilities, simulated
from ..tolerance import assert_covers

LAW = Hypergeometric(3000)
pytestmark = pytest.mark.filterwarnings("ignore::skbatchcp.DriftWarning")


def as_verdicts(*n_each):
    """Rows of probabilities: so many flagged, so many not, so many flagged, and so on."""
    return np.eye(2)[np.repeat([1, 0] * (len(n_each) // 2), n_each)]


@pytest.mark.sweep
def test_the_exact_chance_of_a_miss_is_at_most_alpha_for_any_model():
    n_1, n_0, m, alpha = 6, 5, 9, 0.4
    misses = np.zeros((m + 1, n_1 + 1, n_0 + 1, m + 1))
    for a, b in product(range(n_1 + 1), range(n_0 + 1)):
        counter = BoundsEstimator("precomputed", method="confusion", alpha=alpha)
        counter.fit(as_verdicts(a, n_1 - a, b, n_0 - b), [1] * n_1 + [0] * n_0)
        items = np.vstack([as_verdicts(n, m - n) for n in range(m + 1)])
        for n, bounds in counter.predict_batches(items, np.arange(m * m + m) // m).items():
            misses[:, a, b, n] = [
                not bounds.covers([1] * h + [0] * (m - h)) for h in range(m + 1)
            ]

    def law(n, rate):
        return binom.pmf(range(n + 1), n, rate)

    worst = max(
        misses[h] @ np.convolve(law(h, p), law(m - h, q)) @ law(n_0, q) @ law(n_1, p)
        for h in range(m + 1)
        for p, q in product(np.linspace(0, 1, 11), repeat=2)
    )
    assert alpha / 4 < worst <= alpha


def worst_rejection(n_1, n_0, m, counts, delta):
    """The highest chance that the true hypothesis is rejected, given the pooled flags."""
    worst = 0
    for h in counts:
        by_pool = np.zeros((n_1 + h + 1, n_0 + m - h + 1))
        own_laws = reference.laws(n_1 + h, n_1)
        other_laws = reference.laws(n_0 + m - h, n_0)
        for a, b, n_flagged in product(range(n_1 + 1), range(n_0 + 1), range(m + 1)):
            flagged = np.arange(max(0, h - m + n_flagged), min(h, n_flagged) + 1)
            pairs = np.array([0 * flagged + h, 0 * flagged + h, flagged, flagged])
            flags = Flags(n_1, a, n_0, b, m, n_flagged)
            rejected = flagged[~search.survives(flags, pairs, delta, LAW)]
            own, other = a + rejected, b + n_flagged - rejected
            by_pool[own, other] += own_laws[own, a] * other_laws[other, b]
        worst = max(worst, by_pool.max())
    return worst


@pytest.mark.sweep
def test_given_the_pooled_flags_the_chance_of_rejection_is_at_most_the_level():
    assert 0.04 < worst_rejection(14, 12, 16, [0, 7, 16], 0.05) <= 0.05


@pytest.mark.sweep
def test_the_same_at_sizes_where_the_joint_test_must_leave_room_for_the_others():
    assert 0.045 < worst_rejection(30, 25, 40, [0, 5, 20, 35, 40], 0.05) <= 0.05


@st.composite
def tallies(draw, most_rows, most_items):
    n_1, n_0 = (draw(st.integers(1, most_rows)) for _ in range(2))
    m = draw(st.integers(1, most_items))
    a, b, n_flagged = (draw(st.integers(0, n)) for n in (n_1, n_0, m))
    return n_1, a, n_0, b, m, n_flagged


@given(tallies(most_rows=14, most_items=18), st.sampled_from([0.011, 0.053, 0.21]))
def test_boxes_find_the_least_count_that_a_full_scan_finds(flags, delta):
    found = search.least_count(Flags(*flags), delta, LAW)
    assert found == reference.least_count(flags, delta)


def test_the_joint_event_is_decided_in_whole_numbers():
    """In floating point, some of these outcomes fall out of their own tail."""
    for h, flagged in product(range(5, 30), (2, 5)):
        flags = 30, 21, 25, 6, 40, 14
        pair = np.array([[h], [h], [flagged], [flagged]])
        found = search.tails(Flags(*flags), pair, 0.003, LAW)[0]
        assert found == pytest.approx(reference.confusion_tails(flags, h, flagged))


def test_huge_counts_do_not_overflow_the_joint_event():
    flags = Flags(4 * 10**6, 0, 3 * 10**6, 0, 10**7, 0)
    worth = search._in_other_flags(flags, np.array([9 * 10**6]), np.array([10**6]))
    assert worth.tolist() == [2_437_500]


def test_the_joint_test_gives_up_what_the_single_tests_take():
    """Without that, the worst chance of rejection above is 0.052."""
    flags = 30, 21, 25, 6, 40, 24
    pairs = [(h, n) for h in range(41) for n in range(max(0, h - 16), min(h, 24) + 1)]
    boxes = np.array(pairs).T[[0, 0, 1, 1]]
    own, other, both = search.tails(Flags(*flags), boxes, 0.003, LAW).T
    is_between = (own > 0.003) & (other > 0.003) & (both > 0.044) & (both < 0.05)
    assert is_between.any()
    assert search.survives(Flags(*flags), boxes[:, is_between], 0.05, LAW).all()


def test_running_out_of_boxes_only_lowers_the_bound(monkeypatch):
    flags = Flags(200, 170, 200, 30, 600, 300)
    settled = search.least_count(flags, 0.05, LAW)
    monkeypatch.setattr(search, "_MAX_BOXES", 60)
    assert 0 < search.least_count(flags, 0.05, LAW) < settled


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_last_bit_at_one_half_flags_neither_rows_nor_items(dtype):
    """Going by `predict`, the items would be flagged and the rows not."""
    proba_cal = np.repeat([[0.5, 0.5], [0.1, 0.9]], 200, axis=0)
    batch = np.tile(np.array([0.5, np.nextafter(dtype(0.5), dtype(1))], dtype), (300, 1))
    bounds = count_bounds(proba_cal, np.repeat([0, 1], 200), batch, method="confusion")
    assert bounds.covers([0] * 300)
    assert bounds[1][1] < 15


def test_under_full_calibration_every_split_of_a_pool_is_enumerated():
    truth = np.array([0, 0, 0, 0, 1, 1, 1, 2, 2, 2])
    proba = probabilities(truth, 3, 0.5, np.random.default_rng(0))
    misses = []
    for rows in map(list, combinations(range(10), 4)):
        items = np.delete(np.arange(10), rows)
        bounds = count_bounds(
            *(proba[rows], truth[rows], proba[items]),
            **{"method": "confusion", "calibration": "full", "classes": range(3)},
            **{"of": {"low": [0, 1]}, "side": "lower", "alpha": 0.4},
        )
        misses.append(not bounds.covers(truth[items]))
    assert 0 < np.mean(misses) <= 0.4


@pytest.mark.sweep_except("0")
@pytest.mark.parametrize("signal", [2, 0, -2])
def test_label_shift_is_covered_whatever_the_model(signal):
    truth = np.repeat([0, 1], [10, 70])
    cases = [simulated([40, 25], truth, signal, seed, alpha=0.3) for seed in range(100)]
    assert_covers([case.bounds("confusion").covers(truth) for case in cases], 0.3)


def test_verdicts_get_far_narrower_bounds_than_auto_gives():
    arrays = as_verdicts(255, 45, 45, 255), [1] * 300 + [0] * 300, as_verdicts(360, 640)
    auto, confusion = (count_bounds(*arrays, method=name) for name in ("auto", "confusion"))
    assert np.ptp(confusion[1]) < 110 < 0.5 * np.ptp(auto[1])


def test_one_side_gets_all_of_alpha():
    case = simulated([80, 80], np.arange(200) % 2)
    upper = case.bounds("confusion", of=[1], side="upper", alpha=0.05)[1]
    assert upper == (0, case.bounds("confusion", alpha=0.1)[1][1])


def test_a_class_without_rows_gives_trivial_bounds_and_an_impossible_batch_none():
    assert as_pairs(simulated([30, 0], [0, 1, 1]).bounds("confusion")) == [(0, 3)] * 2
    arrays = as_verdicts(150, 150, 30, 270), [1] * 300 + [0] * 300, as_verdicts(500, 0)
    assert count_bounds(*arrays, method="confusion").is_empty


def test_three_classes_and_known_labels_are_refused_with_a_hint():
    with pytest.raises(ValueError, match=r"at most 2 classes.*calibration='full'"):
        simulated([20] * 3, [0, 1]).bounds("confusion")
    with pytest.raises(ValueError, match=r"does not take known.*method='shortcut'"):
        simulated([20] * 2, [0, 1]).bounds("confusion", known={0: 0})
