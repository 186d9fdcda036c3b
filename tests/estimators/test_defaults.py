"""What a call without options chooses, and that it answers at every batch length."""

import math

import numpy as np
import pytest

from skbatchcp import BatchConformalClassifier, BoundsEstimator, batch_set, count_bounds
from skbatchcp._utils import work
from skbatchcp.constraints import OneOf
from skbatchcp.model_selection import batch_scorers

from ..cases import as_pairs, probabilities, simulated
from ..everyday import PROBA_CAL, Y_CAL, fitted, words
from ..tolerance import assert_covers


def batch_of(n_items):
    y = np.arange(n_items) % 10
    return probabilities(y, 10, 5, np.random.default_rng(0)), y


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("options", "n_items", "name"),
    [
        ({}, 3, "LikelihoodRatio"),
        ({"conformity_score": "aps"}, 3, "Simes"),
        ({"conformity_score": np.negative}, 3, "Simes"),
        ({"n_permutations": 8}, 3, "Simes"),
        ({"n_permutations": 9}, 3, "LikelihoodRatio"),
        ({"alpha": 0.0005}, 3, "Simes"),
        ({}, 2001, "Simes"),
    ],
)
def test_the_combiner_follows_the_options_and_the_size(options, n_items, name):
    model, (batch, _) = fitted(**options), batch_of(n_items)
    assert model.combiner == "auto"
    for s in (
        model.predict_batch(batch),
        model.predict_batches(batch, [0] * n_items)[0],
        batch_set(PROBA_CAL, Y_CAL, batch, **options),
    ):
        assert s._provenance.test.startswith(name)


def test_bounds_need_no_option_to_be_narrow():
    batch, _ = batch_of(1000)
    chosen = fitted(BoundsEstimator).predict_bounds(batch)
    assert as_pairs(chosen) == as_pairs(
        count_bounds(PROBA_CAL, Y_CAL, batch, random_state=0)
    )
    paper = fitted(BoundsEstimator, combiner="simes").predict_bounds(batch)
    assert (chosen.method, paper.method) == ("betting", "shortcut")
    assert (chosen.upper - chosen.lower).sum() < (paper.upper - paper.lower).sum() / 2


def test_a_long_batch_answers_what_it_did_with_simes():
    batch, y = batch_of(500)
    s = fitted().predict_batch(batch)
    best = s.top(10)
    assert len(np.unique(best, axis=0)) == 10
    assert s.pvalue(best[0]) == 1
    assert (np.diff(s.pvalues(best)) <= 0).all()
    assert s.item_sets()[range(500), best].all()
    assert 1 < s.estimate_log10_size()[0] < 500
    assert -100 * math.log(10) < batch_scorers(500)(fitted(), batch, y)["neg_log_size"] < -2


def test_the_bounds_of_a_set_never_refuse_and_say_where_they_come_from(monkeypatch):
    batch, y = batch_of(200)
    long = fitted().predict_batch(batch)
    assert long.count_bounds().method == "betting"
    assert long.count_bounds(of={"a": [0, 1, 2]}).method == "rank"
    assert "not jointly" in words(long.count_bounds())
    assert long.where(OneOf([batch.argmax(axis=1), y])).count_bounds().method == "exact"
    batch = batch**0.3
    exact = fitted().predict_batch(batch[:8]).count_bounds()
    monkeypatch.setattr(work, "LIMIT", 1e6)
    wider = fitted().predict_batch(batch[:8]).count_bounds()
    assert (exact.method, wider.method) == ("exact", "item sets")
    assert (wider.lower <= exact.lower).all()
    assert (wider.upper >= exact.upper).all()


@pytest.mark.sweep_except("1")
@pytest.mark.parametrize("n_items", [1, 10, 100, 1000, 10_000])
def test_coverage_under_label_shift_with_no_options(n_items):
    rng, in_sets, in_bounds = np.random.default_rng(0), [], []
    for _ in range(150):
        y = rng.choice(3, n_items, p=[0.05, 0.05, 0.9])
        case = simulated([300, 200, 60], y, rng=rng)
        for kind, hits in (
            (BatchConformalClassifier, in_sets),
            (BoundsEstimator, in_bounds),
        ):
            model = kind("precomputed", random_state=rng).fit(case.proba_cal, case.y_cal)
            if hits is in_sets:
                hits.append(y in model.predict_batch(case.proba_new))
            else:
                hits.append(model.predict_bounds(case.proba_new).covers(y))
    assert_covers(in_sets, 0.1)
    assert_covers(in_bounds, 0.1)
