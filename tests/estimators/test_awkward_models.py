import threading

import numpy as np
import pytest
import sklearn
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.metrics import accuracy_score, balanced_accuracy_score, pairwise_distances
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.semi_supervised import LabelSpreading, SelfTrainingClassifier
from sklearn.svm import SVC

from skbatchcp import (
    BatchConformalClassifier,
    BoundsEstimator,
    CalibrationWarning,
    predict_batch,
)
from skbatchcp._estimators.model import private_copy
from skbatchcp.datasets import make_gaussian_classes
from skbatchcp.model_selection import batch_scorers

from ..everyday import PROBA_CAL, Y_CAL, clearly
from ..models import LikeCatBoost
from ..optional import pa

X, Y = make_gaussian_classes([100, 100, 100], 3, random_state=0)
NEW, Y_NEW = make_gaussian_classes([9, 9, 9], 3, random_state=1)


def fitted(model, X=X, y=Y, **options):
    return BatchConformalClassifier(model, random_state=0, **options).fit(X, y)


class Power(BaseEstimator):
    def __init__(self, power=1):
        self.power = power

    def __call__(self, proba):
        return -(proba**self.power)


def test_a_score_edited_after_fit_waits_for_the_next_calibration():
    clf = fitted(None, conformity_score=Power())
    before = clf.predict_pvalues(NEW)
    assert (clf.set_params(conformity_score__power=-1).predict_pvalues(NEW) == before).all()
    assert (clf.fit(X, Y).predict_pvalues(NEW) != before).any()


@pytest.mark.parametrize("wrap", [lambda m: m, CalibratedClassifierCV])
@pytest.mark.parametrize("holds_a_lock", [False, True])
@pytest.mark.parametrize(
    "edit", [lambda m: m.set_params(n_neighbors=1), lambda m: m.fit(X, 2 - Y)]
)
def test_a_frozen_model_edited_after_fit_waits_too(wrap, edit, holds_a_lock):
    model = KNeighborsClassifier(20).fit(X[::2], Y[::2])
    model.lock = threading.Lock() if holds_a_lock else None
    clf = fitted(wrap(FrozenEstimator(model)))
    before = clf.predict_pvalues(NEW)
    edit(model)
    assert (clf.predict_pvalues(NEW) == before).all()
    assert (clf.fit(X, Y).predict_pvalues(NEW) != before).any()


def test_further_training_in_place_waits_for_conformalize():
    model = SGDClassifier(loss="log_loss", random_state=0).fit(X, Y)
    clf = fitted(FrozenEstimator(model))
    before = clf.predict_proba(NEW)
    model.partial_fit(X, 2 - Y)
    assert (clf.predict_proba(NEW) == before).all()
    assert (clf.conformalize(X, Y).predict_proba(NEW) == model.predict_proba(NEW)).all()


def test_a_frozen_model_names_the_parameters_that_it_ignores():
    clf = BatchConformalClassifier(FrozenEstimator(LogisticRegression().fit(X, Y)))
    with pytest.warns(CalibrationWarning, match="ignores 'sample_weight', 'invented'"):
        clf.fit(X, Y, sample_weight=Y + 1, invented=1)


@pytest.mark.parametrize(
    "wrap", [lambda m: m, lambda m: make_pipeline(StandardScaler(), m)]
)
def test_a_model_like_catboost(wrap):
    clf = clone(BatchConformalClassifier(wrap(LikeCatBoost([1])), alpha=0.2)).fit(X, Y)
    assert clf.predict(NEW).shape == clf.predict_set(NEW)[0].shape == (27,)
    assert clf.alpha == 0.2
    assert "cat_features=[1]" in repr(clf.estimator_)


def test_fit_parameters_are_cut_by_their_length():
    whole = {"eval_set": [(X, Y)], "X_val": X[:99], "y_val": Y[:99]}
    clf = BatchConformalClassifier(LikeCatBoost()).fit(X, Y, is_valid=Y, **whole)
    assert all(clf.estimator_.params_[name] is value for name, value in whole.items())
    assert len(clf.estimator_.params_["is_valid"]) == 150


@pytest.mark.parametrize(
    "model", [SelfTrainingClassifier(LogisticRegression()), LabelSpreading("knn")]
)
@pytest.mark.parametrize("cv", [None, 3])
def test_unlabelled_rows_never_calibrate(model, cv):
    y = np.where(np.arange(300) % 5, Y, -1)
    clf = fitted(model, y=y, cv=cv)
    assert clf.classes_.tolist() == [0, 1, 2]
    assert clf.calibration_counts_.tolist() == [80 if cv else 40] * 3
    assert clf.conformalize(X + 0.01, y).calibration_counts_.tolist() == [80] * 3
    assert clf.predict_batch(X).count_bounds("rank").lower.min() > 0


def test_predict_proba_that_appears_in_training():
    search = GridSearchCV(SGDClassifier(random_state=0), {"loss": ["log_loss"]}, cv=2)
    assert fitted(search).predict_proba(NEW).shape == (27, 3)
    with pytest.raises(ValueError, match="SGDClassifier lacks"):
        fitted(search.set_params(param_grid={"loss": ["hinge"]}))
    with pytest.raises(ValueError, match=r"CalibratedClassifierCV\(OneVsRestClassifier"):
        fitted(make_pipeline(StandardScaler(), SVC()))


@pytest.mark.parametrize("cv", [None, 3])
@pytest.mark.parametrize("container", [np.asarray, np.ndarray.tolist])
def test_precomputed_distances_equal_features(cv, container):
    plain = fitted(KNeighborsClassifier(), cv=cv)
    square, new = container(pairwise_distances(X)), container(pairwise_distances(NEW, X))
    clf = fitted(KNeighborsClassifier(metric="precomputed"), square, cv=cv)
    assert (clf.predict_pvalues(new) == plain.predict_pvalues(NEW)).all()
    assert (clf.predict(new) == plain.predict(NEW)).all()
    assert clf.n_features_in_ == 300
    assert clf.score(new, Y_NEW) == plain.score(NEW, Y_NEW)
    assert clf.conformalize(new, Y_NEW).calibration_counts_.sum() == 27
    with pytest.raises(ValueError, match="one for each row that was passed to fit"):
        clf.predict_batch(pairwise_distances(NEW))


def test_precomputed_distances_in_cross_validation():
    clf = BoundsEstimator(KNeighborsClassifier(30, metric="precomputed"))
    scores = cross_validate(
        clf, pairwise_distances(X), Y, scoring=batch_scorers(4), error_score="raise"
    )
    assert scores["test_coverage"].mean() > 0.8
    with pytest.raises(ValueError, match="square"):
        clf.fit(sparse.csr_array(X), Y)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    ("scoring", "metric"),
    [(None, accuracy_score), ("balanced_accuracy", balanced_accuracy_score)],
)
def test_weighted_score_around_an_inner_search(scoring, metric, routing):
    search = GridSearchCV(LogisticRegression(), {"tol": [1e-4]}, scoring=scoring, cv=2)
    weights = np.arange(300) ** 2
    with sklearn.config_context(enable_metadata_routing=routing):
        clf = fitted(make_pipeline(StandardScaler(), search))
        expected = metric(Y, clf.predict(X), sample_weight=weights)
        assert clf.score(X, Y, sample_weight=weights) == pytest.approx(expected)


class IgnoresUnsure(LogisticRegression):
    def fit(self, X, y):
        return super().fit(X[y != 9], y[y != 9])


def test_a_model_that_drops_a_label_is_refused():
    with pytest.raises(ValueError, match="trained on 9, but its classes_ do not list"):
        fitted(IgnoresUnsure(), y=np.where(np.arange(300) % 5, Y, 9))
    clf = fitted(LabelSpreading("knn"), y=np.where(np.arange(300) % 5, Y, -1))
    with pytest.raises(ValueError, match="No calibration row has one of the model's"):
        clf.conformalize(X[:9], [-1] * 9)


def test_precomputed_probabilities_take_groups_through_metadata_routing():
    proba, groups = LogisticRegression().fit(X, Y).predict_proba(X), np.arange(300) // 2
    with sklearn.config_context(enable_metadata_routing=True):
        clf = BatchConformalClassifier("precomputed").set_fit_request(
            calibration_groups=True
        )
        make_pipeline(clf).fit(proba, Y, calibration_groups=groups)
    assert clf.calibration_counts_.sum() == 150


def test_an_arrow_table_is_split_by_rows():
    table = pa.table({str(k): column for k, column in enumerate(PROBA_CAL.T)})
    assert BatchConformalClassifier().fit(table, Y_CAL).score(table, Y_CAL) > 0.9


def test_steps_inside_a_frozen_or_nested_pipeline_are_seen():
    model = make_pipeline(make_pipeline(PCA()), BatchConformalClassifier())
    with pytest.raises(NotFittedError, match="PCA"):
        predict_batch(FrozenEstimator(model.fit(PROBA_CAL, Y_CAL)), clearly("123"))


def test_a_frozen_model_is_scored_with_weights():
    model = LogisticRegression().fit(PROBA_CAL, Y_CAL)
    frozen = BatchConformalClassifier(FrozenEstimator(model)).fit(PROBA_CAL, Y_CAL)
    y = np.where(Y_CAL == 0, 1, Y_CAL)
    assert frozen.score(PROBA_CAL, y, Y_CAL == 0) == model.score(PROBA_CAL, y, Y_CAL == 0)


def test_what_cannot_be_copied_is_left_as_it_is():
    class Locked:
        __slots__ = ("lock",)
        predict_proba = None

    model = Locked()
    model.lock = threading.Lock()
    assert private_copy(model) is model


@pytest.mark.parametrize("error", [TypeError, RuntimeError])
def test_a_parameter_that_cannot_be_copied_raises_its_own_error(error):
    class Uncopyable:
        def __deepcopy__(self, memo):
            raise error("no copies")

    with pytest.raises(error, match="no copies"):
        clone(BatchConformalClassifier(Uncopyable()))
