"""Each decoder against scoring every valid code."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import spearmanr

from skbatchcp._codes.calibration import Codebook
from skbatchcp._codes.checked import likeliest_vectors
from skbatchcp._codes.decoded import relative_to_best
from skbatchcp._utils.workers import Workers
from skbatchcp.constraints import Allowed, Known, OneOf, Satisfies

from ..cases import probabilities

SEEDS = st.integers(0, 2**32)


def is_even(y):
    return y.sum() % 2 == 0


def noisy(truths, n_classes, signal, rng):
    return probabilities(truths.ravel(), n_classes, signal, rng).reshape(*truths.shape, -1)


def decode(proba, constraints, n_jobs=None):
    n_codes, length, n_classes = proba.shape
    bag = Codebook(np.arange(n_classes), tuple(constraints)).decode(
        proba.reshape(-1, n_classes), np.full(n_codes, length), Workers(n_jobs)
    )
    return bag.columns.reshape(n_codes, length), bag.confidences


def by_scoring_all(proba, weight_of):
    valid = np.array([code for code, weight in weight_of.items() if weight > 0])
    if not len(valid):
        return [-1] * len(proba), -np.inf
    logs = np.log(proba.clip(1e-30))[np.arange(len(proba)), valid].sum(axis=1)
    scores = logs + np.log([weight_of[tuple(code)] for code in valid])
    rivals = np.delete(scores, scores.argmax())
    confidence = scores.max() - logsumexp(rivals) if len(rivals) else np.inf
    return valid[scores.argmax()].tolist(), confidence


def assert_agrees(proba, constraints, weight_of):
    for one, reading, confidence in zip(proba, *decode(proba, constraints), strict=True):
        expected, expected_confidence = by_scoring_all(one, weight_of)
        assert reading.tolist() == expected
        assert confidence == pytest.approx(expected_confidence, abs=1e-9)


@pytest.mark.parametrize("n_lists", [0, 1, 2])
@pytest.mark.parametrize("has_check", [False, True])
@given(seed=SEEDS, has_mask=st.booleans())
def test_every_mix_of_constraints_agrees_with_scoring_every_code(
    n_lists, has_check, seed, has_mask
):
    rng = np.random.default_rng(seed)
    vectors = list(product(range(4), repeat=3))
    weight_of = dict.fromkeys(vectors, 1.0)
    constraints = []
    for _ in range(n_lists):
        listed = rng.integers(64, size=rng.integers(1, 90))  # With duplicates.
        weights = np.append(1, rng.choice([0, 1, 5, 900], len(listed) - 1))
        constraints.append(OneOf([vectors[at] for at in listed] + [(1, 2)], [*weights, 3]))
        for vector, weight in zip(vectors, np.bincount(listed, weights, 64), strict=True):
            weight_of[vector] *= weight
    if has_mask:
        constraints += [Allowed([[0, 2, 3], None, "13"]), Known({1: 2})]
    if has_check:
        constraints.append(Satisfies(is_even))
    for y in vectors:
        weight_of[y] *= not has_mask or (y[0] != 1 and y[1] == 2 and y[2] in (1, 3))
        weight_of[y] *= not has_check or sum(y) % 2 == 0
    proba = noisy(rng.integers(4, size=(5, 3)), 4, rng.choice([0, 3, 30]), rng)
    assert_agrees(proba, constraints, weight_of)


def test_on_a_long_sparse_list_the_beam_finds_the_best_codes():
    """A narrow beam alone loses many of these, as it does with real words."""
    rng = np.random.default_rng(0)
    valid = np.unique(rng.integers(20, size=(4000, 7)), axis=0)
    proba = noisy(rng.choice(valid, 150), 20, 2, rng)
    readings, confidences = decode(proba, [OneOf(valid)])
    weight_of = dict.fromkeys(map(tuple, valid), 1)
    expected, exact = zip(*(by_scoring_all(one, weight_of) for one in proba), strict=True)
    is_best = (readings == expected).all(axis=1)
    assert is_best.mean() > 0.98
    # A beam leaves out the mass of weak rivals, so it can only raise a confidence.
    # Selection compares confidences with each other, so their order is what counts.
    assert (confidences >= np.array(exact) - 1e-9)[is_best].all()
    assert spearmanr(confidences, exact).statistic > 0.98


@given(SEEDS, st.integers(1, 40))
def test_the_likeliest_vectors_come_in_order_with_the_mass_of_the_rest(seed, n_vectors):
    rng = np.random.default_rng(seed)
    ratios = relative_to_best(noisy(rng.integers(5, size=(1, 4)), 5, 2, rng))
    (vectors,), (masses,), (untried,) = likeliest_vectors(ratios, n_vectors)
    every = np.sort([np.prod(values) for values in product(*ratios[0])])[::-1]
    assert masses == pytest.approx(every[:n_vectors])
    assert masses == pytest.approx(ratios[0][np.arange(4), vectors].prod(axis=1))
    assert untried == pytest.approx(every[n_vectors:].sum())


def test_a_check_that_few_vectors_pass_gets_more_tries_and_no_more_confidence():
    proba = noisy(np.array([[0, 0, 0]]), 10, 5, np.random.default_rng(0))
    rare = {(7, 7, 7): 1, (9, 9, 9): 1}
    (reading,), (confidence,) = decode(proba, [Satisfies(lambda y: tuple(y) in rare)])
    expected, exact = by_scoring_all(proba[0], rare)
    assert reading.tolist() == expected
    assert confidence <= exact + 1e-9


@pytest.mark.parametrize("kind", ["free", "list", "check"])
def test_a_code_is_decoded_alike_in_any_bag_order_and_worker(kind, monkeypatch):
    rng = np.random.default_rng(0)
    valid = rng.integers(10, size=(3000, 9))
    where = {"list": [OneOf(valid, rng.random(3000))], "check": [Satisfies(is_even)]}
    constraints = where.get(kind, [])
    proba = noisy(rng.choice(valid, 240), 10, 2, rng)
    readings, confidences = decode(proba, constraints)
    monkeypatch.setattr("skbatchcp._codes.decoders._CODES_PER_TASK", 50)
    for codes, n_jobs in ([[7], None], [[3, 3, 9], None], [rng.permutation(240), 2]):
        again = decode(proba[codes], constraints, n_jobs)
        assert (again[0] == readings[codes]).all()
        assert (again[1] == confidences[codes]).all()


def test_long_codes_and_zero_probabilities_stay_finite():
    proba = np.zeros((2, 3000, 4))
    proba[1, :, 2] = 1
    readings, confidences = decode(proba, [])
    assert (readings[1] == 2).all()
    assert -np.inf < confidences[0] < 0 < confidences[1]
