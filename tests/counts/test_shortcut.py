from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given

from skbatchcp._vector_tests import permutation

from .. import reference
from ..cases import MONOTONE, STEP_NAMES, as_pairs, simulated, small_cases, step_combiner
from ..reference_nulls import STATISTICS, B, null_statistics, threshold


@pytest.mark.parametrize("name", STEP_NAMES)
@given(case=small_cases(max_items=25, classes=(2, 3, 5)))
def test_equals_the_full_scan(name, case):
    def passes(q, k, v):
        return reference.combined(name, q, None, case).exceeds(case.exact_alpha)

    expected = reference.shortcut(reference.item_pvalues(case), passes)
    assert as_pairs(case.bounds(combiner=step_combiner(name))) == expected


@pytest.mark.parametrize("name", ["fisher", "simes", "median", "storey"])
@given(case=small_cases(max_items=7))
def test_general_form_equals_the_full_scan(name, case):
    combiner, statistic = STATISTICS[name]
    null_of = null_statistics(statistic, case)
    vectors = list(combinations_with_replacement(range(case.K), case.m))

    def passes(q, k, v):
        least = min(threshold(null_of(z), case) for z in vectors if z.count(k) == v)
        return statistic(q, None, case) >= least

    expected = reference.shortcut(reference.item_pvalues(case), passes)
    assert as_pairs(case.bounds(combiner=combiner, n_permutations=B)) == expected


@pytest.mark.parametrize("name", MONOTONE)
@given(case=small_cases(max_items=6, classes=(2, 3, 4)))
def test_contains_the_exact_bounds(name, case):
    s = case.set(MONOTONE[name], n_permutations=39)
    short, exact = s.count_bounds(), s.count_bounds("exact")
    assert short.method == "shortcut"
    if not exact.is_empty:
        assert not short.is_empty
        assert (short.lower <= exact.lower).all()
        assert (exact.upper <= short.upper).all()


@pytest.mark.parametrize("name", ["bonferroni", "simes", "storey", "median", "fisher"])
@given(case=small_cases(max_items=9, classes=(2,)))
def test_is_exact_for_two_classes(name, case):
    if name == "storey":  # Exact only if both classes round lambda alike.
        case.calibration = "full"
    s = case.set(name, n_permutations=39)
    assert as_pairs(s.count_bounds("shortcut")) == as_pairs(s.count_bounds("exact"))


def test_the_floor_stands_in_for_too_many_allocations(monkeypatch):
    case = simulated([20, 200, 60], np.arange(40) % 3, signal=4)
    refined = case.bounds(combiner="fisher")
    monkeypatch.setattr(permutation, "MAX_ALLOCATIONS_PER_COUNT", 0)
    floor = case.bounds(combiner="fisher")
    assert (floor.lower <= refined.lower).all()
    assert (refined.upper <= floor.upper).all()
    assert as_pairs(floor) != as_pairs(refined)
