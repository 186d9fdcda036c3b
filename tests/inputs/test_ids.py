from datetime import datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from skbatchcp import BoundsEstimator
from skbatchcp.constraints import Allowed, Known, OneOf
from skbatchcp.metrics import batch_coverage_score

from ..everyday import COLUMNS, PROBA_CAL, Y_CAL, clearly, fitted
from ..optional import pd

# The clocks of New York go back at 06:00 UTC, so that 01:00 comes twice.
HOURS = [datetime(2026, 11, 1, hour, tzinfo=timezone.utc) for hour in (4, 5, 6, 7)]
LOCAL = [hour.astimezone(ZoneInfo("America/New_York")) for hour in HOURS]


@pytest.mark.parametrize(
    "make", [*COLUMNS.values(), lambda hours: [("north", hour) for hour in hours]]
)
def test_the_hour_that_comes_twice_is_two_batches(make):
    sets = fitted().predict_batches(clearly("01230123"), make(LOCAL * 2))
    assert [s.only().tolist() for s in sets.values()] == [[k, k] for k in range(4)]


def test_one_instant_in_two_zones_is_one_batch_and_metrics_pair_by_instant():
    sets = fitted().predict_batches(clearly("01230123"), LOCAL + HOURS)
    truths = {hour: [k, k] for k, hour in reversed(list(enumerate(HOURS)))}
    assert len(sets) == 4
    assert batch_coverage_score(truths, sets) == 1


@pytest.mark.parametrize("unit", ["ns", "h", "M"])
def test_durations_stay_durations(unit):
    ids = np.array([3, 3, 1, 1]).astype(f"m8[{unit}]")
    results = fitted(BoundsEstimator).predict_batches(clearly("0011"), ids)
    assert all(isinstance(key, timedelta | np.timedelta64) for key in results)
    assert list(results) == [ids[0], ids[2]]
    assert results.plot(classes=[0]).lines[0].get_ydata().tolist() == [0, 100]


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA, pd.NaT, (1, np.nan)])
def test_a_missing_part_of_a_tuple_is_refused(missing):
    with pytest.raises(ValueError, match="batch_ids has missing"):
        fitted().predict_batches(clearly("01"), [("a", 1), ("a", missing)])
    groups = [("a", row) for row in range(799)] + [("a", missing)]
    with pytest.raises(ValueError, match="calibration_groups has missing"):
        fitted().fit(PROBA_CAL, Y_CAL, calibration_groups=groups)


@pytest.mark.parametrize(
    "days",
    [
        ["2026-02-10", "2025-12-31", "2026-02-01"],
        ["2026-11", "2026-02", "2026-03"],
        ["2026-W10", "2025-W52", "2026-W02"],
        ["2026-11-01T01:10:00-05:00", "2026-11-01T04:00:00.5Z", "2026-11-01 01:30-04:00"],
    ],
)
def test_iso_dates_as_text_are_drawn_in_order_of_time(days):
    results = fitted(BoundsEstimator).predict_batches(clearly("001101"), np.repeat(days, 2))
    assert list(results) == days
    assert results.plot(classes=[0]).lines[0].get_ydata().tolist() == [0, 50, 100]


@pytest.mark.parametrize("where", [Allowed([None] * 2), Known({1: 0}), OneOf(["00"])])
def test_an_error_about_one_batch_names_it(where):
    with pytest.raises(ValueError, match="In the batch 'short'"):
        fitted().predict_batches(clearly("000"), ["whole", "whole", "short"], where=where)


def test_several_columns_identify_a_batch_together():
    ids = pd.DataFrame({"site": ["a", "a", "b"], "day": [1, 2, 1]})
    assert list(fitted().predict_batches(clearly("123"), ids)) == [
        ("a", 1),
        ("a", 2),
        ("b", 1),
    ]
