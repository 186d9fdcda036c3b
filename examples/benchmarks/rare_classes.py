"""Measure what `pool=` gains and risks on long-tailed classes, beside MAPIE.

    python examples/benchmarks/rare_classes.py CLINC.npz

The file holds `proba` and `y` for CLINC150 (Larson et al., 2019). Class k is given a
frequency proportional to 1 / (k + 1), and the probabilities are multiplied by those
frequencies and normalised. Calibration rows and batches are drawn with replacement.
"""

import argparse
import warnings
from contextlib import suppress

import numpy as np
from harness import timed
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from threadpoolctl import threadpool_limits

from skbatchcp import BatchConformalClassifier, SetTooLargeError
from skbatchcp.interop import to_mapie

N_ROWS, N_ITEMS, N_BATCHES, N_SIZES = 3000, 5, 400, 10
METHODS = {"class": {}, "pool=30": {"pool": 30}, "full": {"calibration": "full"}}


class Identity(BaseEstimator):
    """Returns its input, and names all classes, as some have no calibration rows."""

    def __init__(self, n_classes):
        self.n_classes, self.classes_ = n_classes, np.arange(n_classes)

    def fit(self, X, y):
        return self

    def predict_proba(self, X):
        return X

    def predict(self, X):
        return X.argmax(axis=1)


def long_tail(n_classes):
    shares = 1 / np.arange(1, n_classes + 1)
    return shares / shares.sum()


def classifier(n_classes, seed, **options):
    model = FrozenEstimator(Identity(n_classes))
    return BatchConformalClassifier(model, combiner="lrt", random_state=seed, **options)


class LongTailed:
    def __init__(self, path):
        data = np.load(path)
        self.y, self.n_classes = data["y"], data["proba"].shape[1]
        self.shares = long_tail(self.n_classes)
        self.proba = data["proba"] * self.shares
        self.proba /= self.proba.sum(axis=1, keepdims=True)

    def draw(self, n_rows, rng, classes=slice(None)):
        weights = np.zeros(self.n_classes)
        weights[classes] = self.shares[classes]
        weights = (weights / np.bincount(self.y))[self.y]
        rows = rng.choice(len(self.y), n_rows, p=weights / weights.sum())
        return self.proba[rows], self.y[rows]

    def mixes(self):
        """Return the classes of each kind of batch. Hard classes have a low accuracy."""
        accuracy = np.bincount(self.y, self.proba.argmax(axis=1) == self.y)
        return {
            "the same mix": slice(None),
            "the hardest of the 15 commonest": [accuracy[:15].argmin()],
            "the rarest 110": slice(-110, None),
            "the hardest rare class": [40 + accuracy[40:].argmin()],
        }


def size_of(batch_set):
    """Return the size, estimated if it is slow to count, or NaN."""
    with suppress(SetTooLargeError):
        return 10 ** batch_set.estimate_log10_size()[0]
    return np.nan


def one_calibration(data, seed):
    """Return each method's sizes, and its coverage for each kind of batch."""
    rng = np.random.default_rng(seed)
    rows = data.draw(N_ROWS, rng)
    tests = [data.draw(N_BATCHES * N_ITEMS, rng, mix) for mix in data.mixes().values()]
    ids, sizes, coverage = np.arange(N_BATCHES).repeat(N_ITEMS), [], []
    for options in METHODS.values():
        model = classifier(data.n_classes, seed, **options).fit(*rows)
        sets = [model.predict_batches(proba, ids) for proba, _ in tests]
        sizes.append([size_of(sets[0][batch]) for batch in range(N_SIZES)])
        coverage.append([s.covers(y).mean() for s, (_, y) in zip(sets, tests, strict=True)])
    mapie = to_mapie(model.set_params(alpha=0.1 / N_ITEMS), *rows)
    sets = [mapie.predict_set(proba)[1][:, :, 0] for proba, _ in tests]
    sizes.append(sets[0].sum(axis=1).reshape(-1, N_ITEMS).prod(axis=1)[:N_SIZES])
    hits = [s[np.arange(len(y)), y] for s, (_, y) in zip(sets, tests, strict=True)]
    coverage.append([one.reshape(-1, N_ITEMS).all(axis=1).mean() for one in hits])
    return sizes, coverage


def print_table(data, n_calibrations):
    runs = [one_calibration(data, seed) for seed in range(n_calibrations)]
    sizes, coverage = map(np.array, zip(*runs, strict=True))
    print(f"{'':32}", *(f"{name:>15}" for name in [*METHODS, "MAPIE, alpha/m"]))
    # A set that can be neither counted nor estimated is larger than all the others.
    medians = np.median(np.nan_to_num(sizes, nan=np.inf), axis=(0, 2))
    print(f"{'median size':32}", *(f"{size:15,.0f}" for size in medians))
    errors = coverage.std(axis=0, ddof=1) / np.sqrt(n_calibrations)
    for name, *row in zip(data.mixes(), coverage.mean(axis=0).T, errors.T, strict=True):
        print(f"{name:32}", *(f"{c:7.3f} ({e:.3f})" for c, e in zip(*row, strict=True)))


def print_times(name, model, rows, batches):
    took, _ = timed(lambda: model.fit(*rows))
    first, *times = (
        timed(lambda b=b: model.predict_batch(b).vectors())[0] for b in batches
    )
    print(
        f"{name}: {len(model.pools_[0])} classes pooled, fit {took:.2f} s, first set "
        f"{1e3 * first:.0f} ms, then a mean of {1e3 * np.mean(times):.1f} ms, a median of "
        f"{1e3 * np.median(times):.1f} ms, and at most {1e3 * max(times):.0f} ms"
    )


def simulated(n_rows, rng, n_classes=1000, signal=4.0):
    """Return probabilities that are exactly right for Gaussian noise, and the labels."""
    shares = long_tail(n_classes)
    y = rng.choice(n_classes, n_rows, p=shares)
    logits = rng.standard_normal((n_rows, n_classes))
    logits[np.arange(n_rows), y] += signal
    return softmax(signal * logits + np.log(shares), axis=1), y


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    parser.add_argument("--calibrations", type=int, default=40)
    args = parser.parse_args()
    data, rng = LongTailed(args.file), np.random.default_rng(0)
    rows = data.draw(N_ROWS, rng)
    for n_items in (5, 8):
        batches = [data.draw(n_items, rng)[0] for _ in range(201)]
        print_times(
            f"{n_items} items", classifier(data.n_classes, 0, pool=30), rows, batches
        )
    batches = [simulated(5, rng)[0] for _ in range(101)]
    print_times(
        "1,000 classes", classifier(1000, 0, pool=30), simulated(20_000, rng), batches
    )
    if args.calibrations:
        print_table(data, args.calibrations)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
