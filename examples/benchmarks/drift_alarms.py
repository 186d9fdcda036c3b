"""False alarms of the drift check under pure label shift.

    python examples/benchmarks/drift_alarms.py [--trials 500]

The targets are at most 2.5% of batches under 0.01, and 0.7% under 0.001. Each trial has its
own calibration rows, and its own mix, in which most classes are rare or absent.
"""

import argparse
import warnings

import numpy as np
from scipy.special import softmax
from threadpoolctl import threadpool_limits

from skbatchcp import drift_pvalue

# Classes, rows a class, and items.
SIZES = [
    (2, 30, 30),
    (2, 30, 100_000),
    (2, 1000, 30),
    (2, 1000, 5000),
    (10, 30, 30),
    (10, 30, 5000),
    (10, 300, 500),
    (26, 100, 100),
    (100, 30, 30),
    (100, 30, 2000),
]


def model(y, n_classes, rng, n_votes=None):
    logits = rng.standard_normal((len(y), n_classes))
    logits[np.arange(len(y)), y] += 1.5 + np.log(n_classes)
    proba = softmax(1.5 * logits, axis=1)
    return proba if n_votes is None else rng.multinomial(n_votes, proba) / n_votes


# The number of votes, and what happens to the batch alone.
KINDS = {
    "softmax": (None, np.asarray),
    "float32 batch": (None, np.float32),
    "votes, last bit": (20, lambda proba: proba * (1 + 2e-16)),
}


def pvalue(sizes, n_votes, change, rng):
    n_classes, n_rows, n_items = sizes
    y_cal = np.arange(n_classes).repeat(n_rows)
    mix = rng.dirichlet(np.full(n_classes, 0.2))
    batch = model(rng.choice(n_classes, n_items, p=mix), n_classes, rng, n_votes)
    return drift_pvalue(model(y_cal, n_classes, rng, n_votes), y_cal, change(batch))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=500)
    n_trials = parser.parse_args().trials
    rng = np.random.default_rng(0)
    everything = []
    for sizes in SIZES:
        cells = []
        for name, kind in KINDS.items():
            found = np.array([pvalue(sizes, *kind, rng) for _ in range(n_trials)])
            cells.append(
                f"{name}: {np.mean(found < 0.01):.1%}, {np.mean(found < 0.001):.1%}"
            )
            everything.extend(found)
        print("K={:<4}rows={:<5}m={:<7}".format(*sizes), " | ".join(cells), flush=True)
    found = np.array(everything)
    print(
        f"In all: {np.mean(found < 0.01):.2%} under 0.01, {np.mean(found < 0.001):.2%} "
        f"under 0.001, and {np.isnan(found).mean():.1%} not checked."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
