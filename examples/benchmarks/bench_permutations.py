"""Permutation methods. Every timed call makes its null draws afresh."""

from functools import partial

import numpy as np
from baselines import fisher_seconds, lrt_seconds
from harness import (
    Row,
    benchmark,
    digits,
    gaussian_probabilities,
    measured,
    noisy_probabilities,
    seconds,
)

from skbatchcp import batch_set
from skbatchcp._utils.workers import Workers
from skbatchcp._vector_tests.nulls.draws import RankDraws


def _listed(data, combiner, scale):
    return batch_set(*data, combiner=combiner, n_permutations=1000 * scale - 1).vectors()


@benchmark("500 times faster than the loop")
def lrt_gaussian(scale):
    rng, n_draws = np.random.default_rng(0), 1000 * scale - 1
    batches = [gaussian_probabilities([2, 2, 2], 2, rng) for _ in range(10)]
    took, peak = measured(lambda: [_listed(data, "lrt", scale) for data in batches])
    loop = lrt_seconds(*batches[0], n_draws)
    return Row(f"K=3 m=6 B={n_draws}", took / 10, peak, "plain loop (scaled)", loop)


def _on_digits(combiner, scale):
    model, X_cal, y_cal, X_new, _ = digits()
    cal, n_draws = model.predict_proba(X_cal), 1000 * scale - 1
    batches = model.predict_proba(X_new[:200]).reshape(40, 5, 10)
    runs = [
        measured(partial(_listed, (cal, y_cal, new), combiner, scale), 1) for new in batches
    ]
    times, peaks = np.transpose(runs)
    if combiner == "fisher":
        loop = fisher_seconds(y_cal, 5, 10, n_draws)
    else:
        loop = lrt_seconds(cal, y_cal, batches[0], n_draws)
    note = f"slowest of 40: {times.max():.3f} s"
    return Row(
        f"K=10 m=5 B={n_draws}",
        times.mean(),
        peaks.max(),
        "plain loop (scaled)",
        loop,
        note,
    )


@benchmark("0.5 s")
def lrt_digits(scale):
    return _on_digits("lrt", scale)


@benchmark("0.5 s")
def logloss_digits(scale):
    return _on_digits("logloss", scale)


@benchmark("0.5 s")
def fisher_digits(scale):
    return _on_digits("fisher", scale)


def _fisher_pvalue(data, **options):
    return batch_set(*data, combiner="fisher", **options).pvalue(data[2].argmax(axis=1))


def _null_draws(K, n, m):
    """Time the draws alone, which serve every allocation."""
    sizes = np.full(K, n // K)
    ours = measured(lambda: RankDraws(sizes, m, 999, 0).stored(Workers()))
    literal = fisher_seconds(np.arange(n) % K, m, K, 999, n_allocations=1)
    return Row(f"K={K} m={m} n={n}", *ours, "permuting, one allocation (scaled)", literal)


@benchmark("cost does not grow with n")
def null_draws(scale):
    row = _null_draws(3, 120_000 * scale, 200)
    row.note = f"at n=1200: {1e3 * _null_draws(3, 1200, 200).seconds:.0f} ms"
    return row


@benchmark("under 500 MB")
def null_memory(scale):
    m = 2000 * scale
    data = noisy_probabilities(10, 4000, m)
    ours = measured(lambda: _fisher_pvalue(data))
    literal = fisher_seconds(data[1], m, 10, 999, n_allocations=1)
    return Row(f"K=10 m={m} n=4000", *ours, "permuting, one allocation (scaled)", literal)


@benchmark("1.6 times faster on two cores")
def two_cores(scale):
    data = noisy_probabilities(3, 30_000, 5000)
    n_draws = 6000 * scale - 1
    work = partial(_fisher_pvalue, data, n_permutations=n_draws)
    ours = measured(partial(work, n_jobs=2), 1)
    return Row(f"K=3 m=5000 B={n_draws}", *ours, "one core", seconds(work, 1))
