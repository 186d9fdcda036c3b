"""The screens of cost sums may keep too much, and never drop or admit wrongly."""

from contextlib import contextmanager, suppress
from itertools import count

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skbatchcp._search import walk
from skbatchcp._utils import work
from skbatchcp._utils.work import Budget
from skbatchcp._vector_tests import cost_bounds, cost_sums
from skbatchcp._vector_tests.base import Pruning
from skbatchcp._vector_tests.nulls import cost_null
from skbatchcp._vector_tests.nulls.cost_null import rows_per_pool
from skbatchcp._vector_tests.restriction import VectorList, distinct_sorted
from skbatchcp.constraints import Allowed

from .. import reference
from ..cases import pooled_cases, simulated, small_cases
from ..reference_nulls import SUMS_OF_COSTS, B, batch_score_pvalues


@contextmanager
def every_bound_in_use(case, way):
    """Make a small case take the paths that only large ones take."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(work, "CALL", 0)
        patch.setattr(cost_sums, "_ITEMS_PER_POOL", 0 if way == "by allocation" else 99)
        if way in ("many pools", "little memory"):
            patch.setattr(cost_bounds, "_MANY_POOLS", 0)
            patch.setattr(cost_sums, "_MANY_CHOICES", 0)
        if way == "little memory":
            patch.setattr(cost_null, "_MAX_TABLE_BYTES", 8 * B * rows_per_pool(case.m))
            patch.setattr(cost_bounds, "_BLOCK_CELLS", 0)
            patch.setattr(cost_bounds, "_MAX_KEPT_CELLS", 0)
            patch.setattr(walk, "_DRAWS_AT_ONCE", 3 * B)
        yield


WAYS = ["few pools", "many pools", "little memory", "by allocation"]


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
        assert s._test.pruning is Pruning.BY_POOL
        check_screens(case, s)


def test_an_interrupt_leaves_the_set_usable(monkeypatch):
    case = simulated([40] * 20, range(5), signal=3)
    expected, spend = case.set("lrt").vectors().tolist(), Budget.spend
    for n_calls in count():  # Interrupt at each step in turn, until none is left.
        s, calls = case.set("lrt"), count()

        def interrupted(budget, steps, calls=calls, n_calls=n_calls):
            if next(calls) == n_calls:
                raise KeyboardInterrupt
            spend(budget, steps)

        with monkeypatch.context() as patch, suppress(KeyboardInterrupt):
            patch.setattr(Budget, "spend", interrupted)
            s.vectors()
            break
        assert s.vectors().tolist() == expected
    assert n_calls > 10


def test_a_constraint_prunes_the_search():
    def steps(batch_set):
        budget = Budget.full()
        walk.count_members(batch_set._test, budget)
        return work.FULL_STEPS - budget.steps

    s = simulated([60] * 26, range(6), signal=2).set("lrt")
    assert steps(s.where(Allowed([range(6)] * 6))) < steps(s) / 5


def check_screens(case, s):
    test = s._test
    budget = Budget.unlimited()
    vectors = np.array(reference.all_vectors(case))
    pvalues = test.pvalues(vectors, budget)
    is_member = pvalues > case.alpha
    assert test.viable(budget)[test.items, vectors[is_member]].all()
    assert [test.passes(y[None], budget)[0] for y in vectors[:100]] == list(is_member[:100])
    assert sorted(s.vectors().tolist()) == vectors[is_member].tolist()
    in_use = np.zeros((case.m, case.K), dtype=bool)
    in_use[test.items, vectors[is_member]] = True
    assert s.item_sets().tolist() == in_use.tolist()
    for depth in range(1, case.m):
        bounds = test.bounds(vectors[is_member], test.items < depth, budget)
        assert (bounds >= pvalues[is_member]).all()


def test_the_screen_leaves_little_of_a_clear_batch():
    test = simulated([100] * 10, range(5), signal=6).set("lrt")._test
    assert test.viable(Budget.unlimited()).sum() < 15


@given(st.integers(0, 2**32), st.sampled_from([2, 10, 300]))
def test_a_list_gives_its_vectors_within_a_mask(seed, n_symbols):
    rng = np.random.default_rng(seed)
    symbols = rng.integers(n_symbols, size=(rng.choice([1, 50, 3000]), rng.integers(1, 12)))
    columns = rng.permutation(n_symbols + 1)[:n_symbols]
    vectors, budget = columns[symbols], Budget.unlimited()
    allowed = rng.random((symbols.shape[1], n_symbols + 1)) < rng.choice([0.4, 0.9])
    listed = VectorList(distinct_sorted(symbols, n_symbols), columns, n_symbols + 1)
    expected = {tuple(y) for y in vectors.tolist() if allowed[range(len(y)), y].all()}
    assert sorted(map(tuple, listed.within(allowed, budget, None).tolist())) == sorted(
        expected
    )
    assert listed.contains(vectors, budget).all()


def test_tables_that_are_too_large_to_keep_count_as_work(monkeypatch):
    case = simulated([20] * 30, [0, 1, 2, 3] * 3, signal=1)
    monkeypatch.setattr(cost_null, "_MAX_TABLE_BYTES", 8 * 999 * rows_per_pool(case.m))
    test, sizes = case.set("lrt", n_permutations=999)._test, []
    single_tables = test.null.single_tables

    def counting(*arguments):
        tables, places = single_tables(*arguments)
        sizes.append(tables.size)
        return tables, places

    test.viable(Budget.full())
    monkeypatch.setattr(test.null, "single_tables", counting)
    budget = Budget.full()
    test.bounds(test.best[None], test.items < 11, budget)
    assert 0 < sum(sizes) <= Budget.full().steps - budget.steps
