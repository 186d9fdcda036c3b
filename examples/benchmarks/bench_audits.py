"""Audits, confusion bounds and the drift check."""

import time
from functools import partial
from unittest.mock import patch

import numpy as np
from harness import Row, benchmark, measured, noisy_probabilities, seconds
from scipy.special import expit

from skbatchcp import AuditPlan, BoundsEstimator, audit_bounds, count_bounds, drift_pvalue


def _audit(n_items, n_labels, repeats=3, **options):
    # The calibration rows of this simulation come with labels, so they are the batch.
    proba, y, _ = noisy_probabilities(10, n_items, 0, signal=3)
    sample = np.random.default_rng(0).choice(n_items, n_labels, replace=False)
    audit = dict(zip(sample.tolist(), y[sample].tolist(), strict=True))
    ours = measured(partial(audit_bounds, proba, audit, **options), repeats)
    reading = seconds(lambda: np.array(proba).argmax(axis=1))
    return Row(f"m={n_items}, {n_labels} labels", *ours, "a copy and an argmax", reading)


@benchmark("0.5 s beyond reading the probabilities")
def audit_of_one_total(scale):
    return _audit(1_000_000 * scale, 2000, of={"low": range(5)})


@benchmark("3 s and 1 GB")
def audit_of_ten_classes(scale):
    return _audit(1_000_000 * scale, 2000)


@benchmark("30 s")
def audit_with_many_labels(scale):
    return _audit(1_000_000 * scale, 100_000, repeats=1)


@benchmark("what the manual's limits state")
def audit_with_a_million_labels(scale):
    return _audit(10_000_000, 1_000_000, repeats=1)


def _confusion(n_rows, n_items):
    """Time the slowest of several models, from worse than chance to nearly perfect."""
    runs = [
        partial(count_bounds, *noisy_probabilities(2, 2 * n_rows, n_items, signal))
        for signal in (-1, 0, 0.05, 0.3, 1, 2, 5)
    ]
    slowest = max(measured(partial(run, method="confusion"), 1) for run in runs)
    betting = seconds(partial(runs[-2], method="betting"), 1)
    return Row(f"m={n_items}, {n_rows} rows a class", *slowest, "betting", betting)


@benchmark("0.2 s")
def confusion(scale):
    return _confusion(400, 2000 * scale)


@benchmark("3 s and 1 GB, with any model")
def confusion_at_a_million(scale):
    return _confusion(5000, 1_000_000 * scale)


def _with_and_without_check(n_items, repeats):
    proba_cal, y_cal, proba = noisy_probabilities(10, 5000, n_items)
    counter = BoundsEstimator("precomputed", method="rank").fit(proba_cal, y_cal)
    work = partial(counter.predict_bounds, proba)
    ours = measured(work, repeats)
    with patch("skbatchcp._calibration.drift.LEAST_ITEMS", np.inf):
        return Row(f"K=10, m={n_items}", *ours, "with no check", seconds(work, repeats))


@benchmark("at most 1 ms more")
def drift_of_a_batch(scale):
    return _with_and_without_check(500 * scale, 101)


@benchmark("at most 15% more")
def drift_at_a_million(scale):
    return _with_and_without_check(1_000_000 * scale, 7)


@benchmark("2 s")
def drift_with_many_classes(scale):
    arrays = noisy_probabilities(1000, 30_000, 2000 * scale, signal=7)
    ours = measured(partial(drift_pvalue, *arrays), 1)
    return Row(f"K=1000, m={2000 * scale}", *ours, "a copy", seconds(arrays[0].copy))


def _planned(proba, truth, n_labels, ids):
    start = time.perf_counter()
    plan = AuditPlan(proba, n_labels, batch_ids=ids, random_state=0)
    planning = time.perf_counter() - start
    sheet = plan.to_frame().assign(label=truth[plan.items])
    return *measured(lambda: plan.bounds(sheet), 1), "planning", planning


def _rare(n_items):
    rng = np.random.default_rng(0)
    truth = (rng.random(n_items) < 0.02).astype(int)
    return expit(4 * truth - 4 + rng.standard_normal(n_items)), truth


@benchmark("planning in 1 s, bounds in 2 s, and 1 GB for a million items")
def a_plan_in_three_rounds(scale):
    found = _planned(*_rare(100_000 * scale), [500, 1000, 2000], None)
    return Row(f"m={100_000 * scale}, 2000 labels", *found)


@benchmark("bounds in 10 s for 365 batches")
def a_plan_for_a_year(scale):
    ids = np.arange(365 * scale).repeat(2000)
    return Row(f"{365 * scale} batches, 100 labels", *_planned(*_rare(len(ids)), 100, ids))
