"""Rows that are shared or paired wrongly, false declarations, and advice that must work."""

import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from mapie.classification import SplitConformalClassifier
from scipy.sparse import csr_array
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit, cross_val_predict

from skbatchcp import BatchConformalClassifier, BoundsEstimator, CalibrationWarning
from skbatchcp.combiners import AdaptiveSimes, Combiner, MinCombiner
from skbatchcp.constraints import Matches
from skbatchcp.datasets import make_gaussian_classes
from skbatchcp.interop import compare_with_mapie, from_mapie, to_mapie
from skbatchcp.model_selection import batch_scorers

from ..everyday import fitted, quiet, words
from ..optional import pd

X, Y = make_gaussian_classes([200, 200, 200], snr=3, random_state=0)
OVERSAMPLED = np.r_[np.arange(400), np.arange(400, 440).repeat(5)]


@pytest.mark.parametrize("container", [np.asarray, csr_array, np.ndarray.tolist])
def test_oversampled_rows_are_refused_and_the_advice_works(container):
    rows, y = container(X[OVERSAMPLED]), Y[OVERSAMPLED]
    with pytest.raises(ValueError, match="class 2 are repeats of only 40"):
        BatchConformalClassifier().fit(rows, y)
    with quiet():
        BatchConformalClassifier().fit(rows, y, calibration_groups=OVERSAMPLED)
        BatchConformalClassifier().fit(rows, y, check_input=False)


def test_a_tiny_class_that_is_oversampled_is_refused():
    rows = np.r_[np.arange(400), np.arange(400, 406).repeat(30)]
    with pytest.raises(ValueError, match="class 2 are repeats"):
        BatchConformalClassifier().fit(X[rows], Y[rows])


def rounded_probabilities(X):
    p = (1 / (1 + np.exp(1.5 - X[:, 0] / 2))).round(2)
    return np.column_stack([1 - p, p])


@pytest.mark.parametrize("coarse", [np.round, np.sign, rounded_probabilities])
def test_rows_that_are_naturally_equal_are_quiet(coarse):
    for seed in range(10):
        X, y = make_gaussian_classes([120, 120], snr=3, random_state=seed)
        with quiet():
            model = BatchConformalClassifier().fit(coarse(X[::2]), y[::2])
            model.conformalize(coarse(X[1::2]), y[1::2])


@pytest.mark.parametrize(
    "calibrate",
    [
        BatchConformalClassifier.conformalize,
        to_mapie,
        lambda model, X, y: compare_with_mapie(model, X, y, X[:9], y[:9], batch_size=2),
    ],
)
def test_calibrating_again_on_the_rows_of_fit_is_refused(calibrate):
    model = BatchConformalClassifier().fit(X, Y)
    with pytest.raises(ValueError, match="were used for training"):
        calibrate(model, X, Y)


@pytest.mark.parametrize(
    "call",
    [
        lambda model, X, y: model.fit(X, y),
        lambda model, X, y: model.fit(X, Y, sample_weight=y + 1),
        lambda model, X, y: model.fit(X, Y, calibration_groups=y + y.index),
        lambda model, X, y: model.predict_batches(X, y),
        lambda model, X, y: model.score(X, y),
        lambda model, X, y: batch_scorers(2)(model, X, y),
        to_mapie,
        lambda model, X, y: model.predict_batches(X, X.index // 2).covers(y),
        lambda model, X, y: compare_with_mapie(model, X + 0.01, Y, X, y, batch_size=2),
    ],
)
def test_pandas_objects_in_different_orders_are_refused(call):
    table, column = pd.DataFrame(X), pd.Series(Y)[::-1]
    with pytest.raises(ValueError, match="same pandas index as the rows, but in another"):
        call(BatchConformalClassifier().fit(table, Y), table, column)


class Falling(Combiner):
    monotone = True

    def combine(self, pvalues):
        return -np.log(pvalues).sum(axis=-1)


@pytest.mark.parametrize(
    "combiner",
    [
        Falling(),
        MinCombiner([Falling()]),
        AdaptiveSimes(lambda p: p.mean(axis=-1) ** -4, monotone=True),
    ],
)
@pytest.mark.parametrize("kind", [BatchConformalClassifier, BoundsEstimator])
def test_a_false_claim_of_monotonicity_is_refused(combiner, kind):
    with pytest.raises(ValueError, match="declared monotone, but its value falls"):
        kind(combiner=combiner).fit(X, Y).predict_batches(X[:4], [0] * 4)


def test_fixed_folds_inside_the_model_are_explained():
    def fit(cv):
        search = GridSearchCV(LogisticRegression(), {"C": [1]}, cv=cv)
        return BatchConformalClassifier(search).fit(X, Y)

    with pytest.raises(ValueError, match=r"only the 300 training rows.*KFold"):
        fit(PredefinedSplit(np.arange(600) % 2))
    assert fit(KFold(2, shuffle=True)).classes_.tolist() == [0, 1, 2]


def test_parts_that_were_fitted_before_are_explained():
    def fit(part):
        stack = StackingClassifier([("part", part)], cv="prefit")
        return BatchConformalClassifier(stack).fit(X[1::2], Y[1::2])

    trained = LogisticRegression().fit(X[::2], Y[::2])
    with pytest.raises(ValueError, match="FrozenEstimator"):
        fit(trained)
    assert fit(FrozenEstimator(trained)).score(X, Y) > 0.8


def test_the_advice_about_the_order_of_columns_works():
    names = np.array(["low", "medium", "high"])
    proba = LogisticRegression().fit(X, Y).predict_proba(X)
    with pytest.warns(CalibrationWarning, match=r"pd.DataFrame\(proba, columns=names\)"):
        BatchConformalClassifier("precomputed").fit(proba, names[Y])
    with quiet():
        BatchConformalClassifier("precomputed").fit(
            pd.DataFrame(proba, columns=names), names[Y]
        )


def test_labels_of_another_type_are_named_and_the_advice_works():
    binned = pd.cut(X[:, 0], 2)
    with pytest.raises(ValueError, match=r"type Interval.*astype\(str\)"):
        BatchConformalClassifier().fit(X, binned)
    assert len(BatchConformalClassifier().fit(X, binned.astype(str)).classes_) == 2


def test_labels_that_a_meta_estimator_has_encoded_are_explained():
    y = np.array(["a", "b", "c"])[Y]
    with pytest.raises(ValueError, match="meta-estimator"):
        cross_val_predict(BoundsEstimator(of=["a"]), X, y, method="predict_proba")


def test_the_guarantee_is_rounded_down_to_a_few_digits():
    report = words(fitted(alpha=0.089360100315).predict_batch(np.eye(10)[:2]))
    assert "at least 91.06%" in report


def test_what_mapie_cannot_take_is_said_in_our_terms():
    two = Y < 2
    model = BatchConformalClassifier(conformity_score="aps").fit(X[two], Y[two])
    with pytest.raises(ValueError, match="conformity_score='aps' for two classes"):
        to_mapie(model, X[two], Y[two])
    with pytest.raises(ValueError, match="conformity_score='aps' for two classes"):
        compare_with_mapie(model, X[two], Y[two], X[two], Y[two], batch_size=2)
    with pytest.raises(ValueError, match=r"X_cal.toarray\(\)"):
        to_mapie(BatchConformalClassifier().fit(X, Y), csr_array(X), Y)


def test_mapies_predict_params_are_not_dropped_silently():
    class Tempered(LogisticRegression):
        def predict(self, X, temperature=1):
            return super().predict(X)

        def predict_proba(self, X, temperature=1):
            return super().predict_proba(X / temperature)

    mapie = SplitConformalClassifier(Tempered().fit(X, Y))
    mapie.conformalize(X, Y, predict_params={"temperature": 2})
    with pytest.warns(UserWarning, match="temperature"):
        from_mapie(mapie, X, Y)


def test_interop_is_an_attribute_and_is_imported_late():
    script = "import sys, skbatchcp; assert 'mapie' not in sys.modules; skbatchcp.interop"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_matches_shows_its_flags_and_explains_an_overflow():
    assert "IGNORECASE" in repr(Matches(re.compile("a", re.IGNORECASE)))
    with pytest.raises(ValueError, match="regular expression"):
        Matches("a{99999999999999999999}")


@pytest.mark.parametrize("as_table", [False, True])
def test_rows_that_a_join_repeats_are_refused(as_table):
    rows = np.repeat(np.arange(600), np.random.default_rng(0).zipf(2.2, 600).clip(max=40))
    data = (
        pd.DataFrame(X, columns=["a", "b"]).assign(kind="x", flag=Y > 0) if as_table else X
    )
    with pytest.raises(ValueError, match="oversampling or a join"):
        BatchConformalClassifier(DummyClassifier()).fit(data.take(rows, axis=0), Y[rows])


def test_texts_and_categories_that_repeat_by_nature_pass():
    rng = np.random.default_rng(0)
    phrases, codes = rng.zipf(1.5, 2000), rng.integers(40, size=2000)
    tables = [f"phrase {one}" for one in phrases], np.eye(40)[codes], codes[:, None]
    for rows, y in zip(tables, (phrases % 2, codes % 2, codes % 2), strict=True):
        model = BatchConformalClassifier(DummyClassifier()).fit(rows[::2], y[::2])
        model.conformalize(rows[1::2], y[1::2])


def test_a_pickle_has_no_trace_of_the_training_rows():
    fits = (
        BatchConformalClassifier(DummyClassifier(), random_state=0).fit(X + k, Y)
        for k in (0, 1)
    )
    assert len({pickle.dumps(one) for one in fits}) == 1


def test_a_score_that_has_changed_since_calibration_is_refused():
    power = [1]
    model = BatchConformalClassifier(conformity_score=lambda p: -(p ** power[0])).fit(X, Y)
    power[0] = 2
    with pytest.raises(ValueError, match="another score than it did in calibration"):
        model.predict_pvalues(X)


def test_a_few_rows_that_are_common_by_nature_pass():
    rows = np.r_[np.arange(600), np.arange(0, 600, 20).repeat([1, 1, 1, 2, 30] * 6)]
    with quiet():
        assert BatchConformalClassifier().fit(X[rows], Y[rows]).calibration_counts_.all()
