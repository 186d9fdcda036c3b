import warnings

import numpy as np
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel, SelectKBest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, TunedThresholdClassifierCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import (
    FunctionTransformer,
    Normalizer,
    StandardScaler,
    TargetEncoder,
)

from skbatchcp import (
    BatchConformalClassifier,
    BoundsEstimator,
    CalibrationWarning,
    conformalize,
    predict_batch,
    predict_bounds,
)
from skbatchcp.datasets import make_gaussian_classes

from ..optional import plt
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


def warns_of_leak(predict, model):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CalibrationWarning)
        result = predict(model, X[:3])
    warns = any("guarantee is void" in str(warning.message) for warning in caught)
    derived = [result, result.count_bounds()] if predict is predict_batch else [result]
    for one in derived:
        assert ("at least 90%" in str(one) or "at least 80%" in str(one)) != warns
        assert ("no guarantee" in one.plot().get_title()) == warns
        assert (one.to_frame().attrs["guarantee"] == "no guarantee") == warns
    plt.close("all")
    return warns


@pytest.mark.parametrize(
    ("step", "leaks"),
    [
        (SelectKBest(k=1), True),
        (TargetEncoder(), True),
        (SelectFromModel(LogisticRegression()), True),
        (make_union(PCA(), make_pipeline(SelectKBest(k=1))), True),
        (make_column_transformer((SelectKBest(k=1), [0, 1])), True),
        (Custom(), True),
        (StandardScaler(), False),
        (FunctionTransformer(np.tanh), False),
        ("passthrough", False),
        (make_column_transformer((PCA(), [0, 1])), True),
        (PCA(), True),
        (KMeans(2), True),
        (OnlyFitTransform(), True),
        (Normalizer(), False),
        (make_column_transformer((StandardScaler(), [0]), remainder=PCA()), True),
        (make_column_transformer((StandardScaler(), [0]), remainder="passthrough"), False),
        (FrozenEstimator(SelectKBest(k=1).fit(*FRESH)), False),
    ],
)
def test_outer_steps_that_learn_warn_until_conformalized(step, leaks):
    model = make_pipeline(step, BatchConformalClassifier()).fit(X, Y)
    assert warns_of_leak(predict_batch, model) == leaks
    assert conformalize(model, *FRESH) is model
    assert not warns_of_leak(predict_batch, model)
    assert warns_of_leak(predict_batch, model.fit(X, Y)) == leaks


def test_any_nesting_is_reached():
    inner = make_pipeline(PCA(1), BoundsEstimator())
    search = GridSearchCV(inner, {"boundsestimator__alpha": [0.2]}, cv=2)
    model = make_pipeline(StandardScaler(), make_pipeline(search)).fit(X, Y)
    assert warns_of_leak(predict_bounds, model)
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
        leaky.append(y_new in predict_batch(model.fit(*noise(400)), X_new))
        restored.append(y_new in predict_batch(conformalize(model, *noise(200)), X_new))
    assert_undercovers(leaky, 0.1)
    assert_covers(restored, 0.1)
