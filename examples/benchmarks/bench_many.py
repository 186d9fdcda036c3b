"""Many batches as one job, workers, and many classes."""

import time
import warnings

import joblib
import numpy as np
from harness import Row, benchmark, measured, noisy_probabilities, seconds

from skbatchcp import BatchConformalClassifier, BoundsEstimator, WorkLimitWarning


def _job(kind, n_classes, n, n_batches, size, signal=4.0, **options):
    """Return a function of n_jobs that fits afresh, and answers for every batch."""
    proba_cal, y_cal, proba = noisy_probabilities(n_classes, n, n_batches * size, signal)
    ids = np.arange(len(proba)) // size

    def work(n_jobs=None):
        model = kind("precomputed", n_jobs=n_jobs, random_state=0, **options)
        results = model.fit(proba_cal, y_cal).predict_batches(proba, ids).values()
        return [r.upper if kind is BoundsEstimator else r.only() for r in results]

    return work


def _year(method, scale):
    n_batches = 365 * scale
    ours = measured(_job(BoundsEstimator, 10, 5000, n_batches, 500, method=method))
    proba_cal, y_cal, proba = noisy_probabilities(10, 5000, 500 * 30)
    counter = BoundsEstimator("precomputed", method=method).fit(proba_cal, y_cal)
    loop = seconds(lambda: list(map(counter.predict_bounds, np.split(proba, 30))))
    size = f"K=10, {n_batches} batches of 500"
    return Row(size, *ours, "a call for each (scaled)", loop * n_batches / 30)


@benchmark("far quicker than a call for each")
def rank_for_a_year(scale):
    return _year("rank", scale)


@benchmark("quicker than a call for each")
def betting_for_a_year(scale):
    return _year("betting", scale)


def _on_two_workers(size, work):
    """The workers start cold, and that time counts."""
    return Row(size, *measured(lambda: work(2), 1), "one worker", seconds(work, 1))


@benchmark("at most 10% and 2 s slower than one worker")
def short_betting_on_workers(scale):
    work = _job(BoundsEstimator, 20, 40_000, 50 * scale, 400, method="betting")
    return _on_two_workers(f"K=20, {50 * scale} batches", work)


@benchmark("at most 10% and 2 s slower than one worker")
def short_sets_on_workers(scale):
    work = _job(BatchConformalClassifier, 100, 50_000, 300 * scale, 5, 6, combiner="lrt")
    return _on_two_workers(f"K=100, {300 * scale} codes", work)


@benchmark("1.6 times faster, on a job of 30 s or more")
def long_betting_on_workers(scale):
    work = _job(BoundsEstimator, 20, 10_000, 6000 * scale, 300, method="betting")
    return _on_two_workers(f"K=20, {6000 * scale} batches", work)


@benchmark("1.6 times faster, on a job of 30 s or more")
def long_sets_on_workers(scale):
    work = _job(BatchConformalClassifier, 20, 6000, 20_000 * scale, 6, 5, combiner="lrt")
    return _on_two_workers(f"K=20, {20_000 * scale} codes", work)


@benchmark("linear, and under 3 GB for a million")
def a_million_sets(scale):
    def job(n_batches):
        return _job(BatchConformalClassifier, 10, 3000, n_batches, 5, combiner="lrt")

    ours = measured(job(100_000 * scale), 1)
    small = seconds(job(10_000)) * 10 * scale
    return Row(f"K=10, {100_000 * scale} codes", *ours, "10,000 codes (scaled)", small)


@benchmark("at most 10% and 2 s slower than one worker")
def betting_on_dask(scale):
    from distributed import Client

    work = _job(BoundsEstimator, 20, 10_000, 600 * scale, 300, method="betting")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with Client(n_workers=2, **options), joblib.parallel_config(backend="dask"):
        ours = measured(lambda: work(2), 1)
    return Row(f"K=20, {600 * scale} batches", *ours, "one worker", seconds(work, 1))


def _many_classes(n_classes, n_draws):
    proba_cal, y_cal, proba = noisy_probabilities(n_classes, 20 * n_classes, 10, 6.5)
    reader = BatchConformalClassifier(
        "precomputed", combiner="lrt", n_permutations=n_draws, random_state=0
    ).fit(proba_cal, y_cal)
    warnings.simplefilter("error", WorkLimitWarning)
    times = []
    for batch in np.split(proba, 2):
        start = time.perf_counter()
        reader.predict_batch(batch).only()
        times.append(time.perf_counter() - start)
    peak = measured(lambda: None)[1]
    return Row(f"K={n_classes} m=5 B={n_draws}", times[0], peak, "the next batch", times[1])


@benchmark("settled, within 3 s and 1.5 GB")
def only_with_many_classes(scale):
    return _many_classes(1000 if scale == 1 else 2000, 999)


@benchmark("settled, within 3 s and 1.5 GB")
def only_with_many_draws(scale):
    return _many_classes(200, 9999 if scale == 1 else 19_999)
