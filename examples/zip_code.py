"""Batch prediction sets for handwritten codes, beside MAPIE's sets for single digits."""

import warnings
from collections import defaultdict

import numpy as np
from mapie.classification import SplitConformalClassifier
from sklearn.datasets import load_digits
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

from skbatchcp import BatchConformalClassifier, DriftWarning
from skbatchcp.metrics import mean_set_size

ALPHA, N_SPLITS = 0.1, 30
# The number of codes of each length in a split. Long ones take more time.
N_CODES = {3: 100, 12: 10}
images, digits = load_digits(return_X_y=True)


def prepare(seed):
    """Train on 500 digits and calibrate on 900. Return both tools and the other digits."""
    X, X_rest, y, y_rest = train_test_split(
        images / 16, digits, train_size=500, random_state=seed
    )
    model = LogisticRegression(max_iter=1000).fit(X, y)
    calibration = X_rest[:900], y_rest[:900]
    ours = BatchConformalClassifier(FrozenEstimator(model), alpha=ALPHA, random_state=seed)
    # At level alpha / m, the sets of all m digits hold together unless the labels shift.
    levels = [1 - ALPHA / length for length in N_CODES]
    mapie = SplitConformalClassifier(model, confidence_level=levels)
    return (
        ours.fit(*calibration),
        mapie.conformalize(*calibration),
        X_rest[900:],
        y_rest[900:],
    )


def score_split(seed):
    """Yield the coverage and the mean set size of both tools, for each kind of code."""
    ours, mapie, X, y = prepare(seed)
    rng, per_digit = np.random.default_rng(seed), mapie.predict_set(X)[1]
    for mix, rows in {"any": np.arange(len(y)), "8s, 9s": np.flatnonzero(y >= 8)}.items():
        for level, (length, n_codes) in enumerate(N_CODES.items()):
            codes = np.array(
                [rng.choice(rows, length, replace=False) for _ in range(n_codes)]
            )
            items = codes.ravel()
            sets = ours.predict_batches(X[items], np.arange(len(items)) // length)
            is_covered = per_digit[codes, y[codes], level].all(axis=1)
            sizes = per_digit[codes, :, level].sum(axis=2).prod(axis=1).clip(1)
            coverage, size = sets.covers(y[items]).mean(), mean_set_size(sets)
            yield (length, mix), (coverage, is_covered.mean(), size, sizes.mean())


ours, _, X, y = prepare(seed=0)
one_set = ours.predict_batch(X[:5])
print(f"The plausible readings of one zip code, which is {y[:5]}:\n\n{one_set}\n")

scores = defaultdict(list)
with warnings.catch_warnings():
    # These codes reuse a few dozen images, which the drift check would notice.
    warnings.simplefilter("ignore", DriftWarning)
    for seed in range(N_SPLITS):
        for kind, values in score_split(seed):
            scores[kind].append(values)

print(f"Means over {N_SPLITS} splits, with standard errors. The target coverage is 0.9.\n")
print(f"{'':16}{'coverage':30}codes in a set")
print(f"{'length':8}{'digits':8}" + f"{'skbatchcp':15}{'MAPIE':15}{'skbatchcp':15}MAPIE")
for (length, mix), runs in scores.items():
    errors = np.std(runs, axis=0, ddof=1) / N_SPLITS**0.5
    formats = ["{:.2f} ({:.2f})"] * 2 + ["{:.1f} ({:.1f})"] * 2
    cells = map(str.format, formats, np.mean(runs, axis=0), errors)
    print(f"{length:<8}{mix:8}" + "".join(f"{cell:15}" for cell in cells).rstrip())
print("\nMAPIE's sets are at level alpha / length. They assume that the mix of digits")
print("stays the same, so they can fail on codes of only 8s and 9s (label shift).")
