import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skbatchcp import SetTooLargeError, count_bounds
from skbatchcp._counts import n_vectors

from ..cases import simulated


def bounds_with(pairs, m):
    lower, upper = np.array(pairs).T
    made = simulated([1] * len(pairs), [0]).bounds()
    return replace(made, lower=lower, upper=upper, batch_size=m)


def sum_of_multinomials(pairs, m):
    return sum(
        math.factorial(m) // math.prod(map(math.factorial, counts))
        for counts in product(*(range(low, high + 1) for low, high in pairs))
        if sum(counts) == m
    )


def test_the_papers_zip_code_bounds():
    pairs = [(1, 2), (0, 0), (0, 0), (0, 0), (1, 1), (0, 2), (0, 2), (0, 0), (0, 1), (0, 0)]
    bounds = bounds_with(pairs, 5)
    assert bounds.n_vectors() == 600
    assert sum(map(bounds.covers, product([0, 1, 4, 5, 6, 8], repeat=5))) == 600


intervals = st.tuples(st.integers(0, 30), st.integers(0, 8)).map(lambda t: (t[0], sum(t)))


@given(st.lists(intervals, min_size=1, max_size=4), st.floats(0, 1.1), st.booleans())
def test_both_algorithms_equal_the_papers_sum(pairs, share, by_residues):
    lower, upper = np.sum(pairs, axis=0)
    m = max(1, int(lower + share * (upper - lower)))
    with pytest.MonkeyPatch.context() as patch:
        if by_residues:
            bits = m * math.log2(len(pairs)) + 1
            patch.setattr(
                n_vectors,
                "count_directly",
                lambda plan: n_vectors.count_by_residues(plan, m, bits),
            )
        assert bounds_with(pairs, m).n_vectors() == sum_of_multinomials(pairs, m)


@pytest.mark.parametrize(("m", "K"), [(20_000, 2), (1000, 5)])
def test_large_counts(m, K):
    # All vectors but those that lack the first class.
    assert bounds_with([(1, m)] + [(0, m)] * (K - 1), m).n_vectors() == K**m - (K - 1) ** m


def test_hopeless_counts_are_refused_and_reports_do_not_count():
    bounds = bounds_with([(100_000, 600_000)] * 3, 1_000_000)
    with pytest.raises(SetTooLargeError, match="covers"):
        bounds.n_vectors()
    assert "600,000" in str(bounds)


def test_trivial_bounds_cover_every_vector():
    assert (
        count_bounds(np.full((30, 3), 1 / 3), [0, 1, 2] * 10, np.eye(3)).n_vectors() == 27
    )
