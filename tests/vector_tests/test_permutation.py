"""Permutation tests against the paper's algorithms, handed the same draws."""

import numpy as np
import pytest
from hypothesis import given

from skbatchcp._vector_tests.nulls import draws as rank_draws
from skbatchcp._vector_tests.nulls import draws as subset_draws
from skbatchcp.combiners import Fisher, LogLoss

from .. import reference
from ..cases import EarlyItemsMatter, pooled_cases, simulated, small_cases
from ..reference_nulls import (
    STATISTICS,
    SUMS_OF_COSTS,
    B,
    batch_score_pvalues,
    null_statistics,
    threshold,
    users_score_pvalues,
)


@pytest.mark.parametrize("name", STATISTICS)
@given(case=small_cases(max_items=3) | pooled_cases(classes=(3, 4)))
def test_combiners_equal_the_literal_algorithm(name, case):
    combiner, statistic = STATISTICS[name]
    s, p = case.set(combiner, n_permutations=B), reference.item_pvalues(case)
    null_of, expected = null_statistics(statistic, case), set()
    for y in reference.all_vectors(case):
        observed = statistic([p[i][k] for i, k in enumerate(y)], y, case)
        null = null_of(tuple(sorted(y)))
        assert s.pvalue(y) == pytest.approx(
            (1 + sum(x <= observed for x in null)) / (B + 1)
        )
        if observed >= threshold(null, case):
            expected.add(y)
    assert set(map(tuple, s.vectors().tolist())) == expected


@pytest.mark.parametrize("name", SUMS_OF_COSTS)
@given(case=small_cases(max_items=3) | pooled_cases(classes=(3, 4)))
def test_sums_of_costs_equal_the_literal_algorithm(name, case):
    s = case.set(name, n_permutations=B)
    for y, expected in batch_score_pvalues(case, SUMS_OF_COSTS[name]).items():
        assert s.pvalue(y) == pytest.approx(float(expected))


@given(case=small_cases(max_items=3) | pooled_cases(classes=(3, 4)))
def test_users_scores_equal_the_literal_algorithm(case):
    s = case.set(EarlyItemsMatter(), n_permutations=B)
    for y, expected in users_score_pvalues(case).items():
        assert s.pvalue(y) == pytest.approx(float(expected))


class PlainLogLoss(LogLoss):
    def score(self, proba, labels):
        return super().score(proba, labels)


class PlainFisher(Fisher):
    def combine(self, pvalues):
        return np.log(pvalues).sum(axis=-1)


@pytest.mark.parametrize("calibration", ["class", "full"])
@pytest.mark.parametrize(
    ("fast", "plain"), [("logloss", PlainLogLoss()), ("fisher", PlainFisher())]
)
def test_fast_paths_equal_plain_ones_over_many_blocks(fast, plain, calibration):
    y = np.arange(700) % 3
    case = simulated([30, 900, 100], y, calibration=calibration)
    assert 0.001 < case.set(fast).pvalue(y) == case.set(plain).pvalue(y) < 1


@pytest.mark.parametrize("name", ["fisher", "median", "lrt"])
def test_streamed_draws_give_the_answers_of_stored_ones(name, monkeypatch):
    y = np.arange(300) % 2
    case = simulated([40, 400], y)

    def answers():
        s = case.set(name, n_permutations=199)
        return s.pvalue(y), name == "lrt" or s.count_bounds().lower.tolist()

    stored = answers()
    monkeypatch.setattr(rank_draws, "_MAX_STORED_CELLS", 0)
    monkeypatch.setattr(subset_draws, "_MAX_KEPT_CELLS", 0)
    assert answers() == stored
