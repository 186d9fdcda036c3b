"""What each query does at a limit on work or memory, which these tests lower."""

import math
from dataclasses import replace

import numpy as np
import pytest

from skbatchcp import BatchConformalClassifier, SetTooLargeError, WorkLimitWarning
from skbatchcp._counts.methods import shortcut
from skbatchcp._search import estimate, queries, ranking
from skbatchcp._sets import batch_set
from skbatchcp._sets.report import short_size_text
from skbatchcp._utils import work
from skbatchcp._vector_tests.nulls import combiner_null
from skbatchcp.combiners import Fisher
from skbatchcp.constraints import Allowed, OneOf
from skbatchcp.model_selection import batch_scorers

from ..cases import simulated
from ..everyday import quiet, words

WEAK = simulated([150] * 4, [0, 1, 2, 3] * 2, signal=1)


@pytest.fixture
def no_work(monkeypatch):
    monkeypatch.setattr(work, "LIMIT", 1)


def test_a_report_says_what_it_could_not_compute(no_work):
    report = words(WEAK.set("fisher"))
    assert "too much work to count or estimate" in report
    assert "least sure of" in report
    assert "labels kept unchecked" in WEAK.set("fisher").plot().get_title()


def test_tables_and_scorers_keep_a_set_that_they_cannot_count(no_work):
    pytest.importorskip("pandas")
    case = simulated([150] * 4, [0, 1, 2, 3] * 3, signal=1)
    model = BatchConformalClassifier("precomputed", combiner="fisher")
    sets = model.fit(case.proba_cal, case.y_cal).predict_batches(case.proba_new, [0] * 12)
    assert "too many" in str(sets)
    with pytest.warns(WorkLimitWarning):
        assert math.isnan(sets.to_frame()["n_vectors"][0])
    scores = batch_scorers(12)(model, case.proba_new, [0, 1, 2, 3] * 3)
    assert scores["neg_log_size"] == pytest.approx(-12 * math.log(4))


def test_an_estimate_is_marked_as_one(monkeypatch):
    size = WEAK.set("fisher").size
    monkeypatch.setattr(
        queries.Count, "finish", lambda self, budget: budget.charge(math.inf)
    )
    assert "(an estimate, standard error" in words(WEAK.set("fisher"))
    log_size, error = WEAK.set("fisher").estimate_log10_size()
    assert abs(log_size - math.log10(size)) < 4 * error
    assert short_size_text((2.0, 0.1)) == "about 100"
    assert short_size_text((8.0, 0.1)) == "about 10^8.0"
    assert queries.size_as_float((400.0, 0.1)) == math.inf


def test_a_set_that_cannot_be_sampled_is_counted():
    listed = OneOf([[3, 2, 1, 0] * 2, [3, 3, 0, 0] * 2])
    clear = simulated([150] * 4, [0, 1, 2, 3] * 2, signal=8).set()
    assert clear.where(listed).estimate_log10_size() == (-math.inf, 0)
    assert clear.where(Allowed([[3]] * 8)).estimate_log10_size() == (-math.inf, 0)


def test_shortcut_bounds_widen_and_then_refuse(monkeypatch):
    exact = WEAK.bounds(combiner="fisher")
    monkeypatch.setattr(work, "LIMIT", 1)
    monkeypatch.setattr(shortcut, "_DRAWING_EFFORT", 1e12)
    wider = WEAK.bounds(combiner="fisher")
    assert (wider.lower <= exact.lower).all()
    assert (wider.upper >= exact.upper).all()
    monkeypatch.setattr(shortcut, "_DRAWING_EFFORT", 1)
    with pytest.raises(SetTooLargeError, match="fewer permutations"):
        WEAK.bounds(combiner="fisher")


def test_forgetting_thresholds_changes_no_answer(monkeypatch):
    case = simulated([60] * 3, np.arange(60) % 3)

    def sizes():
        model = BatchConformalClassifier("precomputed", combiner="fisher", random_state=0)
        sets = model.fit(case.proba_cal, case.y_cal).predict_batches(
            case.proba_new, np.arange(60) // 3
        )
        return [one.size for one in sets.values()]

    expected = sizes()
    monkeypatch.setattr(combiner_null, "_MAX_THRESHOLD_CELLS", 0)
    assert sizes() == expected


def test_the_shortcut_of_an_unproven_threshold_contains_the_exact_bounds():
    options = {"combiner": Fisher(threshold="alpha")}
    short, exact = WEAK.bounds(**options), WEAK.bounds("exact", **options)
    assert (short.lower <= exact.lower).all()
    assert (short.upper >= exact.upper).all()


def uncertain_beyond(n_certain, monkeypatch):
    """Let the search for the best members run out of work when asked for more than this."""

    def top_members(test, n, budget):
        best = ranking.top_members(test, n, budget)
        return ranking.Ranked(best.vectors, best.pvalues, is_certain=n <= n_certain)

    monkeypatch.setattr(batch_set, "top_members", top_members)


def test_a_report_says_when_its_members_may_not_be_the_best(monkeypatch):
    uncertain_beyond(0, monkeypatch)
    assert "others may have higher p-values" in words(WEAK.set("lrt"))
    with pytest.warns(WorkLimitWarning, match="others may have higher"):
        assert len(WEAK.set().top(3)) == 3


def test_a_table_prefers_a_few_members_that_are_surely_the_best(monkeypatch):
    pytest.importorskip("pandas")
    expected = WEAK.set().to_frame().head(batch_set.N_SHOWN)
    uncertain_beyond(batch_set.N_SHOWN, monkeypatch)
    assert WEAK.set().to_frame().to_numpy().tolist() == expected.to_numpy().tolist()


@pytest.mark.parametrize("where", [[], [OneOf([[0, 1, 2, 3] * 2])]], ids=["free", "listed"])
def test_an_estimate_on_a_small_budget_is_refused_or_within_its_error(where):
    exact, refusals = math.log10(WEAK.set().where(where).size), []
    for steps in np.geomspace(1e-6, 0.03, 50):
        test, budget = WEAK.set().where(where)._test, work.Budget(steps)
        try:
            log_size, error = estimate.sampled_log10_size(test, budget)
        except work.OverBudget:
            refusals.append(steps)
        else:
            assert abs(log_size - exact) <= 4 * error
    assert 0 < len(refusals) < 50


def work_to_count(s):
    budget = work.Budget()
    queries.sizes(s._test, budget)
    return budget.spent


@pytest.mark.parametrize("name", ["lrt", "fisher"])
def test_whatever_can_be_listed_has_exact_item_sets(name, monkeypatch):
    case = simulated([30] * 20, [0, 1, 2, 3], signal=2.5)
    members = case.set(name).vectors()
    monkeypatch.setattr(work, "LIMIT", 1.7 * work_to_count(case.set(name)))
    assert len(case.set(name).vectors()) == len(members)
    with quiet():
        labels = [row.nonzero()[0].tolist() for row in case.set(name).item_sets()]
    assert labels == [np.unique(column).tolist() for column in members.T]


def test_a_count_goes_on_where_its_budget_ran_out():
    case = simulated([30] * 40, range(5), signal=2.5)
    needed, count = work_to_count(case.set("lrt")), queries.Count(case.set("lrt")._test)
    with pytest.raises(work.OverBudget):
        count.finish(work.Budget(0.8 * needed / work.LIMIT))
    budget = work.Budget()
    assert count.finish(budget) == [case.set("lrt").size]
    assert budget.spent < 0.7 * needed


@pytest.mark.parametrize("name", ["lrt", "simes", "fisher"])
def test_the_order_of_the_rows_changes_neither_the_work_nor_an_estimate(name):
    case = simulated([60] * 5, np.arange(8) % 5, signal=2)
    sets = [case.set(name), replace(case, proba_new=case.proba_new[::-1]).set(name)]
    assert work_to_count(sets[0]) == pytest.approx(work_to_count(sets[1]))
    estimates = [estimate.sampled_log10_size(s._test, work.Budget(0.1)) for s in sets]
    assert estimates[0] == pytest.approx(estimates[1])


def test_a_size_past_the_largest_float_is_not_exact():
    pytest.importorskip("pandas")
    flat = np.full((400, 10), 0.1)
    model = BatchConformalClassifier("precomputed", combiner="simes").fit(
        flat[:100], np.arange(100) % 10
    )
    with pytest.warns(WorkLimitWarning):
        frame = model.predict_batches(flat, [0] * 400).to_frame()
    assert frame[["n_vectors", "is_exact"]].to_numpy().tolist() == [[math.inf, False]]
