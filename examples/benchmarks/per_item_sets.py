"""Five-digit codes at alpha = 0.1: MAPIE's per-item sets beside batch sets.

Each run has its own split of scikit-learn's digits, with 90 calibration rows in a class.
Random codes are drawn like the calibration rows. Codes of eights are a label shift.
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np
from harness import digits
from mapie.classification import SplitConformalClassifier
from sklearn.frozen import FrozenEstimator

from skbatchcp import BatchConformalClassifier, CalibrationWarning
from skbatchcp.metrics import batch_coverage_score, mean_set_size

ALPHA, LENGTH = 0.1, 5


def per_item(model, X_cal, y_cal, X, y, alpha):
    mapie = SplitConformalClassifier(model, confidence_level=1 - alpha)
    sets = mapie.conformalize(X_cal, y_cal).predict_set(X)[1][:, :, 0]
    covered = sets[np.arange(len(y)), y].reshape(-1, LENGTH).all(axis=1)
    sizes = sets.sum(axis=1).reshape(-1, LENGTH).prod(axis=1)
    return covered.mean(), np.maximum(sizes, 1).mean()


def per_batch(model, X_cal, y_cal, X, y, combiner="lrt", **options):
    clf = BatchConformalClassifier(FrozenEstimator(model), combiner=combiner, **options)
    sets = clf.fit(X_cal, y_cal).predict_batches(X, np.arange(len(y)) // LENGTH)
    return batch_coverage_score(y.reshape(-1, LENGTH), sets), mean_set_size(sets)


def shifted_codes(y, share, rng, n_codes=20):
    """Return the rows of codes in which each digit is an eight with this chance."""
    is_eight = rng.random((n_codes, LENGTH)) < share
    eights, others = (
        [rng.choice(np.flatnonzero(pool), LENGTH, replace=False) for _ in range(n_codes)]
        for pool in (y == 8, y != 8)
    )
    return np.where(is_eight, eights, others).ravel()


def along_a_shift(shares, n_runs):
    """Return each method's coverage and size, in an array of shape (runs, shares, 2)."""
    scores = defaultdict(list)
    for seed in range(n_runs):
        *fitted, X_new, y_new = digits(seed)
        rng = np.random.default_rng(seed)
        for share in shares:
            rows = shifted_codes(y_new, share, rng)
            data = *fitted, X_new[rows], y_new[rows]
            scores["MAPIE at alpha"].append(per_item(*data, ALPHA))
            scores["MAPIE at alpha / 5"].append(per_item(*data, ALPHA / LENGTH))
            for combiner in ("simes", "lrt"):
                found = per_batch(*data, combiner, random_state=seed)
                scores[f'skbatchcp, "{combiner}"'].append(found)
    return {name: np.reshape(runs, (n_runs, -1, 2)) for name, runs in scores.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    warnings.simplefilter("ignore", CalibrationWarning)
    warnings.simplefilter("ignore", UserWarning)
    scores = defaultdict(list)
    for seed in range(parser.parse_args().runs):
        *fitted, X_new, y_new = digits(seed)
        codes = {"random": np.arange(100), "eights": np.flatnonzero(y_new == 8)[:35]}
        for kind, rows in codes.items():
            data = *fitted, X_new[rows], y_new[rows]
            scores[kind, "MAPIE at alpha"].append(per_item(*data, ALPHA))
            scores[kind, "MAPIE at alpha / 5"].append(per_item(*data, ALPHA / LENGTH))
            for calibration in ("class", "full"):
                found = per_batch(*data, calibration=calibration, random_state=seed)
                scores[kind, f"lrt, {calibration}"].append(found)
    for (kind, method), runs in scores.items():
        coverage, size = np.mean(runs, axis=0)
        errors = np.std(runs, axis=0, ddof=1) / len(runs) ** 0.5
        print(
            f"{kind:8}{method:20}covers {coverage:.3f} ({errors[0]:.3f}), "
            f"size {size:.2f} ({errors[1]:.2f})"
        )


if __name__ == "__main__":
    main()
