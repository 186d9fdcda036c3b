from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from scipy.stats import chisquare

from skbatchcp import BatchConformalClassifier, conformal_pvalues
from skbatchcp._calibration.pvalues import Calibration, ScoredRows

from .. import reference
from ..cases import small_cases


def margin(row):
    return [Fraction(max(row)) - Fraction(p) for p in row]


@pytest.mark.parametrize(
    ("score", "plain"),
    [
        ("lac", reference.lac),
        ("aps", reference.aps),
        (lambda p: p.max(1)[:, None] - p, margin),
    ],
)
@given(case=small_cases())
def test_pvalues_equal_the_definition(case, score, plain):
    # Rows of 64ths that sum to 1, so that floats and fractions hold the same numbers.
    rng = np.random.default_rng(0)
    case.proba_cal = rng.multinomial(64, case.proba_cal) / 64
    case.proba_new = rng.multinomial(64, case.proba_new) / 64
    found = conformal_pvalues(
        *case.arrays,
        classes=range(case.K),
        calibration=case.calibration,
        conformity_score=score,
    )
    assert found.tolist() == np.array(reference.item_pvalues(case, plain), float).tolist()


@pytest.mark.parametrize("score", ["lac", "aps"])
def test_tiny_probabilities_are_told_apart(score):
    proba_cal = [[p, 1, p / 10] for p in (1e-20, 1e-30, 1e-40)]
    new = [[p, 1, p / 10] for p in (1e-25, 1e-50)]
    found = conformal_pvalues(
        proba_cal, [0] * 3, new, classes=[0, 1, 2], conformity_score=score
    )
    assert found[:, 0].tolist() == [0.75, 0.25]
    assert (found[:, 1:] == 1).all()


def test_large_inputs_match_a_direct_count():
    rng = np.random.default_rng(0)
    proba, y = rng.random((30_000, 2)).round(4), rng.integers(2, size=30_000)
    new = rng.random((40_000, 2)).round(4)
    found = conformal_pvalues(proba, y, new)
    for item in range(0, 40_000, 999):
        for k in range(2):
            own = proba[y == k, k]
            assert found[item, k] == (1 + (own <= new[item, k]).sum()) / (len(own) + 1)


@pytest.mark.parametrize("pool", [None, [1, 3]])
def test_small_batches_get_the_same_pvalues_from_the_table(pool):
    rng = np.random.default_rng(0)
    proba, y = rng.random((200, 4)).round(1), rng.integers(4, size=200)
    model = BatchConformalClassifier("precomputed", pool=pool).fit(proba[:140], y[:140])
    by_fives = [model.predict_pvalues(batch) for batch in np.split(proba[140:], 12)]
    assert np.vstack(by_fives).tolist() == model.predict_pvalues(proba[140:]).tolist()


def test_broken_ties_give_uniform_ranks():
    rows, batch = ScoredRows(np.full((4, 2), 0.5)), ScoredRows(np.full((2, 2), 0.5))
    ranks = [
        Calibration(rows, np.zeros(4, int), "class", np.arange(2), seed).untied_ranks(
            batch
        )[1, 0]
        for seed in range(1000)
    ]
    assert chisquare(np.bincount(ranks, minlength=6)[1:]).pvalue > 1e-4
