import pickle
import warnings

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import combine_pvalues, poisson
from sklearn.base import clone

from skbatchcp import CalibrationWarning
from skbatchcp.combiners import (
    AdaptiveSimes,
    BatchScore,
    Combiner,
    Fisher,
    MinCombiner,
    QuantileSimes,
    Simes,
    StoreySimes,
)
from skbatchcp.combiners._fisher import log_gamma_tail
from skbatchcp.combiners._table import as_object

from ..cases import EVERY_COMBINER, NearHalf, simulated, twice_the_sum

CASE = simulated([60, 60], [0, 1, 1])


@pytest.mark.parametrize("name", EVERY_COMBINER)
def test_all_clone_and_pickle(name):
    combiner = as_object(EVERY_COMBINER[name])
    for copy in (clone(combiner), pickle.loads(pickle.dumps(combiner))):
        assert repr(copy) == repr(combiner)
        assert CASE.set(copy).pvalue([0, 1, 0]) == CASE.set(combiner).pvalue([0, 1, 0])


def test_fisher_is_scipys():
    p = [0.01, 0.2, 0.7]
    assert Fisher().combine(p) == pytest.approx(combine_pvalues(p).pvalue)


def test_fishers_tail_does_not_underflow():
    points = np.array([1500.0, 2500, 4300, 12_000])
    expected = [logsumexp(poisson.logpmf(np.arange(2000), point)) for point in points]
    assert log_gamma_tail(2000, points) == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_a_quantile_of_one_accepts_quietly():
    case = simulated([60, 60], [0, 0, 0], calibration="full")
    case.proba_new[:] = [[1, 0], [1, 0], [0, 1]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for threshold in ("alpha", "permutation"):
            assert case.set(QuantileSimes(threshold=threshold)).pvalue([0, 0, 0]) == 1


def test_what_counts_as_monotone():
    class Inverted(Simes):
        def combine(self, pvalues):
            return -super().combine(pvalues)

    assert MinCombiner().monotone
    assert not MinCombiner(["simes", NearHalf()]).monotone
    assert not AdaptiveSimes(twice_the_sum).monotone
    assert not Inverted.monotone
    assert "permutations" in str(CASE.set(Inverted()))


@pytest.mark.parametrize("combiner", [Fisher, QuantileSimes, MinCombiner, NearHalf])
def test_alpha_without_a_theorem_warns_and_claims_nothing(combiner):
    with pytest.warns(CalibrationWarning, match="No theorem"):
        s = CASE.set(combiner(threshold="alpha"))
    assert "guarantee: None" in str(s)


@pytest.mark.parametrize("name", ["fisher", "lrt", "near-half", "user-score"])
def test_too_few_permutations_accept_everything(name):
    case = simulated([60, 60], [0] * 40, signal=8, alpha=0.01)
    with pytest.warns(CalibrationWarning, match="At least 99 permutations"):
        s = case.set(EVERY_COMBINER[name], n_permutations=98)
    assert s.size == 2**40
    assert [1] * 40 in s
    assert s.item_sets().all()
    assert s.count_bounds("exact")[0] == (0, 40)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda x: x, "shape"),
        (lambda x: x.sum(), "shape"),
        (lambda x: x[..., 0] * np.nan, "NaN"),
    ],
)
def test_bad_returns_are_named(result, message):
    class Mine(Combiner):
        def combine(self, pvalues):
            return result(pvalues)

    class MyScore(BatchScore):
        def score(self, proba, labels):
            return result(labels)

    for combiner, name in (
        (Mine(), "Mine"),
        (MyScore(), "MyScore"),
        (AdaptiveSimes(result), "m0"),
    ):
        with pytest.raises(ValueError, match=f"{name}.*{message}"):
            CASE.set(combiner).pvalue([0, 1, 1])


@pytest.mark.parametrize(
    ("combiner", "message"),
    [
        (StoreySimes(1), "lam must be"),
        (QuantileSimes(0), "q"),
        (Simes(threshold="exact"), "Unknown threshold"),
        (AdaptiveSimes(3), "callable"),
        (MinCombiner(["lrt"]), "no batch scores"),
        (MinCombiner([]), "non-empty"),
        (MinCombiner([StoreySimes(2)]), "lam must be"),
        (Simes, "instance"),
    ],
)
def test_bad_parameters_are_named(combiner, message):
    with pytest.raises(ValueError, match=message):
        CASE.set(combiner)


def test_a_lazy_set_ignores_later_edits():
    case, combiner = simulated([60, 60], [0, 1, 1]), StoreySimes(0.5)
    s, expected = case.set(combiner), case.set(combiner).pvalue([0, 1, 0])
    combiner.set_params(lam=0.9)
    case.proba_new[:] = case.proba_cal[:] = 0.5
    assert s.pvalue([0, 1, 0]) == expected
