"""What a small drift p-value does to results, and what it leaves alone."""

import pickle
import warnings

import numpy as np
import pytest

from skbatchcp import (
    BatchConformalClassifier,
    BoundsEstimator,
    DriftWarning,
    batch_set,
    count_bounds,
    drift_pvalue,
)
from skbatchcp.datasets import make_gaussian_classes
from skbatchcp.model_selection import batch_scorers

from ..cases import as_pairs, probabilities
from ..everyday import PROBA_CAL, Y_CAL, fitted, quiet, views

TRUTH = np.random.default_rng(0).integers(4, size=400)
SOUND = probabilities(TRUTH, 10, 5, np.random.default_rng(1))
#: The model has become surer. The bounds are not empty, so nothing else would mark them.
DRIFTED = probabilities(TRUTH, 10, 7, np.random.default_rng(1))


def test_every_front_gives_the_same_p_value():
    counter = fitted(BoundsEstimator, method="rank")
    bounds = counter.predict_bounds(SOUND)
    assert {
        fitted().drift_pvalue(SOUND),
        counter.drift_pvalue(SOUND),
        bounds.drift_pvalue,
        pickle.loads(pickle.dumps(bounds)).drift_pvalue,
        count_bounds(PROBA_CAL, Y_CAL, SOUND).drift_pvalue,
    } == {drift_pvalue(PROBA_CAL, Y_CAL, SOUND)}
    many = counter.predict_batches(np.vstack([SOUND[:50], SOUND]), [0] * 50 + [1] * 400)
    assert many[1].drift_pvalue == pytest.approx(bounds.drift_pvalue)


def test_a_result_in_doubt_says_so_first_and_names_both_ways_out():
    with pytest.warns(DriftWarning, match=r"(?i)audit.*conformalize"):
        bounds = fitted(BoundsEstimator, method="rank").predict_bounds(DRIFTED)
    assert not bounds.is_empty
    for text in views(bounds):
        assert text.index("in doubt") < text.index("robability at least")
        assert "audit" in text.lower()
        assert "proves nothing" not in text
        assert "conformalize" in text


@pytest.mark.parametrize(
    ("calibration", "assumption"),
    [("class", "looks as it did in calibration"), ("full", "drawn like the calibration")],
)
def test_every_printed_guarantee_says_what_it_rests_on(calibration, assumption):
    counter = fitted(BoundsEstimator, calibration=calibration)
    batch = probabilities(Y_CAL[:60], 10, 5, np.random.default_rng(1))
    results = [
        counter.predict_bounds(batch),
        counter.predict_batches(batch, np.arange(60) // 30),
        fitted(calibration=calibration).predict_batch(batch[:4]),
    ]
    for result in results:
        assert all(assumption in text and "in doubt" not in text for text in views(result))
    assert all("proves nothing" in views(result)[0] for result in results[:2])


def test_empty_bounds_give_both_causes_and_the_p_value():
    batch = probabilities(TRUTH, 10, 1, np.random.default_rng(1))
    with pytest.warns(DriftWarning):
        bounds = fitted(BoundsEstimator, method="rank").predict_bounds(batch)
    note = views(bounds)[0].partition("Every label vector is rejected")[2]
    assert "by chance, to at most 10%" in note
    assert "drift p < 1e-06" in note


def test_the_check_changes_no_bound(monkeypatch):
    counter = fitted(BoundsEstimator, method="betting")
    with pytest.warns(DriftWarning):
        checked = counter.predict_bounds(DRIFTED)
    monkeypatch.setattr("skbatchcp._calibration.drift.LEAST_ITEMS", 10**6)
    unchecked = counter.predict_bounds(DRIFTED)
    assert np.isnan(unchecked.drift_pvalue)
    assert as_pairs(checked) == as_pairs(unchecked)


def a_year(signals):
    rng = np.random.default_rng(0)
    proba = [probabilities(rng.integers(10, size=80), 10, one, rng) for one in signals]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        by_day = fitted(BoundsEstimator, method="rank", of=[0]).predict_batches(
            np.vstack(proba), np.arange(365).repeat(80)
        )
    return by_day, [one.category for one in caught]


def test_a_year_of_batches_warns_once_and_marks_each_batch_in_doubt():
    by_day, categories = a_year([5] * 300 + [8] * 65)
    assert categories == [DriftWarning]
    assert "drift_pvalue" not in by_day.to_frame()
    is_in_doubt = by_day.to_frame(drift=True)["drift_pvalue"] < 0.01
    assert is_in_doubt[300:].all()
    assert is_in_doubt[:300].mean() < 0.05
    assert all(
        f"in doubt for {is_in_doubt.sum()} batches" in text for text in views(by_day)
    )
    assert any(one.get_hatch() for one in by_day.plot().collections)


def test_a_sound_year_does_not_warn():
    assert a_year([5] * 365)[1] == []


def test_many_sets_are_checked_together():
    codes = np.arange(400) // 4
    with quiet():
        fitted().predict_batches(SOUND, codes)
    with pytest.warns(DriftWarning) as caught:
        sets = fitted().predict_batches(DRIFTED, codes)
    assert len(caught) == 1
    assert "in doubt" in views(sets[0])[0]


def test_one_large_set_is_checked():
    with pytest.warns(DriftWarning):
        fitted().predict_batch(DRIFTED)
    with pytest.warns(DriftWarning):
        batch_set(PROBA_CAL, Y_CAL, DRIFTED)


def test_scorers_skip_the_check():
    counter = fitted(BoundsEstimator, method="rank")
    with quiet():
        scores = batch_scorers(batch_size=300)(counter, DRIFTED, TRUTH)
    assert np.isfinite(scores["neg_width"])


def test_with_cv_nothing_is_checked_until_fresh_rows_calibrate():
    X, y = make_gaussian_classes([200, 200], snr=2, random_state=0)
    model = BatchConformalClassifier(cv=3, random_state=0).fit(X, y)
    assert np.isnan(model.drift_pvalue(X + 3))
    fresh = make_gaussian_classes([200, 200], snr=2, random_state=1)
    assert model.conformalize(*fresh).drift_pvalue(X + 3) < 0.001
