import pickle
import subprocess
import sys

import joblib
import numpy as np
import pytest
import sklearn
from sklearn.base import clone
from sklearn.exceptions import NotFittedError, UnsetMetadataPassedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC
from sklearn.utils.estimator_checks import parametrize_with_checks

from skbatchcp import (
    BatchConformalClassifier,
    BoundsEstimator,
    batch_set,
    batchcp,
    conformal_pvalues,
    count_bounds,
)
from skbatchcp.datasets import make_gaussian_classes

from ..cases import NearHalf, as_pairs

X, Y = make_gaussian_classes([120, 80, 101], 2, random_state=0)
NEW = X[[0, 130, 250, 1]]


@parametrize_with_checks(
    [
        BatchConformalClassifier(),
        BatchConformalClassifier(cv=3),
        BatchConformalClassifier(pool=30),
        BoundsEstimator(),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


class Recorder(LogisticRegression):
    def fit(self, X, y, sample_weight=None, note=None):
        self.seen_ = X, sample_weight, note
        return super().fit(X, y, sample_weight)


@pytest.mark.parametrize("calibration", ["class", "full"])
def test_training_and_calibration_rows_are_a_partition(calibration):
    clf = BatchConformalClassifier(
        Recorder(), calibration=calibration, calibration_size=0.3
    )
    clf.set_params(random_state=0).fit(X, Y)
    held_out = ~np.isin(X[:, 0], clf.estimator_.seen_[0][:, 0])
    assert held_out.sum() == 90
    assert (clf.calibration_counts_.tolist() == [36, 24, 30]) == (calibration == "class")
    proba = clf.predict_proba
    expected = conformal_pvalues(
        proba(X[held_out]), Y[held_out], proba(NEW), calibration=calibration
    )
    assert (clf.predict_pvalues(NEW) == expected).all()


@pytest.mark.parametrize("routing", [False, True])
def test_fit_parameters_reach_the_model(routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        model = Recorder()
        if routing:
            model.set_fit_request(sample_weight=None)  # 1.10 requests it by default.
            with pytest.raises(UnsetMetadataPassedError):
                BoundsEstimator(model).fit(X, Y, sample_weight=X[:, 0] ** 2)
            model.set_fit_request(sample_weight=True, note=True)
        pipeline = make_pipeline(BoundsEstimator(model))
        prefix = "" if routing else "boundsestimator__"
        params = {f"{prefix}sample_weight": list(X[:, 0] ** 2), f"{prefix}note": "hello"}
        rows, weights, note = pipeline.fit(X, Y, **params)[-1].estimator_.seen_
        assert (weights == rows[:, 0] ** 2).all()
        assert note == "hello"
        plain, weighted = (BatchConformalClassifier(random_state=0) for _ in range(2))
        weighted.fit(X, Y, sample_weight=1 + 9.0 * Y)
        assert (plain.fit(X, Y).estimator_.coef_ != weighted.estimator_.coef_).all()


def test_frozen_models_agree_with_the_plain_functions(digits):
    model, X_cal, y_cal, X_test, y_test = digits
    frozen, new = FrozenEstimator(model), X_test[:4]
    arrays = model.predict_proba(X_cal), y_cal, model.predict_proba(new)
    options = {"combiner": "fisher", "random_state": 3}
    expected = batch_set(*arrays, **options).vectors().tolist()
    for method in ("fit", "conformalize"):
        clf = getattr(clone(BatchConformalClassifier(frozen, **options)), method)(
            X_cal, y_cal
        )
        assert clf.calibration_counts_.sum() == 700
        assert clf.predict_batch(new).vectors().tolist() == expected
    assert clf.score(X_test, y_test) == model.score(X_test, y_test)
    assert (clf.predict(new) == model.predict(new)).all()
    assert clf.n_features_in_ == 64
    bounds = BoundsEstimator(frozen).fit(X_cal, y_cal).predict_bounds(new, alpha=0.3)
    assert as_pairs(bounds) == as_pairs(count_bounds(*arrays, alpha=0.3))


def test_overrides_equal_a_refit_and_the_one_call_wrapper():
    overridden = (
        BatchConformalClassifier(random_state=0)
        .fit(X, Y)
        .predict_batch(NEW, alpha=0.3, combiner="lrt")
    )
    assert str(overridden) == str(
        batchcp(X, Y, NEW, alpha=0.3, combiner="lrt", random_state=0)
    )


def test_conformalize_replaces_the_calibration_alone():
    with pytest.raises(NotFittedError, match="FrozenEstimator"):
        BatchConformalClassifier().conformalize(X, Y)
    clf = BatchConformalClassifier().fit(X, Y)
    model = clf.estimator_
    assert clf.conformalize(X[:130] + 0.01, Y[:130]) is clf
    assert clf.estimator_ is model
    assert clf.calibration_counts_.tolist() == [120, 10, 0]
    assert (clf.predict_pvalues(NEW)[:, 2] == 1).all()


def test_predict_set_is_exact_on_the_boundary():
    clf = BatchConformalClassifier(alpha=0.3).fit(X, Y).conformalize(X[111:129], Y[111:129])
    labels, sets = clf.predict_set(X)
    assert sets.shape == (len(X), 3, 1)
    assert (labels == clf.predict(X)).all()
    assert (clf.predict_pvalues(X) == 0.3).any()
    assert (sets[:, :, 0] == (clf.predict_pvalues(X) > 0.3)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda clf: clf.conformalize(X, Y + 1), "does not know: 3"),
        (lambda clf: clf.conformalize(X * np.nan, Y), "NaN"),
        (lambda clf: clf.fit(X[:, :1], X[:, 0]), "continuous"),
        (lambda clf: clf.fit(X, np.eye(3)[Y]), "Multi-label"),
        (lambda clf: clf.fit(X * np.nan, Y + 5), "NaN"),
        (lambda clf: clf.fit(X[1:], Y), "300 rows"),
        (lambda clf: clf.fit(X[:2], [0, 1]), "no calibration rows"),
        (lambda clf: clf.predict_batch(X[:0]), "batch is empty"),
        (lambda clf: clf.predict_batch(NEW, alpha=1), "alpha"),
        (lambda clf: clf.predict_batches(NEW, [0, 1]), "batch_ids has 2"),
        (lambda clf: clf.predict_batches(NEW, [0, 1, 1, np.nan]), "missing"),
    ],
)
def test_errors_leave_a_fitted_object_as_it_was(call, message):
    clf = BatchConformalClassifier().fit(X, Y)
    before = joblib.hash(clf)
    with pytest.raises(ValueError, match=message):
        call(clf)
    assert joblib.hash(clf) == before


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (BatchConformalClassifier(LinearSVC()), "predict_proba"),
        (BatchConformalClassifier(calibration_size=100), "calibration_size"),
        (
            BoundsEstimator(method="shortcut", combiner="lrt"),
            "batch score. Use method='exact'",
        ),
        (
            BoundsEstimator(method="shortcut", combiner=NearHalf()),
            "not monotone. Use method='exact'",
        ),
        (BoundsEstimator(method="rank", calibration="full"), "calibration='class'"),
        (BoundsEstimator(method="best"), "'shortcut', 'exact', 'rank'"),
    ],
)
def test_bad_parameters_are_refused_at_fit(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(X, Y)


@pytest.mark.parametrize("combiner", ["fisher", "lrt"])
def test_round_trips_keep_the_answers_and_no_caches(combiner, tmp_path):
    clf = BatchConformalClassifier(combiner=combiner).fit(X, Y)
    n_bytes = len(pickle.dumps(clf))
    s = clf.predict_batch(NEW)
    originals = [clf, s, s.count_bounds()]
    assert len(pickle.dumps(clf)) <= n_bytes + 50
    joblib.dump(originals, tmp_path / "stored")
    for copies in (
        pickle.loads(pickle.dumps(originals)),
        joblib.load(tmp_path / "stored", "r"),
    ):
        assert str(copies[0].predict_batch(NEW)) == str(s)
        assert list(map(str, copies)) == list(map(str, originals))


def test_import_has_no_side_effects():
    script = """
import sys, warnings, numpy, scipy.optimize, scipy.stats, sklearn.linear_model
numpy.random.seed(0)
filters = list(warnings.filters)
import skbatchcp
assert warnings.filters == filters and "matplotlib" not in sys.modules
assert numpy.random.rand() == numpy.random.RandomState(0).rand()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
