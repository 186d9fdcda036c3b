"""Betting bounds against the literal test of each count vector."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from skbatchcp import SetTooLargeError, count_bounds
from skbatchcp._counts.methods.betting import shaving as betting
from skbatchcp._counts.methods.betting.bets import split_pilot
from skbatchcp._counts.methods.betting.evidence import Evidence
from skbatchcp._counts.methods.betting.shaving import total_range
from skbatchcp._counts.targets import Boxes, Targets
from skbatchcp._utils import constants as _constants
from skbatchcp._utils.constants import BET_STAKES

from ..cases import Case, as_pairs, simulated
from ..tolerance import assert_covers, assert_undercovers


def parts_of(case, sets=None):
    s = case.set()
    sets = Targets(case.K).tested_sets() if sets is None else sets
    return s._procedure.calibration, s._batch, Evidence(s._procedure.calibration, sets)


def count_vectors(m, K):
    return np.array(
        [(*h, m - sum(h)) for h in product(range(m + 1), repeat=K - 1) if sum(h) <= m]
    )


def literal_test(case, sets, delta):
    """Return the count vectors, and which of them no set's e-value rejects."""
    calibration, _, evidence = parts_of(case, sets)
    bets, others = evidence.bets, split_pilot(calibration)[1]
    n, hs = np.array([len(rows) for rows in others]), count_vectors(case.m, case.K)
    loads, priors = (hs + 1) * (1 + hs / n), np.zeros(len(hs), int)
    if case.K == 2:
        priors = np.searchsorted(
            _constants.BET_PRIOR_CUTS, loads[:, 1] / loads[:, 0], "right"
        )
    is_kept, goal = np.ones(len(hs), bool), math.log(1 / delta)
    for prior, which in product(set(priors), range(len(sets))):
        g_new, g_cal = (
            bets.posteriors(proba)[prior] @ bets.gauges[prior, which]
            for proba in (case.proba_new, case.proba_cal)
        )
        V = (hs * (1 + hs / n)) @ bets.variances[prior, which]
        is_open = priors == prior
        for stake, log_c in zip(
            BET_STAKES[::-1], bets.log_means[prior, which, ::-1], strict=True
        ):
            meets_caps = (hs / n * np.expm1(-log_c) <= _constants.BET_CAP).all(axis=1)
            uses = is_open & meets_caps & (stake**2 * V <= _constants.BET_BOLDNESS * goal)
            log_e = stake * g_new.sum() - hs[uses] @ log_c
            for j, rows in enumerate(others):
                u = np.exp(stake * g_cal[rows] - log_c[j])
                log_e += np.log(1 - hs[uses, j, None] / n[j] * (u - 1)).sum(axis=1)
            is_kept[uses] &= log_e < goal
            is_open &= ~uses
    return hs, is_kept


@pytest.mark.sweep
@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([(2, 400), (3, 150), (3, 40), (4, 24)]))
def test_bounds_contain_every_count_vector_that_its_own_test_keeps(seed, shape):
    rng, (K, m) = np.random.default_rng(seed), shape
    y = rng.choice(K, m, p=rng.dirichlet(np.full(K, 0.7)))
    sizes, signal = rng.choice([10, 30, 100, 300], K), rng.choice([0, 1.5, 3, 6])
    case = simulated(
        sizes, y, signal, rng, rng.choice([None, 4]), alpha=rng.choice([0.1, 0.5])
    )
    of = [None, {"a": [0], "b": [0, K - 1]}][rng.integers(2) * (K > 2)]
    members = of and np.array([np.isin(range(K), labels) for labels in of.values()])
    targets = Targets(K, members, rng.choice(["both", "upper", "lower"]))
    sets = targets.tested_sets()
    hs, is_kept = literal_test(case, sets, 0.9 * case.alpha / len(sets))
    box = case.bounds("rank", alpha=round(case.alpha / 10, 9))
    is_kept &= ((box.lower <= hs) & (hs <= box.upper)).all(axis=1) & (not box.is_empty)
    bounds, totals = (
        case.bounds("betting", of=of, side=targets.side),
        targets.totals(hs[is_kept]),
    )
    if is_kept.any():
        assert not bounds.is_empty
        assert ((bounds.lower <= totals) & (totals <= bounds.upper)).all()


@pytest.mark.sweep_except("0", "1", "2")
@pytest.mark.parametrize("seed", range(12))
def test_shaving_the_whole_simplex_is_safe_and_nearly_exact(seed):
    """With no box, the hypotheses that share a total differ most in their stakes."""
    rng = np.random.default_rng(seed)
    y = rng.choice(3, 150, p=rng.dirichlet(np.ones(3)))
    case = simulated(rng.choice([40, 100, 400], 3), y, 3, rng)
    _, batch, evidence = parts_of(case)
    hs, is_kept = literal_test(case, evidence.sets, 0.02)
    whole = Boxes(
        np.zeros((1, 3), int), np.full((1, 3), 150), np.array([150]), np.zeros(1, bool)
    )
    shaving = betting.Shaving(evidence, evidence.gauge_sums(batch, 0)[None], 0.02, whole)
    shaving.run(np.array([0]))
    lower, upper = shaving.boxes.lower[0], shaving.boxes.upper[0]
    assert ((lower <= hs[is_kept]) & (hs[is_kept] <= upper)).all()
    assert (upper - lower).sum() <= 1.5 * np.ptp(hs[is_kept], axis=0).sum()


@given(st.integers(0, 2**32))
def test_total_range_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    hs, slopes, limits = (
        count_vectors(12, 4),
        rng.normal(size=(40, 4)),
        rng.normal(0, 4, 40),
    )
    lower, inside = rng.integers(4, size=(40, 4)), rng.random((40, 4)) < 0.5
    upper = lower + rng.integers(7, size=(40, 4))
    found = np.transpose(total_range(slopes, limits, (lower, upper), inside, 12))
    for at in range(40):
        fits = ((lower[at] <= hs) & (hs <= upper[at])).all(axis=1)
        totals = hs[fits & ((hs - lower[at]) @ slopes[at] <= limits[at])] @ inside[at]
        assert tuple(found[at]) == (
            min(totals, default=np.inf),
            max(totals, default=-np.inf),
        )
    unknown = total_range(slopes * np.nan, limits, (0 * lower, 0 * upper + 12), inside, 12)
    assert (unknown[0] <= 12).all()


def mean_e_value(n, h, w, c_of=None, n_claimed=None):
    """The exact mean for one class, where W is w or 1 with equal chances."""
    mean = 0
    for high_rows in range(n + 1):
        c = c_of(high_rows) if c_of else (1 + w) / 2
        high, low = (1 - h / (n_claimed or n) * (value / c - 1) for value in (w, 1))
        rows_part = high**high_rows * low ** (n - high_rows)
        mean += binom.pmf(high_rows, n, 0.5) * rows_part * ((1 + w) / 2 / c) ** h
    return mean


def test_the_known_mistakes_have_a_mean_above_one():
    assert mean_e_value(2, 2, 1.9) == pytest.approx(1)
    assert mean_e_value(18, 20, 1.5, lambda k: 1.2) <= 1
    assert mean_e_value(2, 2, 1.9, lambda k: 1 + 0.45 * k) == pytest.approx(1.12, abs=0.01)
    assert mean_e_value(18, 20, 1.5, lambda k: 1.2, 20) == pytest.approx(1.05, abs=0.01)


@pytest.mark.parametrize("h", [(20, 3), (2, 2), (0, 30)])
def test_the_exact_mean_of_the_e_value_is_at_most_one(h):
    """Items have two kinds, and all batches and all rows outside the pilot are summed."""
    kinds, y_cal, chances = (
        np.array([[0.8, 0.2], [0.3, 0.7]]),
        np.repeat([0, 1], 10),
        (0.2, 0.6),
    )
    case = Case(kinds[y_cal], y_cal, kinds)
    calibration, batch, first = parts_of(case)
    others, h = split_pilot(calibration)[1], np.array(h)
    tunings = (h <= first.caps).all(axis=3).nonzero()
    stakes, mean = BET_STAKES[tunings[2]], 0
    gauges = [first.gauge_sums(batch.take([kind]), 0)[tunings[:2]] for kind in (0, 1)]
    for n_second in product(range(10), repeat=2):
        for rows, count in zip(others, n_second, strict=True):
            case.proba_cal[rows] = kinds[(np.arange(9) < count).astype(int)]
        parts = parts_of(case)[2].class_parts(tunings, np.tile(h, (len(stakes), 1)))
        mean += binom.pmf(n_second, 9, chances).prod() * np.exp(parts.sum(axis=1))
    for count, p in zip(h, chances, strict=True):
        mean *= (
            (1 - p) * np.exp(stakes * gauges[0]) + p * np.exp(stakes * gauges[1])
        ) ** count
    assert stakes.max() > 0.1
    assert mean.max() == pytest.approx(1, abs=1e-9)


def test_the_tuning_sees_the_pilot_alone():
    case = simulated([50, 80, 120], [0, 1, 2])
    calibration, _, before = parts_of(case)
    pilot, others = split_pilot(calibration)
    assert sorted(np.concatenate([pilot, *others])) == list(range(250))
    assert before.n_rows.tolist() == [45, 72, 108]
    changed = simulated([50, 80, 120], [2] * 40, signal=0.3, rng=1)
    changed.proba_cal[pilot] = case.proba_cal[pilot]
    after = parts_of(changed)[2]
    for name in ("gauges", "variances", "log_means"):
        assert (getattr(before.bets, name) == getattr(after.bets, name)).all()
    assert (before.caps == after.caps).all()


def test_factors_are_positive_for_probabilities_that_were_never_seen():
    _, _, evidence = parts_of(simulated([30] * 3, [0], signal=0.5))
    bets, gauges = evidence.bets, []
    for proba in (np.eye(3), np.random.default_rng(0).dirichlet([0.05] * 3, 200)):
        gauges.append((bets.posteriors(proba)[0] @ bets.gauges[0].T).max(axis=0))
    assert np.max(gauges) <= 0
    assert (bets.gauges.max(axis=2) == 0).all()
    largest_u = np.exp(-bets.log_means)
    assert (evidence.caps / evidence.n_rows * (largest_u - 1) < 0.91).all()


def test_alpha_is_shared(monkeypatch):
    spent, shaving, rank_box = [], betting.Shaving, betting.rank_boxes

    def spy(function, level_of):
        return lambda *args: spent.append(level_of(*args)) or function(*args)

    monkeypatch.setattr(
        betting, "Shaving", spy(shaving, lambda e, _, d, m: d * len(e.sets))
    )
    monkeypatch.setattr(betting, "rank_boxes", spy(rank_box, lambda *args: args[1]))
    for K, options in ((2, {}), (3, {}), (3, {"of": [1], "side": "upper"})):
        simulated([50] * K, [0, 1] * 30).bounds("betting", **options)
    assert spent == pytest.approx([0.01, 0.09] * 3)


def confident(y, K, rng, sure=0.999, accuracy=0.95):
    said = np.where(rng.random(len(y)) < accuracy, y, (y + 1) % K)
    return np.where(np.eye(K)[said], sure, (1 - sure) / (K - 1))


def overconfident(sizes, y, rng, sure=0.999):
    y_cal = np.repeat(range(len(sizes)), sizes)
    return Case(
        confident(y_cal, len(sizes), rng, sure), y_cal, confident(y, len(sizes), rng, sure)
    )


# Calibration sizes, true counts, and the model.
SETTINGS = {
    "rare class": ([200, 200], [490, 10], lambda n, y, rng: simulated(n, y, 3, rng)),
    "absent class": ([80] * 3, [200, 0, 100], lambda n, y, rng: simulated(n, y, 2, rng)),
    "class without rows": (
        [80, 0, 80],
        [90] * 3,
        lambda n, y, rng: simulated(n, y, 3, rng),
    ),
    "zeros and ones": ([80] * 3, [250, 40, 10], lambda *args: overconfident(*args, 1.0)),
    "overconfident": ([20, 20], [1900, 100], overconfident),
    "useless": ([80, 80], [270, 30], lambda n, y, rng: simulated(n, y, 0, rng)),
    "m far above n": ([60, 60], [4000, 16_000], lambda n, y, rng: simulated(n, y, 2, rng)),
}


@pytest.mark.sweep_except("class without rows")
@pytest.mark.parametrize("setting", SETTINGS)
def test_coverage(setting):
    (sizes, counts, make), rng = SETTINGS[setting], np.random.default_rng(0)
    y = np.repeat(range(len(counts)), counts)
    hits = [
        make(sizes, y, rng).bounds("betting", alpha=0.2, random_state=seed).covers(y)
        for seed in range(150)
    ]
    assert_covers(hits, 0.2)


@pytest.mark.sweep
def test_a_total_survives_a_shift_of_its_inner_mix_where_merging_does_not():
    rng, y, ours, merged = np.random.default_rng(0), np.repeat([1, 2], 300), [], []
    for seed in range(100):
        case = simulated([150] * 3, y, 4, rng)
        for proba, labels in ((case.proba_cal, case.y_cal), (case.proba_new, y)):
            is_hard = (labels == 1) & (rng.random(len(labels)) < 0.5)
            proba[is_hard] = proba[is_hard][:, [0, 2, 1]]
        ours.append(case.bounds("betting", of={"a": [0, 1]}, random_state=seed).covers(y))
        cal, new = (p @ [[1, 0], [1, 0], [0, 1]] for p in (case.proba_cal, case.proba_new))
        bounds = count_bounds(
            cal, case.y_cal // 2, new, method="betting", random_state=seed
        )
        merged.append(bounds.covers(y // 2))
    assert_covers(ours, 0.1)
    assert_undercovers(merged, 0.1)


def test_it_keeps_narrowing_where_rank_bounds_stop():
    case = simulated([3000] * 2, np.arange(20_000) % 2, signal=2)
    rank, bets = (np.ptp(case.bounds(method)[0]) for method in ("rank", "betting"))
    assert 2 * bets < rank


@pytest.mark.parametrize("n_rows", [0, 1, 9])
def test_too_few_rows_for_a_pilot_give_rank_bounds(n_rows):
    case = simulated([100, n_rows, 100], np.arange(200) % 3)
    bounds = case.bounds("betting")
    assert bounds.method == "rank"
    assert as_pairs(bounds) == as_pairs(case.bounds("rank"))


def test_refusals():
    case = simulated([2] * 201, [0])
    with pytest.raises(SetTooLargeError, match=r"at most 200 classes.*'rank'"):
        case.bounds("betting")
    with pytest.raises(ValueError, match="'betting' needs calibration='class'"):
        replace(case, calibration="full").bounds("betting")
    with pytest.raises(ValueError, match="come from BoundsEstimator"):
        case.set().count_bounds("betting")
