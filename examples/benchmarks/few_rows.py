"""Compare "auto" with betting bounds where a class has fewer than 100 calibration rows.

The model is the true posterior of a Gaussian simulation, each batch has random class
frequencies, and alpha is 0.1. A figure is the mean width under "auto", which selects rank
bounds here, divided by that under "betting". Each cell gives the median of that ratio over
the numbers of classes and the accuracies, and its range.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from mail import calibrated_probabilities

from skbatchcp import BoundsEstimator

N_ITEMS = (30, 100, 300, 1000, 10_000)
N_CLASSES, ACCURACIES = (2, 3, 10), (0.75, 0.9, 0.98)
#: The rows of the smallest class, and those of each other class.
ROWS = [(10, 500), (20, 500), (50, 500), (99, 500), (10, 10), (20, 20), (50, 50), (99, 99)]


def ratios(rows, n_classes, accuracy, n_runs, rng):
    """Return the ratio of mean widths for each size of batch."""
    y_cal = np.repeat(range(n_classes), [rows[0]] + [rows[1]] * (n_classes - 1))
    ids, widths = np.repeat(N_ITEMS, N_ITEMS), []
    for _ in range(n_runs):
        shares = rng.dirichlet(np.full(n_classes, 2))
        y = np.append(y_cal, rng.choice(n_classes, len(ids), p=shares))
        proba_cal, proba = np.split(
            calibrated_probabilities(y, n_classes, accuracy, rng), [len(y_cal)]
        )
        counter = BoundsEstimator("precomputed", random_state=rng).fit(proba_cal, y_cal)
        for method in ("auto", "betting"):
            results = counter.set_params(method=method).predict_batches(proba, ids)
            widths += [
                np.nan if one.is_empty else (one.upper - one.lower).mean()
                for one in results.values()
            ]
    auto, betting = np.nanmean(np.reshape(widths, (n_runs, 2, -1)), axis=0)
    return auto / betting


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=20)
    n_runs, rng = parser.parse_args().runs, np.random.default_rng(0)
    warnings.simplefilter("ignore", UserWarning)
    print(f"{'smallest, others':18}" + "".join(f"{f'm = {m:,}':20}" for m in N_ITEMS))
    for rows in ROWS:
        settings = product(N_CLASSES, ACCURACIES)
        found = np.array([ratios(rows, *setting, n_runs, rng) for setting in settings])
        cells = (f"{np.median(c):.2f} ({c.min():.2f}-{c.max():.2f})" for c in found.T)
        print(f"{rows!s:18}" + "".join(f"{cell:20}" for cell in cells))


if __name__ == "__main__":
    main()
