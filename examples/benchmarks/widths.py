"""Mean width of the Simes shortcut's bounds and of rank bounds, at alpha = 0.1.

--cifar takes an .npz with `proba` (10000, 10) and `y`: the CIFAR-10 test labels
(Krizhevsky, 2009) and the probabilities of github.com/cleanlab/label-errors.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from harness import digits, gaussian_probabilities

from skbatchcp import CalibrationWarning, count_bounds
from skbatchcp.metrics import bounds_coverage_score

GAUSSIAN = [
    ([3, 3], 3),
    ([100, 100], 2),
    ([1000, 1000], 1),
    ([1000, 1000], 2),
    ([1000, 1000], 3),
    ([1000, 1000, 1000], 3),
    ([20, 480, 2500], 3),
]


def gaussian_trial(counts, snr, rng):
    return gaussian_probabilities(counts, snr, rng), np.repeat(range(len(counts)), counts)


def digits_trial(rng):
    model, X_cal, y_cal, X_new, y_new = digits(rng.integers(2**31))
    rows = np.concatenate([np.flatnonzero(y_new == k)[:30] for k in range(10)])
    return (model.predict_proba(X_cal), y_cal, model.predict_proba(X_new[rows])), y_new[
        rows
    ]


def cifar_trial(proba, y, rng):
    """Calibrate on half the rows, and draw 1000 others with random class shares."""
    cal, rest = np.split(rng.permutation(len(y)), 2)
    chances = rng.dirichlet(np.ones(10))[y[rest]]
    new = rng.choice(rest, 1000, replace=False, p=chances / chances.sum())
    return (proba[cal], y[cal], proba[new]), y[new]


def report(name, trial, n_runs):
    rng = np.random.default_rng(0)
    trials, line = [trial(rng) for _ in range(n_runs)], f"{name:32}"
    for method in ("shortcut", "rank"):
        bounds = [count_bounds(*data, method=method) for data, _ in trials]
        # An empty result has no width, and counting it as 0 would flatter the method.
        widths = [(b.upper - b.lower).mean() for b in bounds if not b.is_empty]
        coverage = bounds_coverage_score([truth for _, truth in trials], bounds)
        error = np.std(widths, ddof=1) / len(widths) ** 0.5
        line += f"  {method} {np.mean(widths):7.1f} ({error:4.1f}), covers {coverage:.3f}"
    print(line, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cifar")
    parser.add_argument("--runs", type=int, default=200)
    args = parser.parse_args()
    warnings.simplefilter("ignore", CalibrationWarning)
    print(f"Mean width (standard error) over {args.runs} batches")
    for counts, snr in GAUSSIAN:
        report(f"{counts}, SNR {snr}", partial(gaussian_trial, counts, snr), args.runs)
    report("digits, 30 of each", digits_trial, args.runs)
    if args.cifar:
        data = np.load(args.cifar)
        report(
            "CIFAR-10, 1000 shifted",
            partial(cifar_trial, data["proba"], data["y"]),
            args.runs,
        )
