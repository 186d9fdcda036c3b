"""The mean width of confusion bounds beside betting bounds, for two classes.

    python examples/benchmarks/confusion_widths.py [llm_judge.npz] [--trials 100]

The file holds `proba_cal` and `y_cal`: GPT-4o's verdicts on relevance, from the LLMJudge
benchmark, with the labels of NIST's assessors in the TREC 2023 Deep Learning track.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from scipy.special import expit
from threadpoolctl import threadpool_limits

from skbatchcp import count_bounds


def verdicts(y, rng):
    return np.eye(2)[np.where(rng.random(len(y)) < 0.85, y, 1 - y)]


def gaussian(snr, y, rng):
    second = expit(snr * (rng.standard_normal(len(y)) + snr * (y - 0.5)))
    return np.column_stack([1 - second, second])


def resampled(data, y, rng):
    pools = [data["proba_cal"][data["y_cal"] == label] for label in (0, 1)]
    draws = [pool[rng.integers(len(pool), size=len(y))] for pool in pools]
    return np.where(y[:, None] == 0, *draws)


def settings(path):
    yield "verdicts right 85% of the time", verdicts, 300, (700, 300)
    yield "the same", verdicts, 50, (700, 300)
    if path:
        yield "a language model", partial(resampled, dict(np.load(path))), 300, (700, 300)
    for snr, n_rows, counts in (
        (1, 400, (1000, 1000)),
        (2, 400, (1000, 1000)),
        (3, 400, (1000, 1000)),
        (2, 50, (500, 500)),
        (2, 400, (100, 100)),
        (3, 1000, (1960, 40)),
    ):
        yield f"Gaussian, SNR {snr}", partial(gaussian, snr), n_rows, counts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?")
    parser.add_argument("--trials", type=int, default=100)
    args = parser.parse_args()
    rng = np.random.default_rng(0)
    for name, model, n_rows, counts in settings(args.path):
        y_cal, truth = np.repeat([0, 1], n_rows), np.repeat([0, 1], counts)
        found = {"betting": [], "confusion": []}
        for _ in range(args.trials):
            arrays = model(y_cal, rng), y_cal, model(truth, rng)
            for method, results in found.items():
                bounds = count_bounds(*arrays, method=method, random_state=rng)
                results.append((np.ptp(bounds[1]), bounds.covers(truth)))
        cells = [
            "{}: {:4.0f} wide, covers {:.2f}".format(method, *np.mean(results, axis=0))
            for method, results in found.items()
        ]
        print(f"{name:<31}{n_rows:>5} rows a class, {counts!s:<13}", *cells, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
