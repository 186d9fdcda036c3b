"""Simes sets."""

import math

import numpy as np
from baselines import direct_pvalues, simes_set
from harness import Row, benchmark, digits, measured, noisy_probabilities, seconds
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator

from skbatchcp import BatchConformalClassifier, batch_set, conformal_pvalues
from skbatchcp._search.estimate import sampled_log10_size
from skbatchcp._utils.work import Budget


@benchmark("200 times faster than the loop")
def list_simes(scale):
    m = 5 if scale == 1 else 6
    data = noisy_probabilities(10, 3000, m, signal=2.5)
    ours = measured(lambda: batch_set(*data).vectors(), 101)
    listed = sorted(map(tuple, batch_set(*data).vectors().tolist()))
    assert listed == simes_set(*data)
    loop = seconds(lambda: simes_set(*data))
    return Row(f"K=10 m={m} n=3000", *ours, "plain loop", loop, f"{len(listed)} vectors")


def _overview(K, n, m, signal):
    data = noisy_probabilities(K, n, m, signal)

    def work():
        s = batch_set(*data)
        return str(s), s.top(10), s.item_sets()

    ours = measured(work)
    # No loop over these vectors could finish, so the baseline is the p-values alone.
    direct = seconds(lambda: direct_pvalues(*data), 1)
    return Row(f"K={K} m={m} n={n}", *ours, "plain p-values alone", direct)


@benchmark("about 1 s, under 500 MB")
def overview_many_items(scale):
    return _overview(10, 3000, 500 * scale, 4)


@benchmark("about 1 s, under 500 MB")
def overview_many_classes(scale):
    return _overview(1000, 10_000, 20 * scale, 6)


@benchmark("time grows as (n + mK) log n")
def pvalues(scale):
    m, n = 1_000_000 * scale, 100_000
    cal, y, new = noisy_probabilities(3, n, m)
    ours = measured(lambda: conformal_pvalues(cal, y, new))
    direct = seconds(lambda: direct_pvalues(cal, y, new[:2000])) * m / 2000
    return Row(f"K=3 m={m} n={n}", *ours, "direct count (scaled)", direct)


@benchmark("within 3 standard errors")
def estimate_size(scale):
    sets = [
        batch_set(*noisy_probabilities(10, 900, 14, 2.5, seed), random_state=seed)
        for seed in range(20 * scale)
    ]
    sets = [s for s in sets if not s.is_empty]
    # The public method would count these sets exactly, so this calls its sampler.
    estimates = []
    took, peak = measured(
        lambda: estimates.extend(sampled_log10_size(s._test, Budget(0.07)) for s in sets),
        1,
    )
    counting = seconds(lambda: [s.size for s in sets], 1)
    n_close = sum(
        abs(estimate - math.log10(s.size)) <= 3 * error + 1e-9
        for s, (estimate, error) in zip(sets, estimates, strict=True)
    )
    note = f"{n_close} of {len(sets)} within 3 s.e."
    return Row(f"{len(sets)} sets, K=10 m=14", took, peak, "exact counts", counting, note)


@benchmark("5 s on one core")
def many_batches(scale):
    model, X_cal, y_cal, X_new, _ = digits()
    n_batches = 10_000 * scale
    X = X_new[np.random.default_rng(0).integers(len(X_new), size=5 * n_batches)]
    ids = np.arange(len(X)) // 5
    clf = BatchConformalClassifier(FrozenEstimator(model)).fit(X_cal, y_cal)
    ours = measured(
        lambda: [s.size for s in clf.predict_batches(X, ids).values()],
        3 if scale == 1 else 1,
    )
    data = model.predict_proba(X_cal), y_cal, model.predict_proba(X[:5])
    loop = seconds(lambda: simes_set(*data)) * n_batches
    return Row(f"{n_batches} batches of 5 digits", *ours, "plain loop (scaled)", loop)


@benchmark("a set costs less than its classifier")
def set_against_classifier(scale):
    model, X_cal, y_cal, X_new, y_new = digits()
    forest = RandomForestClassifier(random_state=0).fit(X_new[50:], y_new[50:])
    m = 5 if scale == 1 else 6
    clf = BatchConformalClassifier(FrozenEstimator(model)).fit(X_cal, y_cal)
    batches = X_new[: 8 * m].reshape(8, m, -1)
    both, peak = measured(lambda: [clf.predict_batch(X).size for X in batches], 51)
    linear = seconds(lambda: [model.predict_proba(X) for X in batches], 51)
    trees = seconds(lambda: [forest.predict_proba(X) for X in batches], 11)
    note = f"logistic regression: {1e3 * linear / 8:.2f} ms"
    return Row(f"{m} digits", (both - linear) / 8, peak, "a random forest", trees / 8, note)
