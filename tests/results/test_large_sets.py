from dataclasses import replace

import numpy as np
import pytest

from skbatchcp import SetTooLargeError, WorkLimitWarning
from skbatchcp._resources import budget

from ..cases import EVERY_COMBINER, simulated

Y = np.arange(120) % 6
CASE = simulated([150, 90, 120, 200, 100, 130], Y, signal=2.5)


@pytest.fixture(autouse=True)
def lower_limit(monkeypatch):
    monkeypatch.setattr(budget, "FULL_STEPS", 1e8)


@pytest.mark.parametrize(
    "name", ["simes", "storey", "fisher", "near-half", "lrt", "user-score"]
)
def test_huge_sets_refuse_but_print_and_test_vectors(name):
    s = CASE.set(EVERY_COMBINER[name], n_permutations=99)
    with pytest.raises(SetTooLargeError, match="estimate_log10_size"):
        _ = s.size
    with pytest.raises(SetTooLargeError, match=r"top\(n\)"):
        s.vectors()
    with pytest.raises(SetTooLargeError, match="'shortcut'"):
        s.count_bounds("exact")
    assert (Y in s) == (s.pvalue(Y) > 0.1)
    assert (Y + 1) % 6 not in s
    report = str(s)
    assert "6^120" in report and len(report) < 2000


def test_a_huge_simes_set_has_a_top_and_an_estimate():
    s = CASE.set()
    assert "an estimate" in str(s)
    best = s.top(30)
    pvalues = [s.pvalue(y) for y in best]
    assert len(np.unique(best, axis=0)) == 30 and pvalues == sorted(pvalues, reverse=True)
    assert (best[0] == s._test.item_pvalues.argmax(axis=1)).all()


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
    s = simulated([20_000] * 2, y, signal=6).set(EVERY_COMBINER[name], n_permutations=19)
    assert 1 - y not in s
    assert s.pvalue(y) >= s.pvalue(1 - y)
