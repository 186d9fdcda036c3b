"""Time each feature through each interface, at a usual size and at ten times it.

Every time includes the calibration, and starts with nothing cached. It is the median of
three runs on one core. `--workers` compares one worker with two instead.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from harness import noisy_probabilities, seconds
from mapie.classification import SplitConformalClassifier
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from threadpoolctl import threadpool_limits

import skbatchcp as cp

Classifier = partial(cp.BatchConformalClassifier, "precomputed", random_state=0)
Counter = partial(cp.BoundsEstimator, "precomputed", random_state=0)


def interfaces(make, call, function, data, then=id, arguments=(), **options):
    """Return the same job through an estimator, a Pipeline and a plain function."""
    *rows, batch = data

    def direct():
        return then(getattr(make(**options).fit(*rows), call)(batch, *arguments))

    def in_pipeline():
        model = make_pipeline(FunctionTransformer(), make(**options)).fit(*rows)
        return then(getattr(cp, call)(model, batch, *arguments))

    plain = function and (lambda: then(function(*data, random_state=0, **options)))
    return direct, in_pipeline, plain


def sets(n_classes, n_items, then, signal=3.5, **options):
    data = noisy_probabilities(n_classes, max(3000, 30 * n_classes), n_items, signal)
    return interfaces(Classifier, "predict_batch", cp.batch_set, data, then, **options)


def table(n_batches, **options):
    data, ids = (
        noisy_probabilities(10, 3000, 5 * n_batches, 3),
        np.arange(5 * n_batches) // 5,
    )
    then = cp.SetsByBatch.to_item_frame
    return interfaces(Classifier, "predict_batches", None, data, then, [ids], **options)


class Ready(ClassifierMixin, BaseEstimator):
    """Hands MAPIE the probabilities, as "precomputed" does for us."""

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict_proba(self, X):
        return X

    def predict(self, X):
        return X.argmax(axis=1)


def mapie_sets(n_batches):
    *rows, batch = noisy_probabilities(10, 3000, 5 * n_batches, 3)
    make = partial(SplitConformalClassifier, Ready().fit(*rows), confidence_level=0.98)
    return lambda: make().conformalize(*rows).predict_set(batch), None, None


def errors(n_classes, n_rows, n_items, signal=3.5):
    data = noisy_probabilities(n_classes, n_rows, n_items, signal)
    return interfaces(Classifier, "predict_error_bounds", cp.error_bounds, data)


def counts(n_classes, n_items, **options):
    data = noisy_probabilities(n_classes, max(5000, 100 * n_classes), n_items)
    return interfaces(Counter, "predict_bounds", cp.count_bounds, data, **options)


def drift(n_classes):
    data = noisy_probabilities(n_classes, 30 * n_classes, 10_000, 5)
    return (
        lambda: Classifier().fit(*data[:2]).drift_pvalue(data[2]),
        None,
        lambda: cp.drift_pvalue(*data),
    )


def codes(n_codes):
    proba, y, bag = noisy_probabilities(10, 10_000, 5 * n_codes, 5)
    reader = cp.CodeReader("precomputed", classes=range(10))
    fit = partial(reader.fit, proba.reshape(-1, 5, 10), y.reshape(-1, 5))
    return lambda: fit().read(bag.reshape(-1, 5, 10)), None, None


def audit(n_items):
    proba, y, _ = noisy_probabilities(10, n_items, 1)

    def planned():
        plan = cp.AuditPlan(proba, [500, 1000, 2000], of=[0], random_state=0)
        return plan.bounds({item: y[item] for item in plan.items})

    sample = np.random.default_rng(0).choice(n_items, 2000, replace=False)
    return planned, None, lambda: cp.audit_bounds(proba, {i: y[i] for i in sample}, of=[0])


VECTORS = cp.BatchSet.vectors
FEATURES = {
    "a set of 5 items, 10 classes": lambda x: sets(10 * x, 5, VECTORS, 3 + np.log10(x)),
    "the same with Simes": lambda x: sets(10 * x, 5, lambda s: s.size, combiner="simes"),
    "a report on 100 items": lambda x: sets(10, 100 * x, str),
    "a table of 5,000 sets": lambda x: table(5000 * x),
    "the same table with Simes": lambda x: table(5000 * x, combiner="simes"),
    "MAPIE's sets of those items": lambda x: mapie_sets(5000 * x),
    "error bounds, 2,000 items": lambda x: errors(10, 5000, 2000 * x),
    "error bounds, 100,000 items": lambda x: errors(10, 5000, 100_000 * x),
    "error bounds, 100 classes": lambda x: errors(100 * x, 3000 * x, 10_000, 5),
    "drift check, 100 classes": lambda x: drift(100 * x),
    "betting bounds, 100,000 items": lambda x: counts(10, 100_000 * x),
    "betting bounds, 10 classes": lambda x: counts(10 * x, 10_000),
    "rank bounds, 100,000 items": lambda x: counts(10, 100_000 * x, method="rank"),
    "Simes shortcut, 100,000 items": lambda x: counts(10, 100_000 * x, combiner="simes"),
    "Fisher shortcut, 2,000 items": lambda x: counts(2, 2000 * x, combiner="fisher"),
    "confusion bounds, 10 classes": lambda x: counts(
        10 * x, 10_000, method="confusion", calibration="full"
    ),
    "a reader, 10,000 codes": lambda x: codes(10_000 * x),
    "an audit, 100,000 items": lambda x: audit(100_000 * x),
}


def on_workers():
    data = noisy_probabilities(20, 6000, 8 * 45_000, 3.6)
    for n_jobs in (1, 2):
        ids, then = np.arange(len(data[2])) // 8, cp.SetsByBatch.to_frame
        job = interfaces(
            Classifier, "predict_batches", None, data, then, [ids], n_jobs=n_jobs
        )[0]
        print(
            f"45,000 sets of 8 items, 20 classes, n_jobs={n_jobs}: {seconds(job, 1):.1f} s"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="?", default="", help="part of a feature's name")
    parser.add_argument("--workers", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    if args.workers:
        return on_workers()
    print(
        f"{'ms: estimator, Pipeline, function':34}{'usual size':>24}{'ten times that':>27}"
    )
    for name in (name for name in FEATURES if args.words in name):
        jobs = [job for scale in (1, 10) for job in FEATURES[name](scale)]
        cells = [f"{1e3 * seconds(job):9.1f}" if job else f"{'-':>9}" for job in jobs]
        print(f"{name:31}{''.join(cells)}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
