"""How long a batch can be, on real data, and its labels per item beside MAPIE's.

    python examples/benchmarks/reach.py FOLDER

The folder has `proba` and `y`, for rows that the model did not see, in the files below:
USPS digits (LeCun et al., 1989), CIFAR-10 (Krizhevsky, 2009; probabilities by Northcutt,
Athalye and Mueller, 2021), the letters of Kassel (1995), and CLINC150 (Larson et al.,
2019).
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from harness import timed
from mapie.classification import SplitConformalClassifier
from speed import Ready

from skbatchcp import BatchConformalClassifier, SetTooLargeError

#: The file and the number of calibration rows.
DATA = {
    "USPS": ("usps_probabilities.npz", 2000),
    "CIFAR-10": ("cifar10_probabilities.npz", 5000),
    "Letters": ("words.npz", 8000),
    "CLINC150": ("clinc150_probabilities.npz", 7500),
}
LENGTHS, N_BATCHES = (5, 8, 12, 16, 24, 40, 60), 10
CUSTOMERS = [1, 1, 2, 2, 3, 3, 4, 5, 6, 8] * 5 + [10, 10, 10, 12, 12, 15, 20, 25, 30, 60]


def split(folder, name, rng):
    """Return the calibration rows and the other rows, each as (proba, y)."""
    file, n_rows = DATA[name]
    data = dict(np.load(Path(folder) / file))
    parts = np.split(rng.permutation(len(data["y"])), [n_rows])
    return [(data["proba"][rows], data["y"][rows]) for rows in parts]


def can_list(s):
    try:
        return len(s.vectors()) >= 0
    except SetTooLargeError:
        return False


def main(folder):
    warnings.simplefilter("ignore", UserWarning)
    for name in DATA:
        rows, (proba, _) = split(folder, name, np.random.default_rng(0))
        clf = BatchConformalClassifier("precomputed", random_state=0).fit(*rows)
        for m in LENGTHS:
            sets = map(clf.predict_batch, np.split(proba[: m * N_BATCHES], N_BATCHES))
            times, are_listed = np.transpose([timed(lambda s=s: can_list(s)) for s in sets])
            print(
                f"{name}, {m} items: {are_listed.sum():.0f} of {N_BATCHES} listed, median "
                f"{1e3 * np.median(times):.0f} ms, slowest {times.max():.1f} s",
                flush=True,
            )
            if not are_listed.any():
                break
        ours = clf.predict_batches(proba[:800], np.arange(800) // 8).item_sets()
        normalised = rows[0] / rows[0].sum(axis=1, keepdims=True), rows[1]
        mapie = SplitConformalClassifier(Ready().fit(*rows), confidence_level=1 - 0.1 / 8)
        theirs = mapie.conformalize(*normalised).predict_set(
            proba[:800] / proba[:800].sum(axis=1, keepdims=True)
        )[1]
        print(
            f"{name}, labels for each of 8 items: {ours.sum() / 800:.1f}, MAPIE "
            f"{theirs.sum() / 800:.1f}"
        )
    ids = np.arange(len(CUSTOMERS)).repeat(CUSTOMERS)
    took, frame = timed(clf.predict_batches(proba[: len(ids)], ids).to_item_frame)
    print(f"A table of 60 customers: {took:.1f} s, {frame['n_labels'].sum():,} labels")


if __name__ == "__main__":
    main(sys.argv[1])
