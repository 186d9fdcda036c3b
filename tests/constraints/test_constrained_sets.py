"""Every answer of a constrained set, against filtering all vectors."""

import math
import pickle
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skbatchcp import SetTooLargeError, WorkLimitWarning
from skbatchcp._search import best_first, walk
from skbatchcp._utils import work as budget
from skbatchcp._vector_tests import cost_sums
from skbatchcp.constraints import Allowed, Known, OneOf, Satisfies
from skbatchcp.metrics import batch_coverage_score, mean_set_size

from .. import reference
from ..cases import EVERY_COMBINER, MONOTONE, as_pairs, simulated, small_cases
from ..tolerance import assert_covers


def has_even_sum(y):
    return sum(y) % 2 == 0


def random_constraint(case, rng):
    """Return a constraint, and the same as a plain function."""
    kind, vectors = rng.integers(5), reference.all_vectors(case)
    if kind == 0:
        item, label = int(rng.integers(case.m)), int(rng.integers(case.K))
        return Known({item: label}), lambda y: y[item] == label
    if kind == 1:
        lists = [np.flatnonzero(rng.random(case.K) < 0.8).tolist() for _ in range(case.m)]
        return Allowed(lists), lambda y: all(map(list.__contains__, lists, y))
    if kind == 2:
        return Satisfies(has_even_sum), has_even_sum
    listed = [vectors[at] for at in rng.integers(len(vectors), size=len(vectors))]
    texts = ["".join(map(str, y)) for y in listed]
    return OneOf(texts if kind == 3 else np.array(listed)), set(listed).__contains__


def rows(vectors):
    return list(map(tuple, vectors.tolist()))


def check_against_filtering(case, whole, rng, n_constraints):
    every, s, holds = reference.all_vectors(case), whole, []
    for _ in range(n_constraints):
        constraint, function = random_constraint(case, rng)
        s, holds = s.where(constraint), [*holds, function]
    pvalues = {y: whole.pvalue(y) * all(f(y) for f in holds) for y in every}
    expected = [y for y in every if y in whole and all(f(y) for f in holds)]
    assert s.pvalues(every).tolist() == list(pvalues.values())
    assert [y for y in every if y in s] == expected
    only = s.only()
    assert (only is None) if len(expected) != 1 else (tuple(only) == expected[0])
    listed = rows(s.vectors())
    assert listed == [y for y in rows(whole.vectors()) if pvalues[y]]
    assert sorted(listed) == expected
    assert rows(s.top(3)) == listed[:3]
    assert (s.size, s.is_empty) == (len(expected), not expected)
    assert s.estimate_log10_size()[0] == (math.log10(s.size) if expected else -math.inf)
    assert s.item_sets().tolist() == [
        [any(y[i] == k for y in expected) for k in range(case.K)] for i in range(case.m)
    ]
    assert as_pairs(s.count_bounds("exact")) == reference.count_ranges(expected, case.K)
    assert all(s.count_bounds().covers(y) for y in expected[:20])

    def log_probability(y):
        return np.log(case.proba_new[range(case.m), y].clip(1e-300)).sum()

    likeliest = rows(s.top(4, by="probability"))
    assert len(set(likeliest)) == len(likeliest)
    assert set(likeliest) <= set(expected)
    best = sorted(map(log_probability, expected), reverse=True)[:4]
    assert list(map(log_probability, likeliest)) == pytest.approx(best)


@pytest.mark.sweep_except("simes", "storey", "fisher", "lrt", "user-score")
@pytest.mark.parametrize("name", EVERY_COMBINER)
@given(case=small_cases(max_items=3), seed=st.integers(0, 2**32))
def test_small_sets_equal_filtering(name, case, seed):
    rng, whole = (
        np.random.default_rng(seed),
        case.set(EVERY_COMBINER[name], n_permutations=39),
    )
    check_against_filtering(case, whole, rng, rng.integers(4))


@pytest.mark.parametrize(
    "name", ["simes", "storey", "fisher", "lrt", "logloss", "near-half"]
)
@pytest.mark.parametrize("seed", range(4))
def test_the_routes_for_large_sets_equal_filtering(name, seed, monkeypatch):
    monkeypatch.setattr(walk, "_SHORT_LIST", 0)
    monkeypatch.setattr(cost_sums, "_FEW_VECTORS", 1)
    for constant, value in (("_FEW_CANDIDATES", 1), ("_MANY_CANDIDATES", 50 * seed)):
        monkeypatch.setattr(best_first, constant, value)
    monkeypatch.setattr(best_first, "_FIRST_WIDTH", 0)
    monkeypatch.setattr(walk, "_LITTLE_WORK", 0)
    case = simulated([12, 40, 200, 30], [0, 1, 2, 3], signal=2, rng=seed, alpha=0.2)
    whole = case.set(EVERY_COMBINER[name], n_permutations=49)
    check_against_filtering(case, whole, np.random.default_rng(seed), seed)


@pytest.mark.parametrize("name", EVERY_COMBINER)
def test_a_short_list_or_a_mask_answers_at_any_size(name):
    y = np.arange(60) % 3
    whole = simulated([100] * 3, y, 1.5, alpha=0.02).set(
        EVERY_COMBINER[name], n_permutations=99
    )
    codes = [y, (y + 1) % 3, y[::-1], np.append(y[:-1], 0)]
    assert set(rows(whole.where(OneOf(codes)).vectors())) == {
        tuple(code) for code in codes if code in whole
    }
    endings = [np.append(y[:-1], k) for k in range(3)]
    masked = whole.where(Known(dict(enumerate(y[:-1]))))
    assert masked.size == sum(ending in whole for ending in endings)


@pytest.mark.parametrize("name", ["simes", "fisher", "lrt", "near-half"])
def test_only_is_never_wrong_at_the_work_limit(name, monkeypatch):
    outcomes = set()
    for seed in range(12):
        case = simulated([80] * 4, [0, 1, 2, 3, 0, 1], signal=4.5, rng=seed, alpha=0.3)
        whole = case.set(EVERY_COMBINER[name], n_permutations=39)
        members = whole.where(Satisfies(has_even_sum)).vectors()
        for steps in np.geomspace(1e4, 1e8, 9):
            with (
                monkeypatch.context() as patch,
                warnings.catch_warnings(record=True) as seen,
            ):
                warnings.simplefilter("always")
                patch.setattr(budget, "LIMIT", 2 * steps)
                only = whole.where(Satisfies(has_even_sum)).only()
            is_unsettled = any(w.category is WorkLimitWarning for w in seen)
            outcomes.add(is_unsettled)
            if only is not None or not is_unsettled:
                assert str(only) == str(members[0] if len(members) == 1 else None)
    assert outcomes == {True, False}


@pytest.mark.sweep
@pytest.mark.parametrize("combiner", ["simes", "lrt"])
def test_true_constraints_cover_even_when_chosen_from_the_scores(combiner):
    rng, y, hits = np.random.default_rng(0), np.array([0, 0, 0, 1, 2]), []
    for seed in range(400):
        case = simulated([60, 30, 45], y, 2, rng, alpha=0.3)
        least_certain = case.proba_new.max(axis=1).argsort()[:2]
        s = case.set(combiner, n_permutations=39, random_state=seed).where(
            Known({item: y[item] for item in least_certain}),
            OneOf([y, *rng.integers(3, size=(100, 5))]),
        )
        hits.append(tuple(y) in rows(s.vectors()))
    assert_covers(hits, 0.3)


def test_reports_plots_metrics_and_pickles():
    y = [0, 1, 2, 1]
    whole = simulated([60] * 3, y, signal=1).set("lrt")
    s = whole.where(Known({0: 0}), OneOf(["0121", "0121", "0110", "2121"]))
    s = s.where(Satisfies(has_even_sum))
    for result in (s, s.count_bounds()):
        report = " ".join(str(result).split())
        assert "Known({0: 0}), OneOf(3 vectors), Satisfies(has_even_sum)" in report
        assert "needs the constraints to be true" in report
        assert "constraints" in result.plot().get_title()
    assert "given" not in str(whole)
    assert len(s.to_frame()) == s.size < whole.size
    assert batch_coverage_score([y, [2, 1, 2, 1]], [s, s]) == (y in whole) / 2
    assert mean_set_size([s]) == s.size
    assert rows(pickle.loads(pickle.dumps(s)).vectors()) == rows(s.vectors())


@pytest.mark.parametrize("name", [*MONOTONE, "lrt"])
def test_contradictions_give_an_empty_set(name):
    whole = simulated([60] * 3, [0, 1]).set(EVERY_COMBINER[name], n_permutations=39)
    for other in (Known({0: 1}), Allowed([[2], None]), OneOf(["11"])):
        s = whole.where(Known({0: 0}), other)
        assert s.is_empty
        assert s.size == 0
        assert s.only() is None
        assert [0, 1] not in s
        assert s.count_bounds().is_empty
        assert "A constraint may be false" in " ".join(str(s).split())


def test_the_calls_of_a_check_are_limited(monkeypatch):
    monkeypatch.setattr("skbatchcp._vector_tests.restriction.MAX_CHECKS", 1000)
    calls = []
    whole = simulated([60] * 3, np.arange(12) % 3, signal=0).set()
    s = whole.where(Satisfies(lambda y: bool(calls.append(y))))
    with pytest.warns(WorkLimitWarning):
        assert s.only() is None
    with pytest.raises(SetTooLargeError):
        _ = s.size
    assert 1000 < len(calls) < 2100


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")
@pytest.mark.parametrize("name", ["fisher", "median"])
def test_a_contradiction_empties_a_long_batch_too(name):
    whole = simulated([60] * 2, np.arange(250) % 2, calibration="full").set(name)
    s = whole.where(Known({0: 0}), Known({0: 1}))
    assert s.size == 0
    assert not s.item_sets().any()
