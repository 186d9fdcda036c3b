import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skbatchcp import BoundsEstimator, count_bounds, predict_bounds
from skbatchcp.constraints import Known

from ..cases import as_pairs
from ..everyday import COLUMNS, PROBA_CAL, Y_CAL, clearly, fitted, quiet
from ..optional import pd

TRUTH = [3, 3, 7, 1, 1, 9]
PROBA = (clearly(TRUTH) + 5) / 51  # No item is settled until its label is known.
COUNTER = fitted(BoundsEstimator, alpha=0.001)
DOORS = {
    "estimator": lambda X, known: COUNTER.predict_bounds(X, known=known),
    "function": lambda X, known: count_bounds(
        PROBA_CAL, Y_CAL, X, alpha=0.001, known=known
    ),
    "pipeline": lambda X, known: predict_bounds(
        make_pipeline(FunctionTransformer(np.asarray), COUNTER), X, known=known
    ),
}


def table(index):
    return pd.DataFrame(clearly(TRUTH), index=index)


def misses(index, known, door="estimator"):
    """A label on the wrong item contradicts a sure model."""
    counter = fitted(BoundsEstimator)
    model = make_pipeline(FunctionTransformer(np.asarray), counter)
    bounds = {
        "estimator": lambda: counter.predict_bounds(table(index), known=known),
        "function": lambda: count_bounds(PROBA_CAL, Y_CAL, table(index), known=known),
        "pipeline": lambda: predict_bounds(model, table(index), known=known),
    }[door]()
    return not bounds.covers(TRUTH)


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize(
    "index",
    [
        [10, 4, 30, 2, 50, 0],
        list("fedcba"),
        pd.date_range("2026-01-01", periods=6),
        pd.MultiIndex.from_product([["a", "b"], [5, 6, 7]]),
    ],
)
def test_a_series_is_lined_up_with_the_table(door, index):
    with quiet():
        assert not misses(index, pd.Series(TRUTH, index=index).iloc[[3, 0, 5]], door)


@pytest.mark.parametrize("door", DOORS)
def test_a_series_goes_by_index_and_a_dict_by_position(door):
    index = [5, 4, 3, 2, 1, 0]
    with quiet():
        assert not misses(index, pd.Series(TRUTH, index=index).iloc[:2], door)
    with quiet():
        assert not misses(index, {0: 3, 5: 9}, door)
        assert not misses(range(6), pd.Series(TRUTH).iloc[[5, 2]], door)


def test_a_series_is_never_read_as_positions():
    with pytest.raises(ValueError, match="index lacks 0, 5"):
        misses(list("abcdef"), pd.Series({0: 3, 5: 9}))
    with pytest.raises(ValueError, match=r"known.to_dict\(\)"):
        COUNTER.predict_bounds(PROBA, known=pd.Series({0: 3, 5: 9}))


@pytest.mark.parametrize(
    ("index", "message"),
    [([7, 8, 9, 10, 11, 12], "lacks 0"), ([7, 7, 0, 1, 2, 3], "repeats 7")],
)
def test_entries_that_the_index_lacks_or_repeats_are_refused(index, message):
    with pytest.raises(ValueError, match=message):
        misses(index, pd.Series({7: 3, 0: 3}))


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize(
    "known",
    [
        {0: 3, 1: None, 2: 7, 3: np.nan, 4: pd.NA, 5: ""},
        pd.Series([3, np.nan, 7, None, None, None]),
        pd.Series([3, None, 7, None, None, None], dtype="Int64").to_frame(),
        np.ma.masked_less([3, -1, 7, -1, -1, -1], 0),
        *(make([3, None, 7, None, None, None]) for make in COLUMNS.values()),
    ],
)
def test_blanks_are_not_inspected(door, known):
    bounds = DOORS[door](PROBA, known)
    assert as_pairs(bounds) == as_pairs(DOORS[door](PROBA, {0: 3, 2: 7}))
    assert bounds[3] == (1, 5)
    assert "known labels of 2 items" in str(bounds)


def test_known_refuses_a_series():
    series = pd.Series({2: 7, 1: None})
    with pytest.raises(ValueError, match=r"positions.*to_dict"):
        Known(series)
    known = Known(series.to_dict())
    assert fitted().predict_batch(clearly(TRUTH)).where(known).only().tolist() == TRUTH


def test_two_labels_for_one_item_are_refused():
    with pytest.raises(ValueError, match="repeats the item 0"):
        COUNTER.predict_bounds(pd.DataFrame(PROBA), known=pd.Series([3, 7], index=[0, 0]))
