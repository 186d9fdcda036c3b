"""What each query does at a limit on work or memory, which these tests lower."""

import math

import numpy as np
import pytest

from skbatchcp import BatchConformalClassifier, SetTooLargeError, WorkLimitWarning
from skbatchcp._counts.methods import shortcut
from skbatchcp._search import estimate, likeliest, questions, ranking, walk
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
    monkeypatch.setattr(work, "QUICK_STEPS", 1)


def test_a_report_says_what_it_could_not_compute(no_work):
    report = words(WEAK.set("fisher"))
    assert "too much work to count or estimate" in report
    assert "found no member to show" in report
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
    monkeypatch.setattr(questions, "quick_size", lambda *args, **options: None)
    assert "(an estimate, standard error" in words(WEAK.set("fisher"))
    log_size, error = WEAK.set("fisher").estimate_log10_size()
    assert abs(log_size - math.log10(size)) < 4 * error
    assert short_size_text((2.0, 0.1)) == "about 100"
    assert short_size_text((8.0, 0.1)) == "about 10^8.0"
    assert questions.size_as_float((400.0, 0.1)) == math.inf


def test_a_set_that_cannot_be_sampled_is_counted(no_work):
    listed = OneOf([[3, 2, 1, 0] * 2, [3, 3, 0, 0] * 2])
    clear = simulated([150] * 4, [0, 1, 2, 3] * 2, signal=8).set()
    assert clear.where(listed).estimate_log10_size() == (-math.inf, 0)
    assert clear.where(Allowed([[3]] * 8)).estimate_log10_size() == (-math.inf, 0)


@pytest.mark.parametrize(
    ("module", "query"),
    [
        (walk, lambda s: s.vectors()),
        (ranking, lambda s: s.top(50)),
        (likeliest, lambda s: s.top(50, by="probability")),
    ],
)
def test_a_search_that_would_hold_too_much_is_refused(module, query, monkeypatch):
    monkeypatch.setattr(module, "MAX_CELLS", 100)
    with pytest.raises(SetTooLargeError):
        query(simulated([150] * 4, [0, 1, 2, 3] * 3, signal=1).set())


def test_shortcut_bounds_widen_and_then_refuse(monkeypatch):
    exact = WEAK.bounds(combiner="fisher")
    monkeypatch.setattr(shortcut, "FULL_STEPS", 1)
    wider = WEAK.bounds(combiner="fisher")
    assert (wider.lower <= exact.lower).all()
    assert (wider.upper >= exact.upper).all()
    monkeypatch.setattr(shortcut, "_SETUP_STEPS", 1)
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
    monkeypatch.setattr(combiner_null, "_MAX_THRESHOLDS", 0)
    assert sizes() == expected


def test_the_shortcut_of_an_unproven_threshold_contains_the_exact_bounds():
    options = {"combiner": Fisher(threshold="alpha")}
    short, exact = WEAK.bounds(**options), WEAK.bounds("exact", **options)
    assert (short.lower <= exact.lower).all()
    assert (short.upper >= exact.upper).all()


def test_a_report_counts_a_small_likelihood_ratio_set_past_the_quick_limit(monkeypatch):
    size, count = WEAK.set("lrt").size, questions.quick_size
    monkeypatch.setattr(
        questions, "quick_size", lambda test, effort=1: count(test) if effort > 1 else None
    )
    assert f"size: {size:,} of" in words(WEAK.set("lrt"))


def uncertain_beyond(n_certain, monkeypatch):
    """Let the search for the best members run out of work when asked for more than this."""

    def top_members(test, n, budget):
        best = ranking.top_members(test, n, budget)
        return ranking.Ranked(best.vectors, best.pvalues, is_certain=n <= n_certain)

    monkeypatch.setattr(questions, "top_members", top_members)


def test_a_report_says_when_its_members_may_not_be_the_best(monkeypatch):
    uncertain_beyond(0, monkeypatch)
    assert "others may have higher p-values" in words(WEAK.set())


def test_a_table_prefers_a_few_members_that_are_surely_the_best(monkeypatch):
    pytest.importorskip("pandas")
    expected = WEAK.set().to_frame().head(questions.N_SHOWN)
    uncertain_beyond(questions.N_SHOWN, monkeypatch)
    assert WEAK.set().to_frame().to_numpy().tolist() == expected.to_numpy().tolist()


@pytest.mark.parametrize("where", [[], [OneOf([[0, 1, 2, 3] * 2])]], ids=["free", "listed"])
def test_an_estimate_on_a_small_budget_is_refused_or_within_its_error(where):
    exact, refusals = math.log10(WEAK.set().where(where).size), []
    for steps in np.geomspace(1e4, 1e8, 50):
        test, budget = WEAK.set().where(where)._test, work.Budget(steps, setup=math.inf)
        try:
            log_size, error = estimate.sampled_log10_size(test, budget)
        except work.OverBudget:
            refusals.append(steps)
        else:
            assert abs(log_size - exact) <= 4 * error
    assert 0 < len(refusals) < 50


def test_a_small_set_that_can_be_counted_gets_exact_answers(monkeypatch):
    pytest.importorskip("pandas")
    case = simulated([30] * 40, [0, 1, 2, 3], signal=2.5)
    model = BatchConformalClassifier("precomputed", combiner="lrt", random_state=0)
    sets = model.fit(case.proba_cal, case.y_cal).predict_batches(case.proba_new, [0] * 4)
    budget, members = work.Budget.full(), sets[0].vectors()
    walk.count_members(sets[0]._test, budget)
    needed = work.FULL_STEPS - budget.steps
    # A quick count does not fit into these limits, and a full count only just does.
    monkeypatch.setattr(work, "FULL_STEPS", 1.5 * needed)
    monkeypatch.setattr(work, "QUICK_STEPS", needed / 5)
    monkeypatch.setattr(questions, "sampled_log10_size", lambda *_: (3.0, 0.1))
    with quiet():
        assert sets.to_frame()["n_vectors"].tolist() == [len(members)]
        assert sets[0].estimate_log10_size() == (math.log10(len(members)), 0)
        labels = [row.nonzero()[0].tolist() for row in sets[0].item_sets()]
    assert labels == [np.unique(column).tolist() for column in members.T]
