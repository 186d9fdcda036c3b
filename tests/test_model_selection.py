import math

import numpy as np
import pytest
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    HalvingGridSearchCV,
    RandomizedSearchCV,
    cross_validate,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbatchcp import (
    BatchConformalClassifier,
    BoundsEstimator,
    CalibrationWarning,
    WorkLimitWarning,
)
from skbatchcp._inputs.rows import random_batches
from skbatchcp._utils import work as budget
from skbatchcp.datasets import make_gaussian_classes
from skbatchcp.model_selection import batch_scorer, batch_scorers, smallest_with_coverage

from .everyday import PROBA_CAL, Y_CAL, fitted

X, Y = make_gaussian_classes([300] * 3, 2.5, random_state=0)
TUNING = {"scoring": batch_scorers(4), "refit": smallest_with_coverage(0.85), "cv": 3}


def test_grid_search_passes_over_small_sets_that_miss():
    grid = [
        {"alpha": [0.02, 0.08, 0.9], "combiner": ["simes", "lrt"]},
        {
            "alpha": [0.02],
            "combiner": ["storey"],
            "combiner__lam": [0.2, 0.8],
            "estimator__tol": [0.1],
        },
    ]
    search = GridSearchCV(
        BatchConformalClassifier(random_state=0),
        grid,
        n_jobs=2,
        error_score="raise",
        **TUNING,
    )
    sizes = search.fit(X, Y).cv_results_["mean_test_neg_log_size"]
    assert search.best_params_["alpha"] == 0.08
    assert search.cv_results_["params"][sizes.argmax()]["alpha"] == 0.9
    assert sizes[-1] != sizes[-2]


def test_randomized_search_over_methods_with_a_frozen_model():
    model = LogisticRegression().fit(*make_gaussian_classes([99] * 3, 2.5, random_state=1))
    space = {"method": ["shortcut", "exact", "rank"]}
    search = RandomizedSearchCV(
        BoundsEstimator(FrozenEstimator(model), alpha=0.05),
        space,
        n_iter=3,
        n_jobs=2,
        **TUNING,
    )
    assert search.fit(X, Y).best_params_["method"] != "rank"
    assert (search.cv_results_["mean_test_neg_width"] < 0).all()
    assert (search.best_estimator_.estimator_.coef_ == model.coef_).all()


def test_cross_validate_reaches_through_a_pipeline():
    model = make_pipeline(StandardScaler(), BatchConformalClassifier(random_state=0))
    scores = cross_validate(model, X, Y, scoring=batch_scorers(3), n_jobs=2)
    assert scores["test_coverage"].mean() > 0.8
    assert (scores["test_neg_log_size"] < 0).all()


def test_scores_are_those_of_shuffled_batches():
    clf = BatchConformalClassifier(alpha=0.5, random_state=0, combiner="simes").fit(
        X[::2], Y[::2]
    )
    X_test, y_test = X[1::2], Y[1::2]
    batches = random_batches(450, 4, 0)
    assert np.mean([len(set(y_test[rows])) > 1 for rows in batches]) > 0.8
    sets = [clf.predict_batch(X_test[rows]) for rows in batches]
    assert any(s.is_empty for s in sets)
    assert batch_scorers(4)(clf, X_test, y_test) == pytest.approx(
        {
            "guarantee": 0.5,
            "coverage": np.mean(
                [y_test[r] in s for r, s in zip(batches, sets, strict=True)]
            ),
            "neg_log_size": -np.mean([math.log(max(1, s.size)) for s in sets]),
        }
    )


@pytest.mark.parametrize("combiner", ["simes", "lrt"])
def test_huge_sets_are_estimated(combiner):
    clf = BatchConformalClassifier(combiner=combiner, random_state=0).fit(X[::2], Y[::2])
    log_size = -batch_scorers(100)(clf, X[1::8], Y[1::8])["neg_log_size"]
    assert math.log(1e9) < log_size < 100 * math.log(3)
    with pytest.warns(UserWarning, match="smaller batches"):
        assert math.isnan(batch_scorers(100)(clf, X[:99], Y[:99])["coverage"])


def test_no_candidate_reaches_the_target():
    results = {
        "mean_test_coverage": [0.5, np.nan, 0.7],
        "mean_test_neg_width": [0, np.nan, -9],
    }
    with pytest.warns(CalibrationWarning, match="0.700"):
        assert smallest_with_coverage(0.9)(results) == 2
    with pytest.raises(ValueError, match="batch_scorers"):
        smallest_with_coverage(0.9)({"mean_test_score": [1]})


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning")
@pytest.mark.filterwarnings("ignore:One or more of the test scores")
def test_candidates_that_cannot_answer_lose_and_the_rest_compete(monkeypatch):
    monkeypatch.setattr(budget, "LIMIT", 2e7)
    grid = [{"method": ["exact", "rank"]}, {"estimator": [KNeighborsClassifier(999)]}]
    search = GridSearchCV(
        BoundsEstimator(), grid, **TUNING | {"scoring": batch_scorers(100)}
    )
    with pytest.warns(WorkLimitWarning, match="scores NaN"):
        search.fit(X, Y)
    assert search.best_params_ == {"method": "rank"}
    assert search.score(X, Y) == batch_scorers(100)(search, X, Y)["neg_width"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_batches_larger_than_a_fold_get_the_right_advice():
    tuning = TUNING | {"scoring": batch_scorers(400)}
    with pytest.raises(ValueError, match="batch_size above the size of a test fold"):
        GridSearchCV(BatchConformalClassifier(), {}, **tuning).fit(X, Y)


@pytest.mark.parametrize(("coverage", "best"), [(None, 0.9), (0.7, 0.08)])
def test_one_number_for_a_halving_search(coverage, best):
    search = HalvingGridSearchCV(
        BatchConformalClassifier(random_state=0),
        {"alpha": [0.01, 0.08, 0.9]},
        scoring=batch_scorer(4, coverage=coverage),
        min_resources=450,
        factor=2,
        cv=3,
        random_state=0,
    ).fit(X, Y)
    assert search.best_params_["alpha"] == best
    assert search.score(X, Y) == batch_scorers(4)(search, X, Y)["neg_log_size"]


def test_scores_have_only_their_own_names():
    scores = batch_scorers(2)(fitted(), PROBA_CAL[:20], Y_CAL[:20])
    with pytest.raises(KeyError, match="accuracy"):
        scores["accuracy"]
