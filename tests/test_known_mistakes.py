"""The coverage tests can fail: each tempting mistake fails them, where we pass."""

import numpy as np
import pytest
from scipy.stats import nbinom
from sklearn.naive_bayes import GaussianNB

from skbatchcp import conformal_pvalues
from skbatchcp._calibration.pvalues import Calibration
from skbatchcp._counts.methods import rank
from skbatchcp._utils.workers import Workers
from skbatchcp._vector_tests.nulls import draws as rank_draws
from skbatchcp._vector_tests.statistic import Statistic
from skbatchcp.combiners import Fisher, QuantileSimes, Simes, StoreySimes

from .cases import NearHalf, WeightedFisher, simulated
from .tolerance import assert_covers, assert_undercovers


def hits_of(combiner, sizes, y, n_trials, **data):
    rng = np.random.default_rng(0)
    return [
        y
        in simulated(sizes, y, rng=rng, **data).set(
            combiner, n_permutations=49, random_state=seed
        )
        for seed in range(n_trials)
    ]


@pytest.mark.sweep
def test_the_chi_squared_threshold():
    setting = [400, 0], np.zeros(2000, int), 250
    assert_covers(hits_of("fisher", *setting), 0.1)
    assert_undercovers(hits_of(Fisher(threshold="alpha"), *setting), 0.1)


@pytest.mark.sweep
@pytest.mark.parametrize("grid", [1, 2])
def test_leaving_ties_unbroken(grid, monkeypatch):
    setting = NearHalf(), [30, 30], [0, 1, 1, 0], 300
    assert_covers(hits_of(*setting, grid=grid, signal=4), 0.1)
    monkeypatch.setattr(Calibration, "untied_ranks", Calibration.ranks)
    assert_undercovers(hits_of(*setting, grid=grid, signal=4), 0.1)


@pytest.mark.sweep
def test_not_sorting_for_an_asymmetric_combiner(monkeypatch):
    setting = WeightedFisher(), [2, 400], [1, 1, 0, 0, 0], 1000
    assert_covers(hits_of(*setting), 0.1)

    def unsorted(self, pvalues):
        return WeightedFisher().combine(pvalues.unsorted)

    monkeypatch.setattr(Statistic, "value", unsorted)
    assert_undercovers(hits_of(*setting), 0.1)


@pytest.mark.sweep
def test_leaving_null_ranks_sorted(monkeypatch):
    setting = "fisher", [10, 400], [0, 0, 0, 1, 1, 1], 1500
    assert_covers(hits_of(*setting), 0.1)
    monkeypatch.setattr(
        rank_draws._Items, "unsorted", lambda self, ranks: ranks.astype("i4")
    )
    assert_undercovers(hits_of(*setting), 0.1)


@pytest.mark.parametrize("combiner", [StoreySimes(), QuantileSimes()])
def test_capping_the_estimate_at_m(combiner):
    """The gap is about 0.02, so this takes many true p-values straight from their law."""
    ranks = rank_draws.RankDraws(np.array([1000]), 4, 50_000, 0).stored(Workers())
    pvalues = np.sort(ranks[:, 0]) / 1001
    uncapped = combiner.combine(pvalues)
    capped = np.minimum(uncapped, Simes().combine(pvalues))
    assert_covers(uncapped > 0.1, 0.1)
    assert_undercovers(capped > 0.1, 0.1)


def look_alike_cases(sizes, counts):
    rng, y = np.random.default_rng(0), np.repeat(np.arange(len(counts)), counts)
    cases = [simulated(sizes, y, 3, rng) for _ in range(40)]
    for case in cases:  # The last class looks just like the first.
        case.proba_new[y == 2] = case.proba_new[y == 2, ::-1]
        case.proba_cal[case.y_cal == 2] = case.proba_cal[case.y_cal == 2, ::-1]
    return cases, y


def test_rank_bounds_skipping_a_class_with_no_rows():
    cases, y = look_alike_cases([200, 200, 0], [100, 100, 400])
    assert_covers([case.bounds("rank").covers(y) for case in cases], 0.1)

    def lower_bound_that_skips(case):
        rivals = np.sort(case.proba_cal[case.y_cal == 1, 0])[::-1]
        cuts, most = rank._cuts(200), case.bounds("rank").upper[:2]
        n_beyond = (case.proba_new[:, :1] > rivals[cuts - 1]).sum(axis=0)
        intruders = rank._most_from_other_classes([0], np.array([200, 200]), most, 0.1 / 6)
        return (n_beyond - intruders).max()

    assert_undercovers([lower_bound_that_skips(case) <= 100 for case in cases], 0.1)


def test_rank_bounds_handing_scipy_the_wrong_probability(monkeypatch):
    cases, y = look_alike_cases([100, 100, 100], [100, 1000, 1000])
    assert_covers([case.bounds("rank").covers(y) for case in cases], 0.1)

    class Swapped:
        isf = staticmethod(lambda level, r, p: nbinom.isf(level, r, 1 - p))

    monkeypatch.setattr(rank, "nbinom", Swapped)
    found = [case.bounds("rank") for case in cases]
    assert_undercovers([one.covers(y) and not one.is_empty for one in found], 0.1)


def test_an_absolute_tolerance_would_merge_tiny_probabilities(digits):
    _, X_cal, y_cal, X, y = digits
    model = GaussianNB(var_smoothing=1e-3).fit(X[:400], y[:400])
    proba_cal, proba = model.predict_proba(X_cal), model.predict_proba(X[400:])

    def mean_size(score):
        p = conformal_pvalues(
            proba_cal, y_cal, proba, calibration="full", conformity_score=score
        )
        return (p > 0.05).sum(axis=1).mean()

    assert mean_size(lambda p: (1 - p).round(8)) == 10 > 3 * mean_size("lac")
