"""The mathematics of error bounds, against enumerations and plain loops."""

import math
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skbatchcp import error_bounds
from skbatchcp._error_bounds import martingale
from skbatchcp._error_bounds.martingale import Bets

from ..cases import probabilities, simulated
from ..tolerance import assert_covers, assert_undercovers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rows_that_predict(predicted, confidence):
    return np.where(np.eye(2)[predicted], confidence[:, None], 1 - confidence[:, None])


@pytest.mark.parametrize(("calibration", "n_misses"), [("class", 1), ("full", 165)])
def test_every_division_into_rows_and_items(calibration, n_misses):
    first = rows_that_predict([0] * 30, np.linspace(0.95, 0.6, 30))
    second = rows_that_predict([0, 1] * 5, np.linspace(0.95, 0.6, 10))
    found = []
    for items in map(list, combinations(range(10), 4)):
        rows = np.vstack([first, np.delete(second, items, axis=0)])
        options = {"alpha": 0.5, "calibration": calibration}
        found.append(error_bounds(rows, [0] * 30 + [1] * 6, second[items], **options))
    assert sum(not bounds.covers([1] * 4) for bounds in found) == n_misses
    assert min(bounds.max_errors for bounds in found) < 4


def test_a_class_without_rows_pays_for_being_stopped():
    rows = rows_that_predict([0] * 20, np.linspace(0.95, 0.6, 20))
    bounds = error_bounds(rows, [0] * 20, rows[:3], classes=[0, 1], alpha=0.5)
    assert bounds.upper.tolist() == [1, 2, 3]
    assert (
        error_bounds(
            rows, [0] * 20, rows[:3], classes=[0, 1], alpha=0.5, calibration="full"
        ).max_errors
        < 3
    )


@pytest.mark.parametrize("stake", [0.05, 0.3, 0.7])
@pytest.mark.parametrize("n_errors", [1, 4, 8])
def test_the_wealth_of_a_bet_has_a_mean_of_at_most_one(stake, n_errors):
    """One class has 7 rows and 3 items, and the first of these ten are errors."""
    wealth = []
    for items in combinations(range(10), 3):
        n_wrong = sum(item < n_errors for item in items)
        bets = Bets(np.zeros(n_errors - n_wrong, int), *np.array([[7], [3], [3]]), 0.1)
        price = bets.price(stake, np.array([n_errors - n_wrong]), 3)[0]
        wealth.append((1 + stake) ** n_wrong * math.exp(-price))
    assert np.mean(wealth) <= 1 + 1e-12
    assert n_errors > 1 or np.mean(wealth) == pytest.approx(1)


def plain_price(bets, stake, n_revealed, counts, budget):
    left, total = bets.n_rows.tolist(), 0
    for pool in bets.pools[:n_revealed]:
        total -= math.log(1 - min(stake * counts[pool] / left[pool], 0.9))
        left[pool] -= 1
    stopped = [
        count for count, n in zip(counts, left, strict=True) if stake * count > 0.9 * n
    ]
    return total + math.log(1 + stake) * sum(min(count, budget) for count in stopped)


@given(st.integers(0, 2**32))
def test_the_chords_bound_the_price_of_every_possible_count(seed):
    rng = np.random.default_rng(seed)
    n_rows, n_predicted = rng.integers(6, 30, 3), rng.integers(1, 6, 3)
    bets = Bets(rng.integers(3, size=6), n_rows, n_predicted, rng.integers(1, 9, 3), 0.1)
    budget, n_equal = int(rng.integers(6)), 0
    possible = [
        counts
        for counts in product(*map(range, bets.caps + 1))
        if np.maximum(counts - n_predicted, 0).sum() <= budget
    ]
    for stake in bets.stakes:
        for n_revealed, fast in enumerate(bets.price(stake, np.arange(7), budget)):
            plain = max(
                plain_price(bets, stake, n_revealed, one, budget) for one in possible
            )
            assert plain - 1e-12 <= fast
            n_equal += fast <= 1.01 * plain + 1e-12
    assert n_equal >= 14


def test_fewer_stages_only_round_the_bound_up(monkeypatch):
    case = simulated([400] * 3, np.arange(900) % 3, signal=2.5)
    exact = error_bounds(*case.arrays).upper
    monkeypatch.setattr(martingale, "_MAX_CELLS", 0)
    monkeypatch.setattr(martingale, "_LEAST_STAGES", 5)
    rough = error_bounds(*case.arrays).upper
    assert (rough >= exact).all()
    assert (rough > exact).any()
    assert rough[-1] < 200
    assert set(np.diff(rough)) == {0, 1}


def test_predictions_that_hang_on_the_last_bits_count_as_errors():
    rows = 0.5 + 1e-9 * (2 * np.eye(2)[[0, 1] * 500] - 1)
    bounds = error_bounds(rows, [0, 1] * 500, rows[1::2][:100].astype(np.float32))
    assert bounds.max_errors == 100
    assert bounds.covers([1] * 100)


def shifted_runs(n_runs, grid=None, **options):
    """The last two classes are rare, hard and confused, and fill the batch."""
    rng = np.random.default_rng(0)

    def drawn(n, shares):
        y = rng.choice(4, n, p=shares)
        seen = np.where((y >= 2) & (rng.random(n) < 0.15), 5 - y, y)
        return probabilities(seen, 4, 4, rng, grid), y

    for _ in range(n_runs):
        calibration, (batch, y) = (
            drawn(1500, [0.4, 0.4, 0.1, 0.1]),
            drawn(400, [0.1, 0.1, 0.4, 0.4]),
        )
        yield error_bounds(*calibration, batch, alpha=0.3, random_state=rng, **options), y


@pytest.mark.parametrize(
    "options", [{}, {"grid": 4}, {"pool": [2, 3]}, {"pool": 200}], ids=str
)
def test_coverage_under_label_shift(options):
    runs = list(shifted_runs(100, **options))
    assert_covers([bounds.covers(y) for bounds, y in runs], 0.3)
    assert np.mean([bounds.max_errors for bounds, _ in runs]) < 200


def test_full_calibration_does_not_survive_that_shift():
    assert_undercovers(
        [bounds.covers(y) for bounds, y in shifted_runs(60, calibration="full")], 0.3
    )
