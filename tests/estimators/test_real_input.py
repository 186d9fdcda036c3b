import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.feature_extraction import DictVectorizer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skbatchcp import BatchConformalClassifier, BoundsEstimator
from skbatchcp.datasets import make_gaussian_classes

from ..models import NAMES, Bare, Reversed
from ..optional import pd, pl

X, Y = make_gaussian_classes([100, 100, 100], 4, random_state=0)
INDEX = np.random.default_rng(0).permutation(300)
CELLS = np.char.add([["a", "b"]], np.round(X / 2 + 5).astype(int).astype(str))
TABLE = pd.DataFrame({"a": X[:, 0], "b": pd.Categorical(CELLS[:, 1])}, index=INDEX)


def fitted(model, X, y, **options):
    return BatchConformalClassifier(model, random_state=0, **options).fit(X, y)


EXPECTED = fitted(None, X, Y).predict_pvalues(X)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize(
    "container",
    [
        np.ndarray.tolist,
        lambda X: pd.DataFrame(X, index=INDEX, columns=["a", "b"]),
        lambda X: pl.DataFrame(X, schema=["a", "b"]),
        *[
            getattr(sparse, f"{name}_{kind}")
            for name in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia")
            for kind in ("matrix", "array")
        ],
    ],
)
def test_containers_reach_the_model_as_they_are(container):
    data, kinds = container(X), []

    class Watching(LogisticRegression):
        def fit(self, X, y):
            kinds.append(type(X))
            return super().fit(X, y)

    clf = fitted(Watching(max_iter=1000), data, pd.Series(Y, index=INDEX))
    assert kinds == [type(data)] or data.format == "dia"
    assert clf.predict_pvalues(data) == pytest.approx(EXPECTED, abs=0.021)
    assert len(clf.predict_batches(data, np.arange(300) // 5)) == 60
    # scikit-learn 1.6 cannot read the column names of recent polars tables.
    if hasattr(LogisticRegression().fit(data, Y), "feature_names_in_"):
        assert clf.feature_names_in_.tolist() == ["a", "b"]


def then_logistic(step):
    return make_pipeline(step, LogisticRegression())


ONE_HOT = make_column_transformer(
    (OneHotEncoder(handle_unknown="ignore"), ["b"]), remainder="passthrough"
)


def xgboost_model():
    xgboost = pytest.importorskip("xgboost")
    return xgboost.XGBClassifier(n_estimators=10, n_jobs=1, enable_categorical=True)


def lightgbm_model():
    lightgbm = pytest.importorskip("lightgbm")
    return lightgbm.LGBMClassifier(min_data_per_group=5, n_jobs=1, verbose=-1)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (then_logistic(CountVectorizer()), [" ".join(row) for row in CELLS]),
        (then_logistic(DictVectorizer()), [{"a": a, "b": b} for a, b in X]),
        (then_logistic(ONE_HOT), TABLE),
        (
            HistGradientBoostingClassifier(max_iter=20),
            np.where(INDEX[:, None] < 9, np.nan, X),
        ),
        (xgboost_model, TABLE),
        (lightgbm_model, TABLE),
    ],
)
def test_models_with_their_own_input(model, data):
    model = model() if callable(model) else model
    sets = fitted(model, data, Y, alpha=0.2).predict_batches(data, INDEX % 100)
    assert np.mean([Y[key == INDEX % 100] in s for key, s in sets.items()]) > 0.7
    assert np.median([s.size for s in sets.values()]) < 4
    bounds = (
        BoundsEstimator(model, method="rank", random_state=0)
        .fit(data, Y)
        .predict_bounds(data)
    )
    assert bounds.covers(Y)
    assert bounds.lower.min() > 0


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataConversionWarning")
@pytest.mark.parametrize(
    "y",
    [
        NAMES[Y],
        Y + 1,
        Y[:, None],
        Y.astype(object),
        pd.Categorical(NAMES[Y], categories=["cat", "unused", "ant", "bee"]),
        pd.Series(NAMES[Y], dtype="string"),
        pd.Series(Y, dtype="Int64"),
        pd.DataFrame({"y": NAMES[Y]}),
        pl.Series(NAMES[Y]),
    ],
)
def test_kinds_of_labels(y):
    clf = fitted(None, X, y)
    assert (clf.predict_pvalues(X) == EXPECTED).all()
    assert clf.predict_batch([[0, 0], [4, 4]]).top(1).tolist() == [
        np.ravel(y)[[0, -1]].tolist()
    ]


def test_boolean_labels():
    s = fitted(None, X, Y > 0).predict_batch([[0, 0], [4, 4]])
    assert s.top(1).dtype == bool
    assert [False, True] in s
    assert s.count_bounds()[True] == (1, 1)


def test_a_class_of_one_row():
    y = np.append(NAMES[Y[:-1]], "bat")
    clf = fitted(None, X, y)
    assert clf.calibration_counts_[1] == 0
    assert "bat" in clf.estimator_.classes_
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The split")
        fits = [
            BatchConformalClassifier(calibration="full", random_state=s).fit(X, y)
            for s in range(9)
        ]
    clf = next(clf for clf in fits if "bat" not in clf.estimator_.classes_)
    assert clf.classes_.tolist() == ["ant", "bat", "bee", "cat"]
    proba = clf.predict_proba(X)
    assert (proba[:, 1] == 1 / 151).all()
    assert np.allclose(proba[:, [0, 2, 3]], clf.estimator_.predict_proba(X) * 150 / 151)
    assert clf.predict_batch([[0, 0], [4, 4]]).top(1).tolist() == [["ant", "cat"]]


def test_a_model_that_needs_consecutive_labels_gets_them():
    y = np.append(2 * (Y[:-1] > 0), 1)
    model = xgboost_model()
    assert fitted(model, X, y).classes_.tolist() == [0, 1, 2]
    clf = fitted(model, X, y, calibration="full", calibration_size=0.6, pool=None)
    for seed in range(9):
        clf.set_params(random_state=seed).fit(X, y)
        assert clf.score(X, y) == np.mean(clf.predict(X) == y) > 0.8
        assert set(clf.predict(X)) == {0, 2}


class Tabular(Bare):
    def predict_proba(self, X):
        return pd.DataFrame(super().predict_proba(X), columns=NAMES)[["bee", "cat", "ant"]]


@pytest.mark.parametrize("kind", [Bare, Reversed, Tabular])
def test_columns_follow_the_classes(kind):
    clf = fitted(kind(), X, NAMES[Y])
    assert (clf.predict_pvalues(X)[:, clf.classes_.argsort()] == EXPECTED).all()
    assert clf.score(X, NAMES[Y]) > 0.9
    frozen = fitted(FrozenEstimator(clf.estimator_), X, NAMES[Y])
    assert frozen.predict_batch([[0, 0], [4, 4]]).top(1).tolist() == [["ant", "cat"]]
