"""Rows that are shared or paired wrongly, false declarations, and advice that must work."""

import re
import subprocess
import sys

import numpy as np
import pytest
from joblib import parallel_config
from mapie.classification import SplitConformalClassifier
from scipy.sparse import csr_array
from sklearn.ensemble import StackingClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, PredefinedSplit, cross_val_predict

import skbatchcp
from skbatchcp import BatchConformalClassifier, BoundsEstimator, CalibrationWarning
from skbatchcp.combiners import AdaptiveSimes, Combiner, MinCombiner
from skbatchcp.constraints import Matches
from skbatchcp.datasets import make_gaussian_classes
from skbatchcp.interop import compare_with_mapie, from_mapie, to_mapie
from skbatchcp.model_selection import batch_scorers, smallest_with_coverage

from ..everyday import fitted, quiet, words
from ..optional import pd

X, Y = make_gaussian_classes([200, 200, 200], snr=3, random_state=0)
OVERSAMPLED = np.r_[np.arange(400), np.arange(400, 440).repeat(5)]


@pytest.mark.parametrize("container", [np.asarray, csr_array, np.ndarray.tolist])
def test_oversampled_rows_warn_and_the_advice_works(container):
    rows, y = container(X[OVERSAMPLED]), Y[OVERSAMPLED]
    with pytest.warns(CalibrationWarning, match="rows of 2 are repeated"):
        BatchConformalClassifier().fit(rows, y)
    with quiet():
        BatchConformalClassifier().fit(rows, y, calibration_groups=OVERSAMPLED)


def test_a_tiny_class_that_is_oversampled_warns():
    rows = np.r_[np.arange(400), np.arange(400, 406).repeat(30)]
    with pytest.warns(CalibrationWarning, match="rows of 2 are repeated"):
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
def test_calibrating_again_on_the_rows_of_fit_warns(calibrate):
    model = BatchConformalClassifier().fit(X, Y)
    with pytest.warns(CalibrationWarning, match="also training rows"):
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
        lambda model, X, y: compare_with_mapie(model, X, Y, X, y, batch_size=2),
    ],
)
def test_pandas_objects_in_different_orders_warn(call):
    table, column = pd.DataFrame(X), pd.Series(Y)[::-1]
    with pytest.warns(UserWarning, match="same pandas index as the rows, but in another"):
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


def test_the_best_estimator_of_a_search_states_what_it_needs():
    search = GridSearchCV(BatchConformalClassifier(), {"estimator__C": [1, 2]}, cv=2)
    report = words(search.fit(X, Y).best_estimator_.predict_batch(X[:2]))
    assert "No fitting or tuning may have used the calibration rows" in report


def test_a_search_whose_score_ignores_alpha_warns():
    grid = {"alpha": [0.05, 0.1]}
    with pytest.warns(UserWarning, match="do not depend on 'alpha'"):
        GridSearchCV(BatchConformalClassifier(), grid, cv=2).fit(X, Y)
    search = GridSearchCV(BatchConformalClassifier(), grid, cv=2, scoring="f1_macro")
    with pytest.warns(UserWarning, match="do not depend on 'alpha'"):
        skbatchcp.conformalize(search.fit(X[::2], Y[::2]), X[1::2], Y[1::2])
    with quiet():
        BatchConformalClassifier().set_params(alpha=0.2).fit(X, Y).score(X, Y)
        fixed = {"alpha": [0.2], "estimator__C": [1, 2]}
        GridSearchCV(BatchConformalClassifier(), fixed, cv=2).fit(X, Y)


def test_a_blind_search_on_workers_warns_again_in_the_calling_process():
    search = GridSearchCV(
        BatchConformalClassifier(), {"alpha": [0.05, 0.1]}, cv=2, n_jobs=2
    )
    with parallel_config("threading"):
        search.fit(X[::2], Y[::2])
    with pytest.warns(UserWarning, match="do not depend on 'alpha'"):
        skbatchcp.conformalize(search, X[1::2], Y[1::2])


def test_a_search_that_selects_a_weaker_guarantee_warns():
    refit = smallest_with_coverage(0.5)
    results = {"mean_test_coverage": [0.95], "mean_test_neg_log_size": [0]}
    with pytest.warns(UserWarning, match="guarantee is only 40%"):
        refit(results | {"params": [{"alpha": 0.6}]})
    with quiet():
        refit(results | {"params": [{"alpha": 0.5, "estimator__alpha": 0.9}]})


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
