"""The screens of cost sums may keep too much, and never drop or admit wrongly."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skbatchcp._utils.work import Budget
from skbatchcp._vector_tests import cost_sums
from skbatchcp._vector_tests.base import Pruning
from skbatchcp._vector_tests.filtered import VectorList, distinct_sorted
from skbatchcp._vector_tests.nulls import cost_null
from skbatchcp._vector_tests.nulls.cost_null import rows_per_pool

from .. import reference
from ..cases import simulated, small_cases


@pytest.mark.parametrize("name", ["lrt", "logloss"])
@given(case=small_cases(max_items=5, classes=(2, 3, 4), calibrations=["class"]))
def test_screens_agree_with_counting_the_draws(name, case):
    check_screens(case, case.set(name, n_permutations=39)._test)


@pytest.mark.parametrize("per_block", [1, 2])
@given(case=small_cases(max_items=4, classes=(3, 6), calibrations=["class"]))
def test_screens_in_blocks_agree_too(per_block, case):
    whole = case.set("lrt", n_permutations=39).vectors().tolist()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cost_null, "_MAX_TABLE_CELLS", per_block * 39 * rows_per_pool(case.m))
        patch.setattr(cost_sums, "_FEW_CLASSES", 0)
        s = case.set("lrt", n_permutations=39)
        assert s._test.pruning is Pruning.BY_CLASS and not s._test.null.has_one_stack
        check_screens(case, s._test)
        assert s.vectors().tolist() == whole


def check_screens(case, test):
    budget = Budget.unlimited()
    vectors = np.array(reference.all_vectors(case))
    pvalues = test.pvalues(vectors, budget)
    is_member = pvalues > case.alpha
    assert test.viable(budget)[test.items, vectors[is_member]].all()
    assert [test.passes(y[None], budget)[0] for y in vectors[:100]] == list(is_member[:100])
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
