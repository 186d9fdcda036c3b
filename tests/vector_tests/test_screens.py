"""The screens of cost sums may keep too much, and never drop or admit wrongly."""

from contextlib import contextmanager, suppress
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skbatchcp._search import queries, walk
from skbatchcp._utils.work import Budget, unlimited
from skbatchcp._vector_tests import cost_bounds
from skbatchcp._vector_tests.nulls import cost_null
from skbatchcp._vector_tests.restriction import VectorList, distinct_sorted
from skbatchcp.constraints import Allowed

from .. import reference
from ..cases import pooled_cases, simulated, small_cases
from ..reference_nulls import SUMS_OF_COSTS, B, batch_score_pvalues


@contextmanager
def every_bound_in_use(case, way):
    """Make a small case take the paths that only large ones take."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(walk, "_LITTLE_WORK", 0)
        patch.setattr(cost_bounds, "_FIRST_COUNT_BITS", 0)
        if way != "few pools":
            patch.setattr(cost_bounds, "_MANY_POOLS", 0)
            patch.setattr(walk, "_MANY_CHOICES", 0)
        if way == "little memory":
            patch.setattr(cost_null, "_MAX_STACK_BYTES", 8 * B * case.m)
            patch.setattr(cost_bounds, "_SCREEN_CELLS", 0)
            patch.setattr(cost_bounds, "_MAX_KEPT_CELLS", 0)
        yield


WAYS = ["few pools", "many pools", "little memory"]


@st.composite
def awkward_cases(draw, **options):
    """Ties, zeros and tiny classes; at times pools, float32, or one repeated item."""
    case = draw(small_cases(calibrations=["class"], **options) | pooled_cases(**options))
    if draw(st.booleans()):
        case.proba_new[1:3] = case.proba_new[0]
    if draw(st.booleans()):
        case.proba_cal = case.proba_cal.astype(np.float32)
        case.proba_new = case.proba_new.astype(np.float32)
    return case


@pytest.mark.parametrize("name", SUMS_OF_COSTS)
@given(case=awkward_cases(max_items=3, classes=(2, 3, 4)))
def test_the_search_finds_the_members_of_the_literal_algorithm(name, case):
    pvalues = batch_score_pvalues(case, SUMS_OF_COSTS[name])
    expected = [y for y, pvalue in pvalues.items() if pvalue > case.exact_alpha]
    for way in WAYS:
        with every_bound_in_use(case, way):
            found = case.set(name, n_permutations=B).vectors().tolist()
        assert sorted(map(tuple, found)) == expected, way


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", SUMS_OF_COSTS)
@given(case=awkward_cases(max_items=5, classes=(2, 4, 6)))
def test_screens_agree_with_counting_the_draws(name, way, case):
    with every_bound_in_use(case, way):
        check_screens(case, case.set(name, n_permutations=B))


@pytest.mark.parametrize("name", SUMS_OF_COSTS)
@pytest.mark.parametrize("n_items", [1, 2, 3])
def test_screens_over_many_classes_agree_too(name, n_items):
    sizes = [0, 1, 3, *[12, 30] * 13]
    for seed in range(3):
        case = simulated(sizes, [5, 5, 20][:n_items], signal=3.5, rng=seed, alpha=0.3)
        s = case.set(name, n_permutations=99)
        check_screens(case, s)


def test_an_interrupt_leaves_the_set_usable(monkeypatch):
    case = simulated([40] * 20, range(5), signal=3)
    expected, spend = case.set("lrt").vectors().tolist(), Budget.spend
    for n_calls in count():  # Interrupt at each step in turn, until none is left.
        s, calls = case.set("lrt"), count()

        def interrupted(budget, *work, calls=calls, n_calls=n_calls):
            if next(calls) == n_calls:
                raise KeyboardInterrupt
            spend(budget, *work)

        with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
            patch.setattr(Budget, "spend", interrupted)
            s.vectors()
            break
        assert s.vectors().tolist() == expected
    assert n_calls > 10


def test_a_constraint_prunes_the_search():
    def steps(batch_set):
        budget = Budget()
        queries.sizes(batch_set._test, budget)
        return budget.spent

    s = simulated([60] * 26, range(6), signal=2).set("lrt")
    assert steps(s.where(Allowed([range(6)] * 6))) < steps(s) / 5


def check_screens(case, s):
    test = s._test
    budget = unlimited()
    vectors = np.array(reference.all_vectors(case))
    pvalues = test.pvalues(vectors, budget)
    is_member = pvalues > case.alpha
    assert test.viable(budget)[0, test.items, vectors[is_member]].all()
    assert [test.passes(y[None], budget)[0] for y in vectors[:100]] == list(is_member[:100])
    assert sorted(s.vectors().tolist()) == vectors[is_member].tolist()
    in_use = np.zeros((case.m, case.K), dtype=bool)
    in_use[test.items, vectors[is_member]] = True
    assert s.item_sets().tolist() == in_use.tolist()


def test_the_screen_leaves_little_of_a_clear_batch():
    test = simulated([100] * 10, range(5), signal=6).set("lrt")._test
    assert test.viable(unlimited()).sum() < 15


@given(st.integers(0, 2**32), st.sampled_from([2, 10, 300]))
def test_a_list_knows_its_prefixes(seed, n_symbols):
    rng = np.random.default_rng(seed)
    symbols = rng.integers(n_symbols, size=(rng.choice([1, 50, 3000]), rng.integers(1, 12)))
    columns = rng.permutation(n_symbols + 1)[:n_symbols]
    listed = VectorList(distinct_sorted(symbols, n_symbols), columns, n_symbols + 1)
    vectors = columns[symbols]
    others = np.where(rng.random(vectors.shape) < 0.2, rng.integers(n_symbols + 1), vectors)
    for n in range(1, vectors.shape[1] + 1):
        known = set(map(tuple, vectors[:, :n].tolist()))
        expected = [tuple(y[:n]) in known for y in others.tolist()]
        assert listed.has_prefix(others, n).tolist() == expected


def test_tables_that_are_too_large_to_keep_count_as_work(monkeypatch):
    def spent():
        budget = Budget()
        queries.sizes(simulated([20] * 30, [0, 1, 2], signal=2).set("lrt")._test, budget)
        return budget.spent

    with_room = spent()
    monkeypatch.setattr(cost_null, "_MAX_STACK_BYTES", 1e5)
    assert spent() > 1.1 * with_room
