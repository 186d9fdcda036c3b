"""Mean width of count bounds at alpha = 0.1, beside the normal-theory limit.

The limit is the width of Bonferroni intervals around the best linear estimate, with the
population's variances known. It has no finite-sample guarantee. The Gaussian rows use the
true posterior, and CIFAR rows are drawn with replacement within each class.

--cifar takes an .npz with `proba` (10000, 10) and `y`: the CIFAR-10 test labels
(Krizhevsky, 2009) and the probabilities of github.com/cleanlab/label-errors.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from scipy.special import softmax
from scipy.stats import norm

from skbatchcp import CalibrationWarning, count_bounds
from skbatchcp.datasets import make_gaussian_classes

# True counts, signal-to-noise ratio, and calibration rows in each class.
GAUSSIAN = [
    ([3, 3], 3, 400),
    ([1000, 1000], 1, 400),
    ([1000, 1000], 2, 400),
    ([1000, 1000], 3, 400),
    ([100, 100], 2, 400),
    ([1960, 40], 3, 1000),
    ([50_000, 50_000], 2, 5000),
    ([500, 500], 2, 50),
    ([1000, 1000, 1000], 3, 400),
]
CAT, ANIMALS = 3, {"animals": [2, 3, 4, 5, 6, 7]}


def gaussian(snr, counts, rng):
    X, y = make_gaussian_classes(counts, snr, random_state=rng)
    centres = snr * np.array([[0, 0], [1, 0], [1, 1]])[: len(counts)]
    return softmax(X @ centres.T - (centres**2).sum(axis=1) / 2, axis=1), y


def cifar(proba, y, counts, rng):
    rows = np.hstack([rng.choice(np.flatnonzero(y == k), n) for k, n in enumerate(counts)])
    return proba[rows], y[rows]


def trials(draw, counts, n_rows, n_runs):
    """Yield the arguments of `count_bounds`, and the true labels."""
    rng = np.random.default_rng(0)
    for _ in range(n_runs):
        calibration, (proba, y) = draw([n_rows] * len(counts), rng), draw(counts, rng)
        yield (*calibration, proba), y


def normal_limit(draw, counts, n_rows, of):
    h, K = np.array(counts), len(counts)
    proba, y = draw([50_000] * K, np.random.default_rng(1))
    loads = h * (1 + h / n_rows)
    posterior = proba * loads / (proba @ loads)[:, None]
    means = np.array([posterior[y == k].mean(axis=0) for k in range(K)])
    totals = np.array([np.isin(range(K), t) for t in of.values()]) if of else np.eye(K)
    gauges = posterior @ np.linalg.solve(means, totals.T)
    variance = loads @ [gauges[y == k].var(axis=0) for k in range(K)]
    n_intervals = 1 if K == 2 else len(totals)
    return 2 * norm.isf(0.05 / n_intervals) * np.sqrt(variance).mean()


def report_widths(name, draw, counts, n_rows, n_runs, of=None):
    line = f"{name}, {n_rows} rows a class\n"
    for method in ("shortcut", "rank", "betting"):
        results = [
            (count_bounds(*data, method=method, of=of, random_state=seed), y)
            for seed, (data, y) in enumerate(trials(draw, counts, n_rows, n_runs))
        ]
        # An empty result has no width, and counting it as 0 would flatter the method.
        widths = [(b.upper - b.lower).mean() for b, _ in results if not b.is_empty]
        error = np.std(widths, ddof=1) / len(widths) ** 0.5
        coverage = np.mean([bounds.covers(y) for bounds, y in results])
        line += f"  {method} {np.mean(widths):.1f} ({error:.1f}), covers {coverage:.3f};"
    print(f"{line}  limit {normal_limit(draw, counts, n_rows, of):.1f}", flush=True)


def report_inspections(draw, n_runs):
    counts, uppers = [33, 33, 33, 2, 33, 33, 33, 33, 33, 34], []
    for data, y in trials(draw, counts, 500, n_runs):
        queue = np.argsort(-data[2][:, CAT])
        ask = partial(
            count_bounds, *data, method="rank", of=[CAT], side="upper", alpha=0.05
        )
        uppers.append(
            [ask(known={i: y[i] for i in queue[:n]})[CAT][1] for n in (0, 10, 30)]
        )
    means, coverage = np.mean(uppers, axis=0), np.mean(np.min(uppers, axis=1) >= 2)
    print(f"2 cats in 300, after 0, 10 and 30 inspections: {means}, covers {coverage:.3f}")


def report_estimate(name, draw, counts, n_rows, n_runs):
    errors, accuracies = [], []
    for data, y in trials(draw, counts, n_rows, n_runs):
        predicted = data[2].argmax(axis=1)
        counted = np.bincount(predicted, minlength=len(counts))
        estimates = count_bounds(*data, random_state=0).estimate, counted
        errors.append(np.abs(np.subtract(estimates, counts)).mean(axis=1))
        accuracies.append(np.mean(predicted == y))
    ours, counting = np.mean(errors, axis=0)
    print(
        f"{name}, {np.mean(accuracies):.0%} right: the estimate is off by {ours:.1f} and "
        f"counting predictions by {counting:.1f}, a ratio of {ours / counting:.2f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cifar")
    parser.add_argument("--runs", type=int, default=200)
    args = parser.parse_args()
    warnings.simplefilter("ignore", CalibrationWarning)
    print(f"Mean width (standard error) over {args.runs} batches")
    for counts, snr, n_rows in GAUSSIAN:
        report_widths(
            f"{counts}, SNR {snr}", partial(gaussian, snr), counts, n_rows, args.runs
        )
    for counts, snr in (([1800, 200], 1), ([1800, 200], 2), ([100, 400, 1500], 2)):
        report_estimate(
            f"{counts}, SNR {snr}", partial(gaussian, snr), counts, 400, args.runs
        )
    if args.cifar:
        data = np.load(args.cifar)
        draw = partial(cifar, data["proba"], data["y"])
        for count in (100, 10_000):
            report_widths(f"CIFAR-10, {count} of each", draw, [count] * 10, 500, args.runs)
        report_widths("CIFAR-10, animals in 500", draw, [50] * 10, 500, args.runs, ANIMALS)
        report_inspections(draw, args.runs)
        counts = [20, 20, 20, 1500, 20, 340, 20, 20, 20, 20]
        report_estimate("CIFAR-10, mostly cats", draw, counts, 500, args.runs)


if __name__ == "__main__":
    main()
