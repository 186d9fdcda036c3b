"""Permutation tests against the paper's algorithms, handed the same draws."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given

from skbatchcp._vector_tests.nulls import draws as rank_draws
from skbatchcp._vector_tests.nulls import draws as subset_draws
from skbatchcp._vector_tests.nulls.draws import SubsetDraws
from skbatchcp.combiners import Fisher, LogLoss

from .. import reference
from ..cases import EarlyItemsMatter, simulated, small_cases
from ..reference_nulls import STATISTICS, B, null_statistics, threshold


@pytest.mark.parametrize("name", STATISTICS)
@given(case=small_cases(max_items=3))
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


def literal_pvalue(case, y, score, slot_key, shuffled=False):
    """The paper's second algorithm: pool the rows, draw a batch, score it afresh."""
    by_class, n = case.calibration == "class", len(case.y_cal)
    sizes = reference.pool_sizes(case)
    draws = SubsetDraws(np.array(sizes if by_class else sizes[:1]), case.m, B, 0)
    draw = draws.shuffled_positions if shuffled else draws.positions
    rows = list(zip([*case.proba_cal, *case.proba_new], [*case.y_cal, *y], strict=True))
    batches = [[None] * case.m for _ in range(B)]
    for pool in {k * by_class for k in y}:
        inside = [at for at, (_, k) in enumerate(rows) if k * by_class == pool]
        slots = sorted((at for at in inside if at >= n), key=lambda at: slot_key(rows[at]))
        members = [at for at in inside if at < n] + slots
        for batch, positions in zip(batches, draw(0, pool, len(slots)).T, strict=True):
            for slot, position in zip(slots, positions, strict=True):
                batch[slot - n] = rows[members[position]]
    observed = score(rows[n:])
    return (1 + sum(score(batch) >= observed for batch in batches)) / (B + 1)


def likelihood_ratio(rows):
    return math.prod(Fraction(max(p)) / Fraction(max(p[k], 1e-300)) for p, k in rows)


def inverse_likelihood(rows):
    return math.prod(1 / Fraction(max(p[k], 1e-300)) for p, k in rows)


@pytest.mark.parametrize(
    ("name", "score"), [("lrt", likelihood_ratio), ("logloss", inverse_likelihood)]
)
@given(case=small_cases(max_items=3))
def test_sums_of_costs_equal_the_literal_algorithm(name, score, case):
    s = case.set(name, n_permutations=B)
    for y in reference.all_vectors(case):
        expected = literal_pvalue(case, y, score, lambda row: score([row]))
        assert s.pvalue(y) == pytest.approx(expected)


@given(case=small_cases(max_items=3))
def test_users_scores_equal_the_literal_algorithm(case):
    def score(rows):
        return sum((1 - Fraction(p[k])) / 2**i for i, (p, k) in enumerate(rows))

    s = case.set(EarlyItemsMatter(), n_permutations=B)
    for y in reference.all_vectors(case):
        expected = literal_pvalue(
            case, y, score, lambda row: -row[0][row[1]], shuffled=True
        )
        assert s.pvalue(y) == pytest.approx(expected)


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
