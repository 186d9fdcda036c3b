"""Combiners that compare with alpha, against the paper in fractions."""

import math
from dataclasses import replace
from fractions import Fraction
from itertools import combinations, permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from .. import reference
from ..cases import STEP_NAMES, Case, simulated, small_cases, step_combiner


def members(s):
    return set(map(tuple, s.vectors().tolist()))


@pytest.mark.parametrize("name", STEP_NAMES)
@pytest.mark.parametrize("calibration", ["class", "full"])
@given(case=small_cases(), share=st.sampled_from([0.5, 0.3, 0.7]))
def test_set_equals_brute_force(name, calibration, case, share):
    case.calibration = calibration
    s = case.set(step_combiner(name, share))
    exact = reference.batch_pvalues(name, case, Fraction(str(share)))
    expected = {y for y, value in exact.items() if value.exceeds(case.exact_alpha)}
    for y, value in exact.items():
        assert (y in s) == (y in expected) == (s.pvalue(y) > case.alpha)
        assert s.pvalue(y) == pytest.approx(float(value), rel=1e-12)
    assert members(s) == expected
    assert s.size == len(expected)
    assert s.is_empty == (not expected)
    assert s.item_sets().tolist() == [
        [any(y[i] == k for y in expected) for k in range(case.K)] for i in range(case.m)
    ]
    p = reference.item_pvalues(case)

    def key(y):
        return exact[tuple(y)].capped(), math.prod(p[i][k] for i, k in enumerate(y))

    best_first = sorted(map(key, expected), reverse=True)
    for n in (1, 3, 100):
        assert list(map(key, s.top(n).tolist())) == best_first[:n]


def case_with_ranks(sizes, ranks, **options):
    """A case whose item i has p-value `ranks[i][k] / (sizes[k] + 1)` for class k."""
    y_cal = np.repeat(np.arange(len(sizes)), sizes)
    own = np.concatenate([np.arange(1, n + 1) for n in sizes])
    proba_cal = np.eye(len(sizes))[y_cal] * own[:, None] / 1000
    return Case(proba_cal, y_cal, (np.array(ranks) - 0.5) / 1000, **options)


@pytest.mark.parametrize(
    ("name", "size", "ranks", "alpha"),
    [
        ("bonferroni", 9, [1, 9, 9], 0.3),  # In floats, 3 * 0.1 > 0.3.
        ("simes", 9, [1, 9, 9], 0.3),
        ("simes", 9, [2, 2, 9], 0.3),
        ("storey", 9, [1, 9, 9], 0.6),
        ("median", 9, [1, 8, 9], 0.9999999999999999),
        ("median", 19, [3, 10, 19], 0.6),
    ],
)
def test_the_boundary_is_decided_exactly(name, size, ranks, alpha):
    case = case_with_ranks([size], [[rank] for rank in ranks])
    value = reference.batch_pvalues(name, case)[0, 0, 0]
    for level in (math.nextafter(alpha, 0), alpha):
        s = case.set(step_combiner(name), alpha=level)
        assert ([0, 0, 0] in s) == value.exceeds(Fraction(str(level)))
        assert ([0, 0, 0] in s) == (s.pvalue([0, 0, 0]) > level)


def test_storey_boundary_with_unequal_rounding():
    # The cuts are 2/5 and 1/2, and kappa of (1, 1) is 12/5.
    case = case_with_ranks([4, 19], [[1, 1], [1, 15]])
    assert reference.batch_pvalues("storey", case)[1, 1].power == Fraction(6, 25)
    assert [1, 1] not in case.set("storey", alpha=0.24)
    assert [1, 1] in case.set("storey", alpha=math.nextafter(0.24, 0))


def test_storey_gives_equal_values_the_same_float():
    """Otherwise rounding in kappa, and not the product, would order tied vectors."""
    case = case_with_ranks([4, 19], [[1, 1], [1, 15]])
    assert case.set("storey").pvalue([1, 1]) == 0.24


@pytest.mark.parametrize("alpha", [np.float32(0.3), Fraction(3, 10), np.float64(0.3)])
def test_alpha_is_read_as_typed(alpha):
    assert [0, 0, 0] not in case_with_ranks([9], [[1], [9], [9]]).set(alpha=alpha)


def placements(n, m):
    """The ranks of m items among n rows, for each equally likely order."""
    for places in combinations(range(n + m), m):
        yield [place - before + 1 for before, place in enumerate(places)]


@pytest.mark.parametrize(
    ("sizes", "counts", "alpha", "calibration"),
    [
        ([9], [3], 0.3, "full"),
        ([9], [2], 0.4, "full"),
        ([9, 9], [2, 1], 0.3, "class"),
        ([4, 9], [1, 2], 0.6, "class"),
    ],
)
def test_exact_coverage_theorem(sizes, counts, alpha, calibration):
    y, hits = np.repeat(np.arange(len(sizes)), counts), []
    for parts in product(*map(placements, sizes, counts)):
        ranks = [[rank] * len(sizes) for part in parts for rank in part]
        hits.append(
            y in case_with_ranks(sizes, ranks, calibration=calibration).set(alpha=alpha)
        )
    assert Fraction(sum(hits), len(hits)) == 1 - Fraction(str(alpha))


@given(case=small_cases(max_items=5))
def test_simes_lies_inside_bonferroni(case):
    assert members(case.set("simes")) <= members(case.set("bonferroni"))


@pytest.mark.parametrize("name", [*STEP_NAMES, "fisher", "lrt"])
@given(case=small_cases())
def test_sets_shrink_as_alpha_grows(name, case):
    assert members(case.set(name, alpha=case.alpha + 0.1)) <= members(case.set(name))


@pytest.mark.parametrize("name", [*STEP_NAMES, "fisher", "lrt"])
@given(case=small_cases(), random=st.randoms())
def test_reordering_items_changes_nothing_else(name, case, random):
    order = random.sample(range(case.m), case.m)
    moved = replace(case, proba_new=case.proba_new[order]).set(name)
    assert members(moved) == {tuple(y[i] for i in order) for y in members(case.set(name))}


@pytest.mark.parametrize("name", STEP_NAMES)
@pytest.mark.parametrize("score", ["lac", "aps"])
def test_renaming_classes_changes_nothing_else(name, score):
    case = simulated([20, 33, 48], [0, 1, 2, 2], signal=2, grid=256, alpha=0.3)
    original = members(case.set(step_combiner(name), conformity_score=score))
    assert 0 < len(original) < 3**4
    for new_of in map(np.array, permutations(range(3))):
        old_of = new_of.argsort()
        renamed = Case(
            case.proba_cal[:, old_of], new_of[case.y_cal], case.proba_new[:, old_of], 0.3
        )
        found = members(renamed.set(step_combiner(name), conformity_score=score))
        assert found == {tuple(new_of[list(y)]) for y in original}


def test_a_storey_tie_keeps_the_vector_if_exact_powers_would_be_too_slow(monkeypatch):
    monkeypatch.setattr("skbatchcp.combiners._storey._MAX_EXACT_POWER", 1)
    assert [1, 1] in case_with_ranks([4, 19], [[1, 1], [1, 15]]).set("storey", alpha=0.24)
