import warnings
from dataclasses import replace

import numpy as np
import pytest

from skbatchcp import SetTooLargeError, WorkLimitWarning
from skbatchcp._utils import work as budget

from ..cases import EVERY_COMBINER, simulated

Y = np.arange(120) % 6
CASE = simulated([150, 90, 120, 200, 100, 130], Y, signal=2.5)


@pytest.fixture(autouse=True)
def lower_limit(monkeypatch):
    monkeypatch.setattr(budget, "LIMIT", 3e8)


@pytest.mark.sweep_except("simes", "near-half", "lrt")
@pytest.mark.parametrize(
    "name", ["simes", "storey", "fisher", "near-half", "lrt", "user-score"]
)
def test_huge_sets_refuse_but_print_and_test_vectors(name):
    s = CASE.set(EVERY_COMBINER[name], n_permutations=99)
    for question in (lambda: s.size, s.vectors, lambda: s.count_bounds("exact")):
        with pytest.raises(SetTooLargeError, match=r"pvalue\(y\)|'shortcut'"):
            question()
    assert s.count_bounds().covers(Y)

    assert (Y in s) == (s.pvalue(Y) > 0.1)
    assert (Y + 1) % 6 not in s
    report = str(s)
    assert "6^120" in report
    assert len(report) < 2000


def test_a_huge_simes_set_has_a_top_and_an_estimate():
    s = CASE.set()
    assert "an estimate" in str(s)
    best = s.top(30)
    pvalues = [s.pvalue(y) for y in best]
    assert len(np.unique(best, axis=0)) == 30
    assert pvalues == sorted(pvalues, reverse=True)
    assert (best[0] == s._test.item_pvalues[0].argmax(axis=1)).all()


def test_unsettled_questions_stay_on_the_safe_side():
    s = replace(CASE, proba_new=np.zeros((120, 6))).set(EVERY_COMBINER["near-half"])
    with pytest.warns(WorkLimitWarning, match="kept"):
        assert s.item_sets().all()
    with pytest.warns(WorkLimitWarning, match="not empty"):
        assert not s.is_empty
    with pytest.raises(SetTooLargeError, match="pvalue"):
        s.top(1)


def test_max_size():
    s = simulated([60] * 3, [0, 1, 2, 1], signal=1).set()
    assert len(s.vectors(max_size=s.size)) == s.size
    with pytest.raises(SetTooLargeError, match="max_size"):
        s.vectors(max_size=s.size - 1)


@pytest.mark.parametrize("name", ["simes", "storey", "min", "lrt", "user-score"])
def test_membership_in_a_batch_of_50_000(name):
    y = np.arange(50_000) % 2
    # These items are clearer than any calibration row, so their labels are sure to pass.
    case = replace(simulated([20_000] * 2, y, signal=6), proba_new=np.eye(2)[y])
    s = case.set(EVERY_COMBINER[name], n_permutations=19)
    assert y in s
    assert 1 - y not in s
    assert s.pvalue(y) == 1
    assert s.pvalue(1 - y) <= 0.05


@pytest.mark.parametrize(("n_classes", "n_items"), [(20, 10), (36, 8)])
def test_the_likelihood_ratio_answers_with_many_classes(n_classes, n_items, monkeypatch):
    monkeypatch.undo()
    s = simulated([50] * n_classes, np.arange(n_items), signal=2.8).set("lrt")
    best = s.top(3, by="probability")
    assert len(best) == 3
    assert all(y in s for y in best)
    with warnings.catch_warnings():
        warnings.simplefilter("error", WorkLimitWarning)
        assert s.only() is None
    assert 1 < s.estimate_log10_size()[0] < n_items * np.log10(n_classes)


@pytest.mark.parametrize(("n_classes", "n_draws"), [(700, 999), (130, 4999), (1100, 99)])
def test_the_likelihood_ratio_prunes_past_one_table(n_classes, n_draws, monkeypatch):
    monkeypatch.undo()
    y = [3, 1, 4, 1, 5]
    # A wrong label's p-value is the chance that its item is drawn, at most 3 in 15.
    case = simulated([12] * n_classes, y, signal=14, alpha=0.45)
    s = case.set("lrt", n_permutations=n_draws)
    assert s.only().tolist() == y
    assert s.size == 1
