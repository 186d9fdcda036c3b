"""Every question about a set, against testing each vector with `in`."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skbatchcp._search import best_first, walk
from skbatchcp._utils import arrays
from skbatchcp._utils.work import unlimited
from skbatchcp._vector_tests import of_pvalues
from skbatchcp._vector_tests.simes import count_by_merging
from skbatchcp.constraints import Allowed, Known, Matches, OneOf, Satisfies

from .. import reference
from ..cases import EVERY_COMBINER, MONOTONE, as_pairs, pooled_cases, simulated, small_cases


def check_against_membership(case, s):
    pvalues = {y: s.pvalue(y) for y in reference.all_vectors(case)}
    expected = [y for y, p in pvalues.items() if p > case.alpha]
    listed = list(map(tuple, s.vectors().tolist()))
    assert sorted(listed) == expected == [y for y in pvalues if y in s]
    # Equal fractions may differ in their last bit, and then tie.
    assert [pvalues[y] for y in listed] == pytest.approx(
        sorted(map(pvalues.get, expected), reverse=True), rel=1e-15, abs=0
    )
    assert s.size == len(expected)
    assert s.is_empty == (not expected)
    assert s.item_sets().tolist() == [
        [any(y[i] == k for y in expected) for k in range(case.K)] for i in range(case.m)
    ]
    assert as_pairs(s.count_bounds("exact")) == reference.count_ranges(expected, case.K)
    for n in (1, 4):
        assert list(map(tuple, s.top(n).tolist())) == listed[:n]
        with pytest.MonkeyPatch.context() as patch:  # A narrow beam, which must grow.
            patch.setattr(best_first, "_FEW_CANDIDATES", 0)
            patch.setattr(best_first, "_FIRST_WIDTH", 1)
            assert [s.pvalue(y) for y in s.top(n)] == pytest.approx(
                [pvalues[y] for y in listed[:n]]
            )


@pytest.mark.sweep_except("simes", "storey", "fisher", "lrt", "user-score")
@pytest.mark.parametrize("name", EVERY_COMBINER)
@given(case=small_cases(max_items=3, classes=(2, 3, 4)))
def test_small_sets_agree_with_membership(name, case):
    check_against_membership(case, case.set(EVERY_COMBINER[name], n_permutations=39))


@pytest.mark.parametrize("name", EVERY_COMBINER)
@given(case=pooled_cases(classes=(3, 4)), seed=st.integers(0, 2**32))
@settings(max_examples=12)
def test_pooled_sets_agree_with_membership_under_each_constraint(name, case, seed):
    rng = np.random.default_rng(seed)
    constraints = [
        [],
        [Known({0: rng.integers(case.K)})],
        [Allowed([rng.permutation(case.K)[:2] for _ in range(case.m)])],
        [OneOf(rng.integers(case.K, size=(12, case.m)).tolist())],
        [Satisfies(lambda y: sum(y) % 2 == 1)],
        [Matches("[^0]*")],
    ]
    s = case.set(EVERY_COMBINER[name], n_permutations=39)
    check_against_membership(case, s.where(*constraints[rng.integers(len(constraints))]))


@pytest.mark.parametrize("name", ["lrt", "logloss"])
@pytest.mark.parametrize("where", [[], [Satisfies(lambda y: y[0] % 3 == y[2] % 3 == 2)]])
def test_a_wide_pool_is_expanded_in_full(name, where, monkeypatch):
    monkeypatch.setattr(walk, "_LITTLE_WORK", 0)
    pools = [list(range(2, 24)), [1, 24]]
    case = simulated([40, 9, *[3] * 23], [0, 5, 9], signal=1.5, pool=pools)
    s, vectors = case.set(name, n_permutations=99).where(where), reference.all_vectors(case)
    expected = np.array(vectors)[s.pvalues(vectors) > case.alpha]
    assert len(set(expected[:, 0])) > 5
    assert sorted(s.vectors().tolist()) == expected.tolist()


@pytest.mark.sweep_except(
    "sizes0-simes",
    "sizes0-storey",
    "sizes0-fisher",
    "sizes0-lrt",
    "sizes1-lrt",
    "sizes1-storey",
)
@pytest.mark.parametrize("name", EVERY_COMBINER)
@pytest.mark.parametrize("sizes", [[4, 40, 400, 30], [200, 12, 30, 60]])
def test_very_unequal_classes_in_small_chunks(name, sizes, monkeypatch):
    monkeypatch.setattr("skbatchcp._vector_tests.base.VectorTest.chunk_cells", 100)
    monkeypatch.setattr(walk, "_LITTLE_WORK", 0)

    monkeypatch.setattr(arrays, "CHUNK_CELLS", 3000)
    monkeypatch.setattr(of_pvalues, "_MANY_ITEMS", 0)
    case = simulated(sizes, [0, 1, 2, 3], signal=1.5, alpha=0.3)
    s = case.set(EVERY_COMBINER[name], n_permutations=49)
    check_against_membership(case, s)
    assert 0 < s.size < 4**4


@pytest.mark.parametrize("name", ["simes", "bonferroni", "storey"])
@given(case=small_cases(max_items=7, classes=(2, 4)))
def test_top_drops_only_children_that_cannot_rank(name, case):
    s = case.set(name)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(best_first, "_FEW_CANDIDATES", 0)
        patch.setattr(best_first, "_FIRST_WIDTH", 1)
        for n in (2, 5):
            assert s.top(n).tolist() == s.vectors()[:n].tolist()


@pytest.mark.parametrize("name", MONOTONE)
@given(case=small_cases(max_items=12))
def test_bisected_viability_equals_testing_each_label(name, case):
    test = case.set(MONOTONE[name], n_permutations=39)._test
    plain = test._passing_beside_best(test.allowed, unlimited())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(of_pvalues, "_MANY_ITEMS", 0)
        assert (test.viable(unlimited()) == plain).all()


@pytest.mark.parametrize("name", ["simes", "bonferroni"])
@given(case=small_cases(max_items=9))
def test_counting_by_merging_equals_listing(name, case):
    s = case.set(name)
    test, budget = s._test, unlimited()
    if not s.is_empty:
        merged = count_by_merging((test.levels * test.viable(budget))[0], budget)
        assert merged == len(s.vectors())


def test_sizes_beyond_64_bits_are_exact():
    s = simulated([2000] * 4, np.arange(150) % 4, signal=0.5).set("bonferroni")
    assert s.size == math.prod(s.item_sets().sum(axis=1).tolist()) > 2**64
    # Each item has two labels at the lowest level, and 5 items may take one.
    case = simulated([199] * 3, [0] * 110, signal=30)
    case.proba_new[:] = [1, 0, 0]
    assert case.set().size == sum(math.comb(110, j) * 2**j for j in range(6))


def test_only_work_limits_the_length_of_a_batch():
    """The labels of a prefix no longer fit into one integer past 60 items."""
    y = np.arange(90) % 4
    case = simulated([400] * 4, y, signal=3.6)
    case.proba_new[:] = np.eye(4)[y] + 0.3 * np.eye(4)[(y + 1) % 4]
    s = case.set("lrt", n_permutations=99)
    members = s.vectors()
    assert len(members) > 10
    near = members.repeat(20, axis=0)
    near[np.arange(len(near)), np.arange(len(near)) * 7 % 90] += 1
    listed = set(map(tuple, members.tolist()))
    assert (s.pvalues(near % 4) > 0.1).tolist() == [
        tuple(v) in listed for v in (near % 4).tolist()
    ]


@given(
    case=small_cases(max_items=6, classes=(2, 4), calibrations=["class"]) | pooled_cases()
)
def test_labels_that_are_confirmed_by_their_cost_belong_to_members(case):
    s = case.set("lrt", n_permutations=39)
    assert not (s._test.sure_labels(unlimited()) & ~s.item_sets()).any()
