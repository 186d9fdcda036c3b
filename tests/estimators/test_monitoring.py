"""BoundsEstimator with totals, inspections and many batches."""

import io
import pickle
from datetime import date

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbatchcp import BoundsEstimator, DriftWarning, predict_bounds
from skbatchcp._counts.methods.betting.bets import Bets
from skbatchcp.datasets import make_gaussian_classes
from skbatchcp.metrics import bounds_coverage_score, mean_bounds_width
from skbatchcp.model_selection import batch_scorers

from ..cases import as_pairs, simulated
from ..models import NAMES
from ..optional import pd, plt

X, CODES = make_gaussian_classes([300] * 3, 3, random_state=0)
Y = NAMES[CODES]
IDS = np.random.default_rng(0).choice(3, 900, p=[0.6, 0.39, 0.01])
TOTALS = {"<b>$x$": ["ant", "bee"], "_cats": ["cat"]}


@pytest.mark.parametrize("method", ["shortcut", "rank", "betting", "auto"])
def test_equals_one_batch_at_a_time(method, monkeypatch, capsys):
    counter = BoundsEstimator(method=method, of=TOTALS).fit(X, Y)
    keys = dict.fromkeys(IDS.tolist())
    expected = {k: str(counter.predict_bounds(X[k == IDS], alpha=0.2)) for k in keys}
    for options in ({}, {"n_jobs": 2, "verbose": 1}):
        found = counter.set_params(**options).predict_batches(X, IDS, alpha=0.2)
        assert [(k, str(one)) for k, one in found.items()] == list(expected.items())
        assert ("Done" in "".join(capsys.readouterr())) == bool(options)


def test_batches_share_the_tuning_and_pickles_hold_none_of_it(monkeypatch):
    counter, calls, tuned = BoundsEstimator(method="betting").fit(X, Y), [], Bets.tuned
    size = len(pickle.dumps(counter))
    monkeypatch.setattr(Bets, "tuned", lambda *args: calls.append(1) or tuned(*args))
    results = counter.predict_batches(X, IDS)
    assert len(calls) == 1
    assert len(pickle.dumps(counter)) == size
    assert pickle.loads(pickle.dumps(results)).to_frame().equals(results.to_frame())


def test_frames_and_metrics():
    results = BoundsEstimator(method="rank", of=TOTALS).fit(X, Y).predict_batches(X, IDS)
    frame, one = results.to_frame(), results[1]
    assert " ".join(frame) == "batch class size lower estimate upper is_empty"
    row = frame.set_index(["batch", "class"]).loc[1, "_cats"]
    assert row.tolist() == [
        one.batch_size,
        one.lower[1],
        one.estimate[1],
        one.upper[1],
        False,
    ]
    assert results.to_frame(shares=True)["upper"].equals(frame["upper"] / frame["size"])
    shares = one.to_frame(shares=True, estimate=True)
    assert (shares["estimate"] == one.estimate / one.batch_size).all()
    assert list(one.to_frame()) == ["lower", "upper"]
    truths = {key: Y[key == IDS] for key in sorted(results)}
    expected = np.mean([results[key].covers(y) for key, y in truths.items()])
    assert bounds_coverage_score(truths, results) == expected
    assert mean_bounds_width(results) == pytest.approx((frame.upper - frame.lower).mean())


@pytest.mark.parametrize(
    "ids",
    [
        [3, 1, 2],
        ["$a$", r"$\bad{$", "<i>"],
        [1, "1", (2, 3)],
        [date(2026, 1, day) for day in (1, 2, 9)],
        list(pd.date_range("2026-01-01", periods=3, tz="Europe/Paris")),
        list(pd.period_range("2026-01", periods=3, freq="M")),
        list(np.arange(3).astype("M8[D]")),
    ],
)
def test_ids_and_names_stay_as_they_are(ids):
    counter = BoundsEstimator(method="rank", of=TOTALS).fit(X, Y)
    results = counter.predict_batches(X, [ids[at] for at in IDS])
    # pandas 1.5 cannot compare its own times with NumPy's days.
    keys = [k.astype("M8[s]") if isinstance(k, np.datetime64) else k for k in results]
    assert results.to_frame()["batch"].tolist()[::2] == keys
    assert "<b>" not in results._repr_html_()
    assert "<i>" not in results._repr_html_()
    ax = plt.subplots()[1]
    assert results.plot(ax=ax) is ax
    ax.figure.savefig(io.BytesIO())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(TOTALS)
    heights = np.vstack([path.vertices for path in ax.collections[1].get_paths()])[:, 1]
    assert heights.max() == pytest.approx(100 * results.to_frame(True)["upper"][1::2].max())


def test_many_classes_get_lanes_and_rejected_batches_are_marked():
    case = simulated([100] * 8, np.arange(240) % 8, signal=6)
    case.proba_new[:80] = 1 / 8
    counter = BoundsEstimator("precomputed", method="rank").fit(case.proba_cal, case.y_cal)
    with pytest.warns(DriftWarning):
        results = counter.predict_batches(case.proba_new, np.arange(240) // 80)
    ax = results.plot()
    assert [text.get_text() for text in ax.get_yticklabels()] == list("01234567")
    assert "all counts rejected" in ax.get_xlabel()
    assert "rejected" in str(results)
    assert ax.get_xlim() == (-0.5, 2.5)
    drawn = results.plot(classes=[5, 2]).collections
    assert sorted(bool(one.get_hatch()) for one in drawn) == [False, False, True]


def test_the_report_shows_estimates_and_rounds_shares_outwards():
    bounds = simulated([100] * 2, [0, 1, 1], signal=8).bounds(known={0: 0, 1: 1})
    assert "0 1 1 1.0 33.3% to 33.4%" in " ".join(str(bounds).split())
    assert "estimates have no guarantee" in str(bounds)
    assert bounds.plot().lines[0].get_xdata().tolist() == bounds.estimate.tolist()


def test_pipelines_and_scorers():
    counter = BoundsEstimator(method="auto", of=["cat"], side="upper", random_state=0)
    model = make_pipeline(StandardScaler(), counter).fit(X, Y)
    assert predict_bounds(model, X[-50:], known={0: "cat", 1: "cat"})["cat"] == (2, 50)
    both = clone(counter).set_params(side="both")
    widths = [
        -cross_validate(one, X, Y, cv=2, scoring=batch_scorers(150))[
            "test_neg_width"
        ].mean()
        for one in (counter, both)
    ]
    assert widths[0] > 50 > widths[1]


def test_an_unknown_label_fails_in_fit_and_changes_nothing():
    counter = BoundsEstimator(method="rank").fit(X, Y)
    before = as_pairs(counter.predict_bounds(X))
    for call in (counter.fit, counter.conformalize):
        counter.set_params(of=["dog"])
        with pytest.raises(ValueError, match="does not know: 'dog'"):
            call(X[::2], Y[::2])
        assert as_pairs(counter.set_params(of=None).predict_bounds(X)) == before
