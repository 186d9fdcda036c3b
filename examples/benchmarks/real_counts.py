"""Bounds, the drift check and audits on real shifts between calibration and new rows.

    python examples/benchmarks/real_counts.py FOLDER [--trials 2000]

FOLDER/drift holds a file for each data set, with `proba_cal`, `y_cal`, `proba_new`, `y_new`
and perhaps `period`. The manual's benchmarks credit each. FOLDER/usps.npz has `X`, grey
levels times 1000, and `y` for the USPS digits (LeCun et al., 1989), training rows first.

A batch is a period, or else one of 300 draws of 1,000 new rows. An audit has 300 labels,
and is for the total of the first half of the classes among all new rows. It stands beside
the exact interval that needs no model, and beside ppi_py's, if that is installed.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import hypergeom
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from skbatchcp import BoundsEstimator, audit_bounds, audit_size

try:
    from ppi_py import ppi_mean_ci
except ImportError:
    ppi_mean_ci = None

ALPHA = 0.1
N_DRAWS = 300
N_LABELS = 300
N_USPS_TRAINING = 7291


def data_sets(folder):
    for path in sorted((folder / "drift").glob("*.npz")):
        data = dict(np.load(path))
        if path.stem == "bank":  # The check sees its single periods, but not their mix.
            yield "bank, by period", dict(data)
        if path.stem in ("bank", "llm_judge"):  # The judge's periods are search queries.
            del data["period"]
        yield path.stem, data
    usps = np.load(folder / "usps.npz")
    X, y = usps["X"] / 1000, usps["y"]
    train, cal = np.array_split(np.random.default_rng(0).permutation(N_USPS_TRAINING), 2)
    proba = LogisticRegression(max_iter=1000).fit(X[train], y[train]).predict_proba(X)
    new = slice(N_USPS_TRAINING, None)
    yield (
        "usps",
        {
            "proba_cal": proba[cal],
            "y_cal": y[cal],
            "proba_new": proba[new],
            "y_new": y[new],
        },
    )


def batches_of(data, rng):
    if "period" in data:
        return [np.flatnonzero(data["period"] == one) for one in np.unique(data["period"])]
    n_rows = len(data["y_new"])
    size = 1000 if n_rows > 1000 else 700
    return [rng.choice(n_rows, size, replace=False) for _ in range(N_DRAWS)]


def from_the_model(data, rng):
    """Return the shares of batches covered, flagged, and missed with no mark."""
    counter = BoundsEstimator("precomputed", alpha=ALPHA, random_state=0)
    counter.fit(data["proba_cal"], data["y_cal"])
    found = []
    for rows in batches_of(data, rng):
        bounds = counter.predict_bounds(data["proba_new"][rows])
        # Empty bounds allow every count, which should not pass for an answer.
        covers = bounds.covers(data["y_new"][rows]) and not bounds.is_empty
        is_flagged = bounds.drift_pvalue < 0.01
        found.append((covers, is_flagged, not (covers or is_flagged or bounds.is_empty)))
    return np.mean(found, axis=0)


def model_free_widths(n_items):
    """The width of the exact hypergeometric interval, for each number found."""
    totals = np.arange(n_items + 1)
    lower = np.zeros(N_LABELS + 1, dtype=int)
    for found in range(N_LABELS + 1):
        low, high = 0, n_items
        while low < high:
            middle = (low + high) // 2
            if hypergeom.sf(found - 1, n_items, totals[middle], N_LABELS) > ALPHA / 2:
                high = middle
            else:
                low = middle + 1
        lower[found] = low
    return (n_items - lower[::-1] - lower) / n_items


def ppi_width(is_inside, proba, half, sample):
    """Give it probabilities, and verdicts. The narrower on average is reported."""
    rest = np.delete(np.arange(len(proba)), sample)
    widths = []
    for guess in (proba[:, :half].sum(axis=1), proba.argmax(axis=1) < half):
        guess = guess.astype(float)
        ends = ppi_mean_ci(is_inside[sample] * 1.0, guess[sample], guess[rest], alpha=ALPHA)
        widths.append(np.ptp(ends))
    return widths


def from_audits(data, n_trials, rng):
    proba, y = data["proba_new"], data["y_new"]
    n_items, n_classes = proba.shape
    half = n_classes // 2
    options = {"of": {"half": range(half)}, "classes": range(n_classes), "alpha": ALPHA}
    model_free = model_free_widths(n_items)
    found = []
    for _ in range(n_trials):
        sample = rng.choice(n_items, N_LABELS, replace=False)
        labels = dict(zip(sample, y[sample], strict=True))
        bounds = audit_bounds(proba, labels, check_input=False, **options)
        peer = ppi_width(y < half, proba, half, sample) if ppi_mean_ci else [np.nan] * 2
        width = np.ptp(bounds["half"]) / n_items
        found.append((bounds.covers(y), width, model_free[(y[sample] < half).sum()], *peer))
    covers, width, without_model, *peer = np.mean(found, axis=0)
    accuracy = float(np.mean(proba.argmax(axis=1) == y))
    planned = audit_size(proba, width / 2, accuracy=accuracy, **options)
    return covers, width, without_model, min(peer), planned


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=2000)
    args = parser.parse_args()
    names = (
        "auto covers",
        "flagged",
        "unmarked",
        "audit covers",
        "width",
        "no model",
        "ppi_py",
    )
    print(f"{'':<18}" + "".join(f"{name:>13}" for name in (*names, "planned")))
    unmarked = []
    for name, data in data_sets(args.folder):
        rng = np.random.default_rng(0)
        *shares, planned = *from_the_model(data, rng), *from_audits(data, args.trials, rng)
        unmarked.append(shares[2])
        cells = "".join(f"{share:>13.3f}" for share in shares)
        print(f"{name:<18}{cells}{planned:>13}", flush=True)
    print(f"Misses that nothing marks: {np.mean(unmarked):.3f} on average.")
    print(f"Planned is audit_size for the width that {N_LABELS} labels gave.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
