import pickle

import numpy as np
import pytest
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel, SelectKBest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import GridSearchCV, TunedThresholdClassifierCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    MinMaxScaler,
    Normalizer,
    RobustScaler,
    StandardScaler,
    TargetEncoder,
)

from skbatchcp import (
    BatchConformalClassifier,
    BoundsEstimator,
    CodeReader,
    conformalize,
    predict_batch,
    predict_bounds,
)
from skbatchcp.datasets import make_gaussian_classes
from skbatchcp.model_selection import batch_scorers, smallest_with_coverage

from ..everyday import quiet
from ..tolerance import assert_covers, assert_undercovers

X, Y = make_gaussian_classes([100, 100], 3, random_state=0)
FRESH = make_gaussian_classes([70, 90], 3, random_state=1)


class Custom(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        self.centre_ = X[y == 0].mean()
        return self

    def transform(self, X):
        return X - self.centre_


class OnlyFitTransform:
    def fit_transform(self, X, y):
        self.centre = X[y == 0].mean()
        return self.transform(X)

    def transform(self, X):
        return X - self.centre


def waits(model, predict=predict_batch):
    """Tell whether a model asks for conformalize, through the function and by itself."""
    try:
        result = predict(model, X[:3])
    except NotFittedError as error:
        assert "conformalize" in str(error)
        assert len(model.predict(X)) == len(model.predict_proba(X)) == len(X)
        return True
    return result.to_frame().attrs["guarantee"] != "guaranteed" and "approximate"


@pytest.mark.parametrize(
    ("step", "leaks"),
    [
        (SelectKBest(k=1), True),
        (TargetEncoder(), True),
        (SelectFromModel(LogisticRegression()), True),
        (make_union(PCA(), make_pipeline(SelectKBest(k=1))), True),
        (make_column_transformer((SelectKBest(k=1), [0, 1])), True),
        (Custom(), True),
        (MinMaxScaler(clip=True), True),
        (make_pipeline(Normalizer(), RobustScaler()), False),
        (make_pipeline(RobustScaler(), Normalizer()), True),
        (StandardScaler(), False),
        (FunctionTransformer(np.tanh), False),
        ("passthrough", False),
        (make_column_transformer((PCA(), [0, 1])), True),
        (PCA(), True),
        (KMeans(2), True),
        (OnlyFitTransform(), True),
        (Normalizer(), False),
        (make_column_transformer((StandardScaler(), [0]), remainder=PCA()), True),
        (make_column_transformer((StandardScaler(), [0]), remainder="passthrough"), True),
        (FrozenEstimator(SelectKBest(k=1).fit(*FRESH)), False),
    ],
)
def test_outer_steps_that_learn_make_the_estimator_wait(step, leaks):
    model = make_pipeline(step, BatchConformalClassifier()).fit(X, Y)
    assert waits(model) == leaks
    assert conformalize(model, *FRESH) is model
    assert not waits(model)
    assert waits(model.fit(X, Y)) == leaks


def test_any_nesting_is_reached():
    inner = make_pipeline(PCA(1), BoundsEstimator())
    search = GridSearchCV(inner, {"boundsestimator__alpha": [0.2]}, cv=2)
    model = make_pipeline(StandardScaler(), make_pipeline(search)).fit(X, Y)
    assert waits(model, predict_bounds)
    pca, core = conformalize(model, *FRESH)[-1][-1].best_estimator_
    assert core.calibration_counts_.tolist() == [70, 90]
    direct = core.predict_bounds(pca.transform(model[0].transform(X[:9])), alpha=0.3)
    assert str(predict_bounds(model, X[:9], alpha=0.3)) == str(direct)
    with pytest.raises(TypeError, match="Call predict_bounds"):
        predict_batch(model, X)


def test_models_that_cannot_be_reached():
    with pytest.raises(TypeError, match="ends in LogisticRegression"):
        predict_batch(make_pipeline(LogisticRegression()), X)
    with pytest.raises(NotFittedError, match="refit"):
        predict_batch(GridSearchCV(BatchConformalClassifier(), {}), X)
    tuned = TunedThresholdClassifierCV(BatchConformalClassifier(), cv=2).fit(X, Y)
    with pytest.raises(TypeError, match="Put the TunedThresholdClassifierCV inside"):
        predict_batch(tuned, X)


@pytest.mark.sweep
def test_conformalize_restores_what_an_outer_selection_voids():
    rng, leaky, restored = np.random.default_rng(0), [], []

    def noise(n):
        return rng.standard_normal((n, 2000), dtype="f4"), rng.integers(2, size=n)

    for seed in range(120):
        model = make_pipeline(
            SelectKBest(k=30), BatchConformalClassifier(random_state=seed)
        )
        X_new, y_new = noise(5)
        X, y = noise(400)
        selector = model.fit(X, y)[0]
        # Steps that are fitted by hand are hidden from the estimator.
        unaware = BatchConformalClassifier(random_state=seed).fit(selector.transform(X), y)
        leaky.append(y_new in unaware.predict_batch(selector.transform(X_new)))
        restored.append(y_new in predict_batch(conformalize(model, *noise(200)), X_new))
    assert_undercovers(leaky, 0.1)
    assert_covers(restored, 0.1)


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("cv", [None, 3])
@pytest.mark.parametrize(
    "scaler", [StandardScaler(), MinMaxScaler(), MaxAbsScaler(), RobustScaler()]
)
def test_an_outer_scaler_acts_as_if_it_were_inside(scaler, cv, output):
    rows, options = np.exp(X), {"cv": cv, "random_state": 0}
    outer = make_pipeline(clone(scaler), BatchConformalClassifier(**options))
    inner = BatchConformalClassifier(make_pipeline(scaler, LogisticRegression()), **options)
    with quiet():
        outer.set_output(transform=output).fit(rows, Y)
    assert np.allclose(outer.predict_proba(rows), inner.fit(rows, Y).predict_proba(rows))
    assert np.allclose(
        pickle.loads(pickle.dumps(outer)).predict_proba(rows), outer.predict_proba(rows)
    )


def test_a_scaler_before_a_frozen_model_cannot_be_undone():
    frozen = FrozenEstimator(LogisticRegression().fit(*FRESH))
    assert waits(
        make_pipeline(StandardScaler(), BatchConformalClassifier(frozen)).fit(X, Y)
    )


@pytest.mark.parametrize("step", [PCA(), TargetEncoder(), StandardScaler()])
def test_the_rows_of_fit_cannot_calibrate_a_pipeline(step):
    model = make_pipeline(step, BatchConformalClassifier()).fit(X, Y)
    with pytest.raises(ValueError, match="used for training or tuning"):
        conformalize(model, X, Y)


def test_a_waiting_estimator_trains_on_all_rows_and_can_audit():
    counter = BoundsEstimator(GaussianNB(), calibration_size=0).fit(X, Y)
    assert counter.estimator_.class_count_.sum() == 200
    assert waits(pickle.loads(pickle.dumps(counter)), predict_bounds)
    audit = {item: FRESH[1][item] for item in range(0, 160, 4)}
    assert counter.predict_bounds(FRESH[0], audit=audit).covers(FRESH[1])
    assert counter.predict_batches(FRESH[0], [0] * 160, audit=audit)[0].covers(FRESH[1])


def test_a_reader_after_a_fitted_step_waits():
    model = make_pipeline(PCA(), CodeReader(alpha=0.1)).fit(X, Y)
    with pytest.raises(NotFittedError, match="PCA"):
        model[-1].read(X)
    assert (
        len(model[-1].conformalize(model[0].transform(FRESH[0]), FRESH[1]).read(X[:9])) == 9
    )


@pytest.mark.parametrize(
    ("grid", "state"),
    [
        ({"alpha": [0.2], "estimator__C": [2]}, False),
        ({"alpha": [0.1, 0.2], "estimator__C": [2]}, "approximate"),
        ({"estimator__C": [1, 2]}, True),
        ([{"alpha": [0.1]}, {"estimator__C": [1e-9]}], True),
        ({"estimator": [GaussianNB(), LogisticRegression()]}, True),
    ],
)
def test_what_a_search_tunes_decides_the_state_of_its_best_estimator(grid, state):
    options = {"scoring": batch_scorers(3), "refit": smallest_with_coverage(0.8), "cv": 3}
    with quiet():
        search = GridSearchCV(
            BatchConformalClassifier(random_state=0), grid, **options
        ).fit(X, Y)
    assert waits(search) == waits(search.best_estimator_) == state
    assert not waits(conformalize(search, *FRESH))


@pytest.mark.parametrize(
    "scoring",
    [None, "f1", make_scorer(accuracy_score), lambda model, X, y: model.score(X, y)],
)
def test_a_blind_search_warns_once(scoring):
    model = make_pipeline(StandardScaler(), BatchConformalClassifier(random_state=0))
    search = GridSearchCV(
        model, {"batchconformalclassifier__alpha": [0.2, 0.1]}, scoring=scoring
    )
    with pytest.warns(UserWarning, match="do not depend on 'alpha'") as caught:
        conformalize(search.fit(X, Y), *FRESH)
    assert len(caught) == 1


def test_scorers_calibrate_a_copy_of_a_waiting_estimator():
    model = make_pipeline(PCA(), BatchConformalClassifier(random_state=0)).fit(X, Y)
    assert batch_scorers(2)(model, *FRESH)["coverage"] >= 0.75
    assert waits(model)


def test_only_candidates_with_the_guarantee_are_considered():
    results = {"mean_test_guarantee": [0.95, 0.9, 0.8], "mean_test_neg_width": [-3, -2, -1]}
    results |= {"mean_test_coverage": [0.97, 0.88, 0.95]}
    results |= {f"split{fold}_test_coverage": None for fold in range(5)}
    refit = smallest_with_coverage(0.9)
    assert refit(results | {"std_test_coverage": [0.02] * 3}) == 1
    assert refit(results | {"std_test_coverage": [0.002] * 3}) == 0
    with pytest.raises(ValueError, match=r"alpha=0\.01"):
        smallest_with_coverage(0.99)(results)
