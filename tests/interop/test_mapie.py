import joblib
import numpy as np
import pytest
from mapie.classification import SplitConformalClassifier
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.validation import check_is_fitted

from skbatchcp import BatchConformalClassifier
from skbatchcp._inputs.rows import random_batches
from skbatchcp.datasets import make_gaussian_classes
from skbatchcp.interop import compare_with_mapie, from_mapie, to_mapie

from ..models import NAMES, Reversed

X, Y = make_gaussian_classes([100, 100, 100], 4, random_state=0)


@pytest.mark.parametrize("level", [0.8, 0.9, 0.95, 0.99])
def test_full_calibration_equals_mapie_cell_for_cell(digits, level):
    model, X_cal, y_cal, X_test, _ = digits
    theirs = SplitConformalClassifier(model, confidence_level=level).conformalize(
        X_cal, y_cal
    )
    ours = from_mapie(theirs, X_cal, y_cal, calibration="full")
    for other in (theirs, to_mapie(ours, X_cal, y_cal)):
        for mine, expected in zip(
            ours.predict_set(X_test), other.predict_set(X_test), strict=True
        ):
            assert np.array_equal(mine, expected)


def test_mapie_rounds_up_at_some_levels(digits):
    """In floats, 100 * (1 - 0.45) is above 55, so MAPIE takes one row more."""
    model, X_cal, y_cal, X_test, _ = digits
    rows = X_cal[:99], y_cal[:99]
    ours = BatchConformalClassifier(FrozenEstimator(model), alpha=0.45, calibration="full")
    theirs = to_mapie(ours.fit(*rows), *rows).predict_set(X_test)[1]
    assert (theirs != ours.predict_set(X_test)[1]).any()
    assert (theirs == ours.set_params(alpha=0.44).predict_set(X_test)[1]).all()


def test_from_a_model_that_mapie_trained():
    theirs = SplitConformalClassifier(
        LogisticRegression(), conformity_score="aps", prefit=False
    )
    with pytest.raises(NotFittedError, match="fit"):
        from_mapie(theirs, X, Y)
    ours = from_mapie(theirs.fit(X[::2], Y[::2]), X[1::2], Y[1::2], alpha=0.2)
    assert (ours.alpha, ours.conformity_score, ours.calibration) == (0.2, "aps", "class")
    assert ours.score(X, Y) > 0.9


def test_what_cannot_be_converted():
    model = LogisticRegression().fit(X, Y)
    with pytest.raises(TypeError, match="SplitConformalClassifier"):
        from_mapie(model, X, Y)
    with pytest.raises(ValueError, match="alpha="):
        from_mapie(SplitConformalClassifier(model, confidence_level=[0.8, 0.9]), X, Y)
    with pytest.raises(ValueError, match="no counterpart"):
        from_mapie(SplitConformalClassifier(model, conformity_score="top_k"), X, Y)
    changed = SplitConformalClassifier(model)
    del changed._mapie_classifier
    with pytest.raises(TypeError, match="FrozenEstimator"):
        from_mapie(changed, X, Y)
    with pytest.raises(ValueError, match="callable"):
        to_mapie(BatchConformalClassifier(conformity_score=np.negative).fit(X, Y), X, Y)


def test_unsorted_classes_reach_mapie_sorted():
    clf = BatchConformalClassifier(Reversed(), calibration="full").fit(
        X[::2], NAMES[Y[::2]]
    )
    rows = X[1::2], NAMES[Y[1::2]]
    labels, sets = to_mapie(clf, *rows).predict_set(X)
    assert (labels == clf.predict(X)).all()
    assert (sets[:, ::-1] == clf.conformalize(*rows).predict_set(X)[1]).all()


def test_comparison(digits):
    model, X_cal, y_cal, X_test, y_test = digits
    clf = BatchConformalClassifier(FrozenEstimator(model)).fit(X_cal[:50], y_cal[:50])
    before = joblib.hash(clf)
    table = compare_with_mapie(clf, X_cal, y_cal, X_test, y_test, batch_size=5)
    assert joblib.hash(clf) == before
    frame = table.to_frame()
    assert frame["coverage"].iloc[0] < 0.75 < frame["coverage"].iloc[1:].min()
    assert frame.loc["simes", "mean_size"] <= frame.loc["bonferroni", "mean_size"]
    direct = to_mapie(clf, X_cal, y_cal).predict_set(X_test)[1][np.arange(697), y_test, 0]
    assert table.coverage[0] == direct[random_batches(697, 5, 0)].all(axis=1).mean()
    assert all(name in str(table) and name in table._repr_html_() for name in frame.index)
    assert [bar.get_width() for bar in table.plot().patches] == table.coverage.tolist()


def test_a_seeded_comparison_repeats_with_aps(digits):
    model, *data = digits
    clf = BatchConformalClassifier(FrozenEstimator(model), conformity_score="aps")
    clf.fit(*data[:2])
    first, second = (
        compare_with_mapie(clf, *data, batch_size=5, combiners="simes") for _ in range(2)
    )
    assert first.mean_size.tolist() == second.mean_size.tolist()


def test_a_pipeline_is_converted_inside_and_outside():
    outside = make_pipeline(StandardScaler(), BatchConformalClassifier()).fit(X, Y)
    assert (to_mapie(outside, X + 0.01, Y).predict(X) == outside.predict(X)).all()
    inside = BatchConformalClassifier(make_pipeline(StandardScaler(), LogisticRegression()))
    inside.fit(X[::2], Y[::2])
    assert (to_mapie(inside, X[1::2], Y[1::2]).predict(X) == inside.predict(X)).all()


def test_the_model_that_mapie_gets_is_a_fitted_classifier():
    clf = BatchConformalClassifier(Reversed()).fit(X[::2], NAMES[Y[::2]])
    model = to_mapie(clf, X[1::2], NAMES[Y[1::2]])._estimator
    check_is_fitted(model)
    assert (model.fit(X[:3], Y[:3]).predict(X) == clf.predict(X)).all()


def test_the_plot_of_a_pooled_comparison_states_the_assumption(digits):
    model, *data = digits
    clf = BatchConformalClassifier(FrozenEstimator(model), pool=[[8, 9]]).fit(*data[:2])
    table = compare_with_mapie(clf, *data, batch_size=2, combiners="simes")
    assert "independent pooled items" in table.plot().get_title()
