from collections import Counter
from math import comb, perm

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2_contingency, chisquare, ks_2samp

from skbatchcp._utils.workers import Workers
from skbatchcp._vector_tests.nulls.draws import RankDraws, SubsetDraws, floyd_positions

from .. import reference
from ..tolerance import FALSE_ALARM


def both_kinds_of_draws(sizes, z, n_draws):
    rng = np.random.default_rng(0)
    ranks = RankDraws(np.array(sizes), len(z), n_draws, 0).stored(Workers())
    literal = [reference.permuted_ranks(sizes, z, rng) for _ in range(n_draws)]
    return ranks[:, z, np.arange(len(z))], np.array(literal)


@pytest.mark.parametrize(
    ("sizes", "z"), [([2, 4], [0, 0, 1]), ([3], [0, 0, 0]), ([1, 0, 5], [0, 1, 2, 2])]
)
def test_rank_draws_have_the_joint_law_of_a_permutation(sizes, z):
    ours, literal = (
        Counter(map(tuple, d.tolist())) for d in both_kinds_of_draws(sizes, z, 10_000)
    )
    assert ours.keys() == literal.keys()
    table = [[ours[outcome], literal[outcome]] for outcome in ours]
    assert chi2_contingency(table).pvalue > FALSE_ALARM


def test_rank_draws_have_that_law_in_a_large_batch():
    z = np.repeat([0, 1], [200, 100])
    ours, literal = both_kinds_of_draws([10, 400], z, 600)
    for summary in (lambda r: np.log(r).sum(axis=1), lambda r: r[:, 0], lambda r: r[:, -1]):
        assert (
            ks_2samp(summary(ours), summary(literal), method="asymp").pvalue > FALSE_ALARM
        )


@given(st.integers(0, 8), st.integers(1, 30), st.integers(0, 2**32))
def test_vectorised_floyd_equals_the_loop(n_rows, n_steps, seed):
    uniforms = np.random.default_rng(seed).random((n_steps, 20))
    expected = [reference.floyd(column, n_rows) for column in uniforms.T]
    assert floyd_positions(uniforms, n_rows).T.tolist() == expected


@pytest.mark.parametrize("count", [1, 2, 4])
def test_subsets_are_uniform_at_every_count(count):
    draws = SubsetDraws(np.array([3]), 4, 30_000, 0)
    subsets = Counter(map(frozenset, draws.positions(0, 0, count).T.tolist()))
    ordered = Counter(map(tuple, draws.shuffled_positions(0, 0, count).T.tolist()))
    assert (len(subsets), len(ordered)) == (comb(3 + count, count), perm(3 + count, count))
    assert chisquare(list(subsets.values())).pvalue > FALSE_ALARM
    assert chisquare(list(ordered.values())).pvalue > FALSE_ALARM


def test_subsets_do_not_depend_on_earlier_requests():
    first, second = (SubsetDraws(np.array([5]), 50, 20, 0) for _ in range(2))
    second.positions(0, 0, 50)
    assert (first.positions(0, 0, 2) == second.positions(0, 0, 2)).all()


def test_drawing_only_the_pools_of_one_allocation_changes_none_of_their_ranks():
    draws = RankDraws(np.array([5, 30, 8]), 4, 50, 0)
    some, every = draws.block(0, np.array([1, 0, 3])), draws.block(0)
    assert np.array_equal(some[:, [0, 2]], every[:, [0, 2]])
