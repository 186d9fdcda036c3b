"""Seeded answers of release 0.2.0, which later releases must give too.

Size estimates take as many samples as the work limit allows, so they change with any cost
in `_utils/work.py`, and with the order in which work is charged.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from skbatchcp import BoundsEstimator
from skbatchcp.constraints import OneOf

from .cases import simulated
from .stored.questions import multinomial_sample

PINNED = json.loads(Path(__file__).with_suffix(".json").read_text(encoding="utf-8"))
# The combiner, the classes, the items and the signal of sets that are too large to count.
SETS = [
    ("simes", 6, 60, 2),
    ("storey", 6, 30, 2),
    ("fisher", 4, 16, 1),
    ("lrt", 12, 9, 1.5),
    ("logloss", 3, 30, 1.5),
]
COUNTS = [
    (method, n_classes, side)
    for method in ("shortcut", "rank", "betting", "auto")
    for n_classes, side in ((2, "both"), (5, "both"), (5, "upper"))
]


def size_estimates(combiner, n_classes, n_items, signal):
    sizes = 60 + 7 * np.arange(n_classes)
    s = simulated(sizes, np.arange(n_items) % n_classes, signal).set(combiner)
    return list(s.estimate_log10_size())


def listed_estimate():
    codes = np.random.default_rng(0).integers(4, size=(600_000, 12))
    s = simulated([50] * 4, codes[0], 0.5).set("lrt").where(OneOf(codes))
    return list(s.estimate_log10_size())


def bounds_of_batches(method, n_classes, side):
    ids = np.repeat(range(6), [3, 12, 40, 150, 150, 700])
    y = np.random.default_rng(0).binomial(n_classes - 1, 0.1 + ids / 8)
    case = simulated(110 + 30 * np.arange(n_classes), y, 3)
    counter = BoundsEstimator("precomputed", method=method, side=side, random_state=0)
    results = counter.fit(case.proba_cal, case.y_cal).predict_batches(case.proba_new, ids)
    return [[b.method, *b.lower.tolist(), *b.upper.tolist()] for b in results.values()]


@pytest.mark.sweep_except(
    "('lrt', 12, 9, 1.5)", "('storey', 6, 30, 2)", "('fisher', 4, 16, 1)"
)
@pytest.mark.parametrize("setting", SETS, ids=str)
def test_size_estimates(setting):
    if setting[0] == "fisher" and multinomial_sample() != PINNED["multinomial"]:
        pytest.skip("This NumPy has other multinomial draws.")
    expected = PINNED[str(setting)]
    assert expected[1] > 0
    assert size_estimates(*setting) == pytest.approx(expected, rel=1e-9)


def test_the_size_estimate_within_a_list():
    assert listed_estimate() == pytest.approx(PINNED["listed"], rel=1e-9)


@pytest.mark.parametrize("setting", COUNTS, ids=str)
def test_bounds(setting):
    assert bounds_of_batches(*setting) == PINNED[str(setting)]
