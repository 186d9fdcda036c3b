"""What every plot keeps to, and what the reports of counts show."""

import re

import numpy as np
import pytest

from skbatchcp import BoundsEstimator, CodeReader, audit_bounds
from skbatchcp.constraints import Known

from ..cases import probabilities, simulated
from ..everyday import PROBA_CAL, Y_CAL, fitted, words

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RNG = np.random.default_rng(0)
TRUTH = (RNG.random(24_000) < 0.01).astype(int)
VERDICTS = np.eye(2)[TRUTH ^ (RNG.random(24_000) < 0.002)]
AUDIT = {item: TRUTH[item] for item in RNG.choice(24_000, 3000, replace=False).tolist()}


def rare_batches(ids):
    counter = BoundsEstimator("precomputed").fit(VERDICTS, TRUTH)
    return counter.predict_batches(VERDICTS, ids, audit=AUDIT)


def test_no_plot_has_over_three_lines_of_title_or_one_of_footer():
    drifted = probabilities(Y_CAL, 10, 8, np.random.default_rng(1))
    drifted[:200] = 0.1
    counter = fitted(BoundsEstimator, method="rank")
    audit = {item: Y_CAL[item] for item in range(600, 800, 3)}
    results = [
        counter.predict_batches(drifted, np.arange(800) // 200, audit=audit),
        counter.predict_bounds(drifted[200:], known={0: 0}),
        fitted().predict_batch(drifted[200:]).where(Known({0: 0})),
        CodeReader("precomputed").fit(PROBA_CAL, Y_CAL).read(drifted),
    ]
    for ax in (result.plot() for result in results):
        assert "in doubt" in ax.get_title()
        assert ax.get_title().count("\n") <= 2
        assert "\n" not in ax.get_xlabel()
        ax.figure.canvas.draw()
        extent = ax.title.get_window_extent()
        assert 0 <= extent.x0 < extent.x1 <= ax.figure.bbox.x1


def test_an_audit_s_report_gives_the_sample_and_is_not_called_conformal():
    bounds, n_found = audit_bounds(VERDICTS, AUDIT), sum(AUDIT.values())
    assert re.search(rf"sampled .* {3000 - n_found:,} 1 .*% {n_found} ", words(bounds))
    assert "conformal" not in words(bounds) + words(rare_batches([0] * 24_000))


def test_shares_in_one_column_have_the_same_decimals():
    table = str(rare_batches(np.arange(24_000) < 4000)).partition("to_frame()")[2]
    assert set(map(len, re.findall(r"\.(\d+)%", table))) == {2}


def test_a_class_of_one_per_cent_is_readable():
    bounds = audit_bounds(VERDICTS, AUDIT)
    ax = bounds.plot()
    ax.figure.canvas.draw()
    assert np.ptp(ax.transData.transform([(end, 0) for end in bounds[1]])[:, 0]) > 20
    ax = rare_batches(np.arange(24_000) // 8000).plot()
    (band,) = ax.collections[3].get_paths()
    assert np.ptp(ax.transData.transform(band.vertices)[:, 1]) > 20


def test_batches_named_by_text_stand_apart_with_their_names():
    names = [f"shop {number}" for number in range(20)]
    ax = rare_batches(np.repeat(names, 1200)).plot()
    assert [text.get_text() for text in ax.get_xticklabels()] == names
    assert ax.lines[0].get_linestyle() == "None"
    assert len(ax.collections[1].get_paths()) == 20


def test_reports_and_plots_of_very_many_classes_say_what_they_leave_out():
    y = np.arange(2100) % 210
    proba = probabilities(y, 210, 8, np.random.default_rng(0))
    counter = BoundsEstimator("precomputed", method="rank").fit(proba, y)
    bounds = counter.predict_bounds(proba[:20])
    assert "the 30 of 210 classes" in words(bounds)
    assert "is named" in bounds.plot().get_ylabel()
    by_site = counter.predict_batches(proba[:30], [f"site {at}" for at in range(30)])
    assert "the 30 largest of 210" in " ".join(by_site.plot().get_title().split())


def test_lanes_of_daily_bounds_have_ticks_for_their_shares():
    counter = fitted(BoundsEstimator, method="rank")
    ax = counter.predict_batches(PROBA_CAL, np.arange(800) // 200).plot()
    ticks = [text.get_text() for text in ax.child_axes[0].get_yticklabels()]
    assert ticks.count("0%") == 10
    assert len(ticks) >= 20


def test_plots_of_sets_name_120_classes_and_shade_what_the_test_uses():
    case = simulated([12] * 120, [0, 1], signal=9)
    ax = case.set("lrt").plot()
    assert len(ax.get_yticklabels()) == 120
    assert np.array_equal(ax.images[0].get_array(), case.proba_new.T)
