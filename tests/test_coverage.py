"""The guarantee, by simulation. `tolerance.py` states the tolerance."""

import numpy as np
import pytest

from skbatchcp import BatchConformalClassifier
from skbatchcp.datasets import make_gaussian_classes

from .cases import EVERY_COMBINER, simulated
from .tolerance import assert_covers, assert_undercovers

# Class sizes, the true vector, and the grid of the probabilities.
SETTINGS = {
    "lopsided": ([30, 30, 30], [2, 2, 2, 0, 2], None),
    "heavy ties": ([25, 25, 25], [0, 1, 2, 1], 2),
    "tiny classes": ([2, 0, 5], [0, 2, 2, 1], None),
    "unequal classes": ([10, 400], [0, 0, 0, 1, 1, 1], None),
    "m far above n": ([8, 12], [0] * 90 + [1] * 30, None),
}


@pytest.mark.sweep_except(
    "class-lopsided-simes",
    "class-lopsided-lrt",
    "full-heavy ties-simes",
    "full-heavy ties-lrt",
)
@pytest.mark.parametrize("name", EVERY_COMBINER)
@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("calibration", ["class", "full"])
def test_sets_cover(name, setting, calibration):
    sizes, y, grid = SETTINGS[setting]
    rng, hits = np.random.default_rng(0), []
    for seed in range(500):
        drawn = sizes
        if calibration == "full":
            shares = np.divide(sizes, sum(sizes))
            drawn = rng.multinomial(sum(sizes), shares)
            y = rng.choice(len(sizes), len(y), p=shares)
        case = simulated(drawn, y, 1.0, rng, grid, alpha=0.3, calibration=calibration)
        hits.append(
            y in case.set(EVERY_COMBINER[name], n_permutations=19, random_state=seed)
        )
    assert_covers(hits, 0.3)


@pytest.mark.sweep
def test_under_label_shift_class_covers_and_full_does_not():
    rng, hits = np.random.default_rng(0), {"class": [], "full": []}
    for _ in range(200):
        X, y = make_gaussian_classes([60, 140, 400], 2, random_state=rng)
        X_new, y_new = make_gaussian_classes([2, 3, 0], 2, random_state=rng)
        for calibration, found in hits.items():
            clf = BatchConformalClassifier(calibration=calibration, random_state=rng)
            found.append(y_new in clf.fit(X, y).predict_batch(X_new))
    assert_covers(hits["class"], 0.1)
    assert_undercovers(hits["full"], 0.1)
