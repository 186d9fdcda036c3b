"""`of`, `side` and `known`, for every method."""

import math
from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skbatchcp._counts.methods.rank import _needed_tests
from skbatchcp._counts.targets import Targets
from skbatchcp.constraints import Known

from .. import reference
from ..cases import MONOTONE, as_pairs, simulated, small_cases
from ..reference_nulls import STATISTICS, B, null_statistics, threshold
from ..tolerance import assert_covers, assert_undercovers

METHODS = ["shortcut", "exact", "rank", "betting", "auto"]
SEEDS = st.integers(0, 2**32)


def random_question(case, rng):
    of = {
        t: sorted(set(rng.choice(case.K, rng.integers(1, case.K + 1)).tolist()))
        for t in "ab"
    }
    items = np.flatnonzero(rng.random(case.m) < 0.3).tolist()
    return of, {item: int(case.proba_new[item].argmax()) for item in items}


@pytest.mark.sweep_except("simes", "storey", "fisher", "lrt")
@pytest.mark.parametrize("name", [*MONOTONE, "lrt"])
@given(case=small_cases(max_items=5, classes=(2, 3, 4)), seed=SEEDS)
def test_exact_totals_are_those_of_the_set_and_the_shortcut_holds_them(name, case, seed):
    of, known = random_question(case, np.random.default_rng(seed))
    options = {"combiner": MONOTONE.get(name, name), "n_permutations": 39}
    s = case.set(**options).where(Known(known))
    totals = [np.isin(s.vectors(), labels).sum(axis=1) for labels in of.values()]
    expected = [(t.min(), t.max()) for t in totals] if s.size else None
    assert as_pairs(case.bounds("exact", of=of, known=known, **options)) == expected
    assert as_pairs(s.count_bounds("exact", of=of)) == expected
    if s.size and name != "lrt":
        short = case.bounds(of=of, known=known, **options)
        assert as_pairs(short) == as_pairs(s.count_bounds(of=of))
        for (low, high), (least, most) in zip(as_pairs(short), expected, strict=True):
            assert low <= least
            assert most <= high


@given(case=small_cases(max_items=5, classes=(3, 4)))
def test_a_total_survives_under_any_allocation_that_has_it(case):
    statistic = STATISTICS["fisher"][1]
    null_of = null_statistics(statistic, case)
    vectors = list(combinations_with_replacement(range(case.K), case.m))
    p = [[max(row[::2]), max(row[1::2])] for row in reference.item_pvalues(case)]

    def passes(q, side, v):
        own = [z for z in vectors if sum(k % 2 == side for k in z) == v]
        return math.prod(q) >= min(threshold(null_of(z), case) for z in own)

    of = {"even": range(0, case.K, 2), "odd": range(1, case.K, 2)}
    bounds = case.bounds(combiner="fisher", n_permutations=B, of=of)
    assert as_pairs(bounds) == reference.shortcut(p, passes)


@pytest.mark.parametrize(
    ("K", "labels", "side", "upper", "lower"),
    [
        (2, [0], "upper", [0], []),
        (2, [0], "lower", [1], []),
        (2, [0], "both", [0, 1], []),
        (3, [0], "upper", [0], []),
        (3, [0], "lower", [1, 2], [0]),
        (4, [0, 1], "lower", [0, 1, 2, 3], [0, 1]),
        (3, [0, 1], "lower", [2], []),
        (3, [0, 1], "upper", [0, 1], [2]),
        (3, [0, 1, 2], "both", [], []),
    ],
)
def test_rank_bounds_test_what_they_need(K, labels, side, upper, lower):
    targets = Targets(K, np.isin(range(K), labels)[None], side)
    assert [np.flatnonzero(t).tolist() for t in _needed_tests(targets)] == [upper, lower]


def test_one_rank_test_gets_the_whole_of_alpha():
    case = simulated([300] * 3, np.repeat([0, 1, 2], [3, 150, 150]), signal=3)
    alone = case.bounds("rank", of=[0], side="upper", alpha=0.01)[0]
    assert alone == (0, case.bounds("rank", alpha=0.06)[0][1])
    chosen_later, every = case.set().count_bounds("rank", of=[0]), case.bounds("rank")
    assert chosen_later[0] == every[0]


@pytest.mark.parametrize("method", METHODS)
def test_sides_subsets_and_names(method):
    y = np.arange(9) % 3
    case = simulated([200] * 3, y, signal=5)
    case.proba_new = np.eye(3)[y]
    upper, lower = (case.bounds(method, side=s, known={0: 0}) for s in ("upper", "lower"))
    assert upper.lower.tolist() == [1, 0, 0]
    assert lower.upper.tolist() == [9, 8, 8]
    subset = case.bounds(method, of=[2, 0, 2])
    assert subset.classes.tolist() == [2, 0]
    assert subset.covers(y)
    assert not subset.covers(0 * y)
    totals = case.bounds(method, of={"low": [0, 1], 7: {1, 2}, "all": range(3)})
    assert totals.classes.tolist() == ["low", 7, "all"]
    assert totals["all"] == (9, 9)
    assert totals.covers(y)
    assert not totals.covers(0 * y + 2)
    with pytest.raises(ValueError, match="of=None"):
        subset.n_vectors()
    with pytest.raises(KeyError, match="Only what `of` names"):
        subset[1]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shift", [0, 1])
def test_with_every_item_known_the_bounds_are_the_counts(method, shift):
    case = simulated([60] * 3, np.arange(40) % 3, signal=4)
    y = (np.arange(40) + shift) % 3
    bounds = case.bounds(method, known=dict(enumerate(y)))
    assert bounds.lower.tolist() == bounds.upper.tolist() == np.bincount(y).tolist()
    assert bounds.estimate.tolist() == np.bincount(y).tolist()


@pytest.mark.parametrize("method", METHODS)
def test_empty_bounds_agree_with_what_is_known(method):
    case = simulated([200] * 3, [0] * 60, signal=7)
    bounds = case.bounds(method, known=dict.fromkeys(range(55), 1))
    assert bounds.is_empty
    assert (bounds.lower.tolist(), bounds.upper.tolist()) == ([0, 55, 0], [5, 60, 5])
    assert "A constraint may be false" in " ".join(str(bounds).split())


@pytest.mark.sweep_except("rank-options0")
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("rank", {"of": [0], "side": "upper"}),
        ("rank", {"of": [0], "side": "lower"}),
        ("rank", {}),
        ("betting", {"of": {"a": [0, 1]}}),
        ("shortcut", {"of": {"a": [0, 1]}}),
    ],
)
def test_bounds_hold_along_a_sequence_of_inspections(method, options):
    rng, y, hits = np.random.default_rng(0), np.repeat([0, 1, 2], [20, 30, 30]), []
    for seed in range(40 if method == "betting" else 120):
        case, known, holds = simulated([60] * 3, y, 2.5, rng, alpha=0.3), {}, True
        for n_more in (0, 10, 10, 25, 30):
            # Where to look next depends on the scores and on the answers so far.
            label = list(known.values()).count(0) % 3
            queue = [i for i in np.argsort(-case.proba_new[:, label]) if i not in known]
            known |= {item: y[item] for item in queue[:n_more]}
            holds &= case.bounds(method, known=known, random_state=seed, **options).covers(
                y
            )
        hits.append(holds)
    assert_covers(hits, 0.3)


def test_dropping_inspected_items_misses_where_keeping_them_does_not():
    rng, y, kept, dropped = np.random.default_rng(0), np.repeat([0, 1], [30, 270]), [], []
    options = {"of": [0], "side": "upper"}
    for _ in range(100):
        case = simulated([300] * 2, y, 2, rng)
        looked, rest = np.split(np.argsort(-case.proba_new[:, 0]), [30])
        known = {item: y[item] for item in looked}
        kept.append(case.bounds("rank", known=known, **options).covers(y))
        case.proba_new = case.proba_new[rest]
        dropped.append(case.bounds("rank", **options).covers(y[rest]))
    assert_covers(kept, 0.1)
    assert_undercovers(dropped, 0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"of": [5]}, "of has labels that the model does not know: 5"),
        ({"of": {"a": [0, 5]}}, "total 'a' in of has labels.*5"),
        ({"of": {"a": []}}, "total 'a' in of is empty"),
        ({"of": []}, "of is empty"),
        ({"of": {}}, "of is empty"),
        ({"of": "cat"}, "must be a list of labels"),
        ({"of": [[0, 1]]}, "dict of totals"),
        ({"of": {"a": 0}}, "must be a list of labels"),
        ({"of": {(0, 1): [0]}}, "Use text or a number"),
        ({"side": "left"}, "'both', 'upper', 'lower'"),
        ({"known": {2: 0}}, "out of range for a batch of 2"),
        ({"known": {-1: 0}}, "out of range"),
        ({"known": {0: 5}}, "known has labels that the model does not know: 5"),
        ({"known": [0]}, "takes a dict"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        simulated([20] * 3, [0, 1]).bounds(**options)


def test_bounds_that_cannot_sum_to_the_batch_count_as_empty():
    ends = np.array([6, 6]), np.array([8, 8])
    assert Targets(2).as_asked(ends, None, 10) is None
    assert Targets(2).as_asked(ends, None, 12) is not None
