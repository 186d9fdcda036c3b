import numpy as np
import pytest

from skbatchcp import batch_set
from skbatchcp.metrics import (
    batch_coverage_score,
    bounds_coverage_score,
    mean_bounds_width,
    mean_set_size,
)

from .optional import pd

CALIBRATION = [[0.9, 0.1], [0.4, 0.6], [0.2, 0.8], [0.6, 0.4]] * 25, [0, 0, 1, 1] * 25
SETS = {
    "sure": batch_set(*CALIBRATION, [[1, 0], [0, 1]]),
    "open": batch_set(*CALIBRATION, [[0.5, 0.5], [0.5, 0.5]]),
    "empty": batch_set(*CALIBRATION, [[0, 0]], combiner="simes"),
}
BOUNDS = [s.count_bounds() for s in SETS.values()]


def test_an_empty_set_is_a_miss_of_size_one():
    assert batch_coverage_score([[0, 1], [1, 1], [0]], SETS) == 2 / 3
    assert mean_set_size(SETS) == (1 + 4 + 1) / 3


def test_bounds():
    # Bounds that reject all counts say nothing, and so they hold.
    assert bounds_coverage_score([[1, 0], [1, 1], [0]], BOUNDS) == 1
    assert bounds_coverage_score([[1, 1], [1, 1], [0]], BOUNDS) == 2 / 3
    assert mean_bounds_width(BOUNDS) == 1


def test_dicts_pair_by_key_and_unknown_labels_miss():
    assert (
        batch_coverage_score({"empty": [0], "open": [7, 1], "sure": [0, 1]}, SETS) == 1 / 3
    )


def test_bad_input():
    with pytest.raises(ValueError, match="1 label vectors for 3"):
        batch_coverage_score([[0, 1]], SETS)
    with pytest.raises(ValueError, match="BatchSet"):
        mean_set_size(BOUNDS)
    with pytest.raises(ValueError, match="non-empty"):
        mean_bounds_width([])


def test_pandas_objects_pair_by_id():
    truths = pd.Series({"empty": [0], "open": [1, 1], "sure": [0, 1]})
    assert batch_coverage_score(truths, SETS) == 2 / 3
    assert bounds_coverage_score(truths, pd.Series(BOUNDS, index=list(SETS))) == 1
    table = pd.DataFrame([[1, 1], [0, 1]], index=["open", "sure"])
    assert batch_coverage_score(table, {key: SETS[key] for key in ("sure", "open")}) == 1
    days = np.arange("2026-01-01", "2026-01-04", dtype="M8[D]")
    by_day = dict(zip(days[::-1], SETS.values(), strict=True))
    assert batch_coverage_score(truths.set_axis(pd.to_datetime(days)), by_day) == 2 / 3
    assert batch_coverage_score(pd.Series([[0, 1], [1, 1], [0]]), SETS) == 2 / 3
    with pytest.raises(ValueError, match=r"same ids.*'other'"):
        batch_coverage_score(truths.rename({"open": "other"}), SETS)
