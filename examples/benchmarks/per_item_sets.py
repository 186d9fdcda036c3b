"""Batch sets beside products of MAPIE's per-item sets, on scikit-learn's digits.

Each run has its own split, with 500 training rows and 90 calibration rows in each class.
Alpha is 0.1. One table varies the length of the batches, which are drawn like the
calibration rows. The other varies the share of eights in batches of five, which is a label
shift. Standard errors are in parentheses.
"""

import argparse
import time
import warnings
from collections import defaultdict

import numpy as np
from harness import digits
from mapie.classification import SplitConformalClassifier
from sklearn.frozen import FrozenEstimator

from skbatchcp import BatchConformalClassifier
from skbatchcp.metrics import mean_set_size

ALPHA, N_BATCHES = 0.1, 20
LENGTHS = (2, 3, 5, 8, 12, 16)
SHARES, SHIFT_LENGTH = (0.1, 0.25, 0.5, 0.75, 1), 5
MEASURES = ("coverage", "size", "labels per item", "ms per batch")


def per_item(model, X_cal, y_cal, X, y, length, alpha):
    mapie = SplitConformalClassifier(model, confidence_level=1 - alpha)
    mapie.conformalize(X_cal, y_cal)
    start = time.perf_counter()
    sets = mapie.predict_set(X)[1][:, :, 0]
    sizes = sets.sum(axis=1).reshape(-1, length).prod(axis=1, dtype=float)
    took = 1e3 * (time.perf_counter() - start) / N_BATCHES
    is_covered = sets[np.arange(len(y)), y].reshape(-1, length).all(axis=1)
    return is_covered.mean(), np.maximum(sizes, 1).mean(), sets.sum(axis=1).mean(), took


def per_batch(model, X_cal, y_cal, X, y, length, **options):
    clf = BatchConformalClassifier(FrozenEstimator(model), **options).fit(X_cal, y_cal)
    start = time.perf_counter()
    sets = clf.predict_batches(X, np.arange(len(y)) // length)
    size = mean_set_size(sets)
    took = 1e3 * (time.perf_counter() - start) / N_BATCHES
    return sets.covers(y).mean(), size, sets.item_sets().sum(axis=1).mean(), took


def random_rows(y, length, rng):
    return rng.permutation(len(y))[: N_BATCHES * length], length


def shifted_rows(y, share, rng):
    """Return the rows of batches in which each digit is an eight with this probability."""
    is_eight = rng.random((N_BATCHES, SHIFT_LENGTH)) < share
    eights, others = (
        [rng.choice(np.flatnonzero(pool), SHIFT_LENGTH, replace=False) for _ in is_eight]
        for pool in (y == 8, y != 8)
    )
    return np.where(is_eight, eights, others).ravel(), SHIFT_LENGTH


def compare(draw_rows, settings, n_runs):
    """Return each method's `MEASURES`, in an array of shape (runs, settings, measures)."""
    scores = defaultdict(list)
    for seed in range(n_runs):
        *fitted, X_new, y_new = digits(seed)
        rng = np.random.default_rng(seed)
        for setting in settings:
            rows, length = draw_rows(y_new, setting, rng)
            data = *fitted, X_new[rows], y_new[rows], length
            scores["MAPIE at alpha"].append(per_item(*data, ALPHA))
            scores["MAPIE at alpha / m"].append(per_item(*data, ALPHA / length))
            for combiner in ("simes", "lrt"):
                found = per_batch(*data, combiner=combiner, random_state=seed)
                scores[f'skbatchcp, "{combiner}"'].append(found)
    return {
        name: np.reshape(runs, (n_runs, len(settings), -1)) for name, runs in scores.items()
    }


def show(title, settings, scores):
    for at, measure in enumerate(MEASURES):
        print(f"\n{f'{measure}, by {title}':36}" + "".join(f"{s:<20}" for s in settings))
        for name, runs in scores.items():
            values = runs[:, :, at]
            errors = values.std(axis=0, ddof=1) / len(values) ** 0.5
            cells = map("{:.3g} ({:.2g})".format, values.mean(axis=0), errors)
            print(f"{name:36}" + "".join(f"{cell:20}" for cell in cells))


def both_comparisons(n_runs):
    """Print both tables, and return their scores."""
    warnings.simplefilter("ignore", UserWarning)
    by_length = compare(random_rows, LENGTHS, n_runs)
    show("length", LENGTHS, by_length)
    by_share = compare(shifted_rows, SHARES, n_runs)
    show("eights", SHARES, by_share)
    return by_length, by_share


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    both_comparisons(parser.parse_args().runs)
