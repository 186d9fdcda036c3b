"""Mean width of each method of count bounds over a grid, and how close "auto" comes.

The model is the true posterior of a Gaussian simulation, each batch has random class
shares, and alpha is 0.1. A setting is met if "auto" is within 20% or two items of the best.
The width of an upper bound alone is its distance from the true count.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from harness import calibrated_probabilities
from joblib import Parallel, delayed

from skbatchcp import BoundsEstimator

METHODS = ("shortcut", "rank", "betting", "auto")
N_ITEMS = (5, 10, 20, 40, 100, 300, 1000, 10_000)
N_CLASSES, N_ROWS = (2, 3, 10, 30, 77, 150), (20, 50, 150, 500, 2000)
ACCURACIES, MOST_ROWS = (0.75, 0.9, 0.98), 25_000
# Each class's rows, as a fraction of those of the largest.
BALANCES = {
    "equal": np.ones,
    "one small": lambda n_classes: np.append(np.ones(n_classes - 1), 0.15),
    "long tail": lambda n_classes: np.geomspace(1, 0.15, n_classes),
}
QUESTIONS = {
    "every class": lambda n_classes: {},
    "half the classes": lambda n_classes: {"of": {"total": range((n_classes + 1) // 2)}},
    "one class": lambda n_classes: {"of": [0]},
    "one upper bound": lambda n_classes: {"of": [0], "side": "upper"},
}


def widths(question, n_classes, n_rows, balance, accuracy, n_runs, seed):
    """Return shape (batch size, method), over two batches for each calibration."""
    warnings.simplefilter("ignore", UserWarning)
    rng, found, sizes = np.random.default_rng(seed), [], np.tile(N_ITEMS, 2)
    counts = np.ceil(n_rows * BALANCES[balance](n_classes)).astype(int)
    y_cal = np.arange(n_classes).repeat(counts)
    for _ in range(n_runs):
        shares = rng.dirichlet(np.full(n_classes, 2), len(sizes))
        y = [rng.choice(n_classes, m, p=p) for m, p in zip(sizes, shares, strict=True)]
        proba = calibrated_probabilities(np.hstack([y_cal, *y]), n_classes, accuracy, rng)
        counter = BoundsEstimator("precomputed", random_state=rng)
        counter.set_params(**QUESTIONS[question](n_classes)).fit(proba[: len(y_cal)], y_cal)
        batches = proba[len(y_cal) :], np.repeat(range(len(sizes)), sizes)
        for method in METHODS:
            results = counter.set_params(method=method).predict_batches(*batches)
            for b, labels in zip(results.values(), y, strict=True):
                lower = b.lower if counter.side == "both" else np.sum(labels == 0)
                found.append(np.nan if b.is_empty else (b.upper - lower).mean())
    return np.nanmean(np.reshape(found, (n_runs, len(METHODS), 2, -1)), axis=(0, 2)).T


def settings():
    grid = product(QUESTIONS, N_CLASSES, N_ROWS, BALANCES, ACCURACIES)
    return [cell for cell in grid if cell[1] * cell[2] <= MOST_ROWS]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=-1)
    args, cells = parser.parse_args(), settings()
    tables = Parallel(args.jobs)(delayed(widths)(*c, args.runs, args.seed) for c in cells)
    print("question, classes, rows, balance, accuracy, items,", ", ".join(METHODS))
    excess = {question: [] for question in QUESTIONS}
    for cell, table in zip(cells, tables, strict=True):
        for n_items, (*others, auto) in zip(N_ITEMS, table, strict=True):
            best = np.nanmin(others)
            excess[cell[0]].append(0 if auto <= best + 2 else auto / best - 1)
            print(*cell, n_items, *np.round([*others, auto], 1), sep=", ")
    for question, values in excess.items():
        n_met = sum(value <= 0.2 for value in values)
        print(f"# {question}: {n_met} of {len(values)} met, worst {np.nanmax(values):+.0%}")


if __name__ == "__main__":
    main()
