"""`ErrorBounds` as users meet it."""

import io
import pickle

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbatchcp import (
    BatchConformalClassifier,
    CalibrationWarning,
    DriftWarning,
    conformalize,
    error_bounds,
    predict_error_bounds,
)
from skbatchcp.datasets import make_gaussian_classes

from ..cases import simulated
from ..everyday import quiet, words
from ..optional import pd

Y = np.arange(600) % 3
CASE = simulated([500] * 3, Y, signal=2.5)
BOUNDS = error_bounds(*CASE.arrays)


@pytest.mark.parametrize("grid", [None, 8])
def test_accept_takes_the_most_items_that_meet_the_limit(grid):
    case = simulated([500] * 3, Y, signal=2.5, grid=grid)
    bounds, confidence = error_bounds(*case.arrays), case.proba_new.max(axis=1)
    masks = [confidence >= cut for cut in np.unique(confidence)]
    for name, limit in [
        ("max_error_rate", 0.06),
        ("max_error_rate", 1),
        ("max_errors", 20),
    ]:
        within = (
            mask
            for mask in masks
            if bounds.upper[mask.sum() - 1]
            <= limit * (1 if name == "max_errors" else mask.sum())
        )
        assert bounds.accept(**{name: limit}).tolist() == next(within).tolist()


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({}, "exactly one"),
        ({"max_errors": 1, "max_error_rate": 0.1}, "exactly one"),
        ({"max_error_rate": 5}, "0.05 for 5%"),
        ({"max_error_rate": np.nan}, "from 0 to 1"),
        ({"max_error_rate": "5%"}, "from 0 to 1"),
        ({"max_errors": 0.05}, "max_errors"),
    ],
)
def test_accept_refuses_unclear_limits(limits, message):
    with pytest.raises(ValueError, match=message):
        BOUNDS.accept(**limits)


def test_the_report_gives_the_lowest_rate_that_can_be_proved():
    assert not BOUNDS.accept(max_error_rate=0).any()
    rate = float(words(BOUNDS).split("can be proved is ")[1].split("%")[0]) / 100
    assert BOUNDS.accept(max_error_rate=rate).any()
    assert not BOUNDS.accept(max_error_rate=rate - 0.001).any()


def test_the_table_follows_the_rows_and_their_index():
    names = np.array(["<b>$x$", "b", "c"])
    table = pd.DataFrame(CASE.proba_new, np.random.default_rng(0).permutation(600), names)
    bounds = error_bounds(CASE.proba_cal, names[CASE.y_cal], table)
    frame = pickle.loads(pickle.dumps(bounds)).to_item_frame()
    assert frame.index.equals(table.index)
    assert frame["prediction"].tolist() == table.idxmax(axis=1).tolist()
    assert frame.sort_values("rank")["max_errors"].tolist() == BOUNDS.upper.tolist()
    assert frame.sort_values("rank")["confidence"].is_monotonic_decreasing
    assert frame.attrs["guarantee"] == "guaranteed"
    truth = pd.Series(names[Y], table.index)
    assert bounds.covers(truth)
    assert not bounds.covers(names[Y - 1])
    with pytest.raises(ValueError, match="another order"):
        bounds.covers(truth.sort_index())


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_models_and_batches_at_the_extremes():
    y, right = [0, 1] * 300, np.array([[0.9, 0.1], [0.1, 0.9]] * 300)
    assert error_bounds(right, y, right).max_errors < 15
    assert error_bounds(1 - right, y, 1 - right).max_errors == 600
    assert error_bounds(right, y, right[:1]).upper.tolist() == [0]
    equal = error_bounds(right, y, right)
    assert not equal.accept(max_errors=0).any()
    assert equal.to_item_frame()["max_errors"].nunique() == 1
    equal.plot(y).figure.savefig(io.BytesIO())


def test_a_batch_that_no_counts_explain_proves_nothing():
    with (
        pytest.warns(CalibrationWarning, match="No class counts"),
        pytest.warns(DriftWarning),
    ):
        bounds = error_bounds(
            CASE.proba_cal, CASE.y_cal, np.tile([0.02, 0.01, 0.01], (200, 1))
        )
    assert bounds.upper.tolist() == list(range(1, 201))
    assert "in doubt" in words(bounds)
    assert "in doubt" in bounds.plot().get_title()


def test_a_rare_class_is_named_and_a_pool_helps():
    case = simulated([500, 500, 60, 3], np.arange(600) % 2, signal=4)
    names = np.array(["a", "b", "c", "z<i>"])
    arrays = case.proba_cal, names[case.y_cal], case.proba_new
    alone, pooled = error_bounds(*arrays), error_bounds(*arrays, pool=["c", "z<i>"])
    assert "stand for 'z<i>'" in words(alone)
    assert "<i>" not in alone._repr_html_()
    assert pooled.max_errors < alone.max_errors


def test_the_plot_has_the_bound_above_the_truth():
    bound, truth = BOUNDS.plot(Y).get_lines()
    assert bound.get_xdata()[-1] == 1
    assert bound.get_ydata()[-1] == BOUNDS.max_errors / 600
    assert (bound.get_ydata() >= truth.get_ydata()).all()


def test_pipelines_follow_the_rules_of_sets():
    X, y = make_gaussian_classes([600, 600], snr=3, random_state=0)
    table = pd.DataFrame(X, index=np.arange(1200) + 7)
    with quiet():
        scaled = make_pipeline(StandardScaler(), BatchConformalClassifier(random_state=0))
        found = predict_error_bounds(scaled.fit(table[::2], y[::2]), table[1::2], alpha=0.2)
    assert found.alpha == 0.2
    assert found.to_item_frame().index.equals(table.index[1::2])
    waiting = make_pipeline(PCA(), BatchConformalClassifier()).fit(X[::3], y[::3])
    with pytest.raises(NotFittedError, match="conformalize"):
        predict_error_bounds(waiting, X)
    assert (
        predict_error_bounds(conformalize(waiting, X[1::3], y[1::3]), X[2::3]).max_errors
        < 100
    )
    folded = (
        BatchConformalClassifier(cv=3).fit(X[::2], y[::2]).predict_error_bounds(X[1::2])
    )
    assert folded.to_item_frame().attrs["guarantee"] == "approximate"
