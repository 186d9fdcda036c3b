import io
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from skbatchcp import BatchConformalClassifier, batch_set, count_bounds, predict_batch
from skbatchcp.datasets import make_gaussian_classes

from ..cases import simulated
from ..everyday import words
from ..optional import plt

AWKWARD = np.array(["$5$", r"$\bad{$", "<b>", "a\nb"])


def awkward_results():
    cal, y, _ = simulated([60] * 4, [0]).arrays
    return [make(cal, AWKWARD[y], np.eye(4)) for make in (batch_set, count_bounds)]


def test_set_report():
    s = simulated([60] * 3, [0, 1, 2], alpha=0.05).set()
    best = s.top(1)[0]
    assert s.summary() == str(s) == repr(s)
    for part in (
        "3 items, 3 classes, 180 calibration rows",
        "Simes, class-calibrated, alpha = 0.05",
        "at least 95%",
        f"size: {s.size} of 3^3",
        f"{s.pvalue(best):.4f} {best[0]} {best[1]} {best[2]}",
    ):
        assert part in words(s)
    assert "shifted" not in str(simulated([60] * 3, [0], calibration="full").set())


def test_empty_results_say_what_that_means():
    case = simulated([100] * 2, [0, 0, 1], signal=6)
    case.proba_new[0] = [0.49, 0.51]
    s, bounds = case.set(), case.bounds()
    assert s.is_empty
    assert s.vectors().shape == s.top(2).shape == (0, 3)
    assert s.to_frame().empty
    assert "empty" in s.plot().get_title()
    assert bounds.is_empty
    assert bounds.covers([1, 0, 1])
    assert bounds[0] == bounds[1] == (0, 3)
    for result in (s, bounds):
        assert "at most 10% of batches without drift" in words(result)
    assert "say nothing" in words(bounds)
    assert "rejected" in bounds.plot().get_title()


@pytest.mark.parametrize(
    ("model", "standing"),
    [
        (
            GridSearchCV(
                BatchConformalClassifier(random_state=0, combiner="simes"),
                {"alpha": [0.1, 0.2]},
                cv=2,
            ),
            "approximate",
        ),
        (BatchConformalClassifier(cv=3, random_state=0, combiner="simes"), "approximate"),
    ],
)
def test_empty_results_still_say_that_no_theorem_covers_them(model, standing):
    X, y = make_gaussian_classes([200, 200], 8, random_state=0)
    between_the_classes = X.mean(axis=0, keepdims=True)
    s = predict_batch(model.fit(X, y), between_the_classes)
    for result in (s, s.count_bounds()):
        assert result.is_empty
        assert standing in words(result)
        assert "batches without drift" not in words(result)
        assert result.to_frame().attrs["guarantee"] == standing
        assert standing in result.plot().get_title()


def test_unknown_class_lists_the_known_ones():
    with pytest.raises(KeyError, match="known classes are 0, 1"):
        simulated([20, 20], [0]).bounds()["cat"]


def test_frames():
    s = simulated([60] * 3, [0, 1, 2], signal=1).set()
    frame = s.to_frame()
    assert frame.drop(columns="pvalue").to_numpy().tolist() == s.vectors().tolist()
    assert frame["pvalue"].tolist() == [s.pvalue(y) for y in s.vectors()]
    assert frame.attrs["is_complete"]
    assert not s.to_frame(2).attrs["is_complete"]
    bounds = s.count_bounds()
    assert bounds.to_frame().to_numpy().tolist() == [list(bounds[k]) for k in range(3)]


def test_labels_stay_text_in_html():
    for result in awkward_results():
        tags, text = [], []
        parser = HTMLParser()
        parser.handle_starttag = lambda tag, attributes, tags=tags: tags.append(tag)
        parser.handle_data = text.append
        parser.feed(result._repr_html_())
        assert "b" not in tags
        assert "<b>" in "".join(text)
        assert "$5$" in "".join(text)


def test_labels_stay_text_in_plots():
    for result in awkward_results():
        ax = plt.subplots()[1]
        assert result.plot(ax=ax) is ax
        ax.figure.savefig(io.BytesIO())
        assert [t.get_text() for t in ax.get_yticklabels()][:3] == AWKWARD[:3].tolist()


def test_plots_show_the_result():
    s = simulated([60] * 3, [0, 1, 2, 2], signal=3).set()
    marks = s.plot().collections[0].get_offsets()
    assert marks.tolist() == np.argwhere(s.item_sets()).tolist()
    bounds = s.count_bounds()
    lines = bounds.plot().collections[0].get_segments()
    assert [tuple(line[:, 0]) for line in lines] == [bounds[k] for k in range(3)]


@pytest.mark.parametrize(
    ("module", "call", "extra"),
    [("pandas", "to_frame", "pandas"), ("matplotlib.pyplot", "plot", "plot")],
)
def test_a_missing_extra_is_named(module, call, extra, monkeypatch):
    results = awkward_results()
    monkeypatch.setitem(sys.modules, module, None)
    for result in results:
        with pytest.raises(ImportError, match=rf"skbatchcp\[{extra}\]"):
            getattr(result, call)()


def test_a_long_method_line_keeps_alpha_with_its_value():
    s = simulated([30, 30], [0, 1], alpha=0.05).set("lrt")
    assert "alpha = 0.05" in str(s)


def test_a_huge_set_shows_its_doubtful_items_and_points_to_error_bounds():
    case = simulated([200] * 4, np.arange(200) % 4, signal=2)
    case.proba_new[17] = [0.25, 0.26, 0.25, 0.24]
    report = words(case.set("lrt"))
    assert "probability 17 1 0.26 0 0.25" in report
    assert "predict_error_bounds" in report
    assert "p-value" not in report


def test_long_members_are_shown_as_changes_to_the_first():
    y = np.arange(70) % 2
    case = simulated([200, 200], y, signal=2.5)
    case.proba_new[:] = np.eye(2)[y]
    case.proba_new[66] = [0.6, 0.4]
    report = words(case.set("lrt"))
    assert "the first, with [66] = 1" in report
    assert "more)" in report
