import warnings

import numpy as np
import pytest
import sklearn
from sklearn.datasets import load_digits
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    PredefinedSplit,
    ShuffleSplit,
    StratifiedKFold,
    cross_val_predict,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from skbatchcp import (
    BatchConformalClassifier,
    BoundsEstimator,
    conformal_pvalues,
    conformalize,
)
from skbatchcp.datasets import make_gaussian_classes

from ..everyday import PROBA_CAL, Y_CAL
from ..tolerance import assert_covers, assert_undercovers


def subjects(n, n_visits, rng):
    y = rng.integers(2, size=n)
    centres = rng.standard_normal((n, 4)) + y[:, None] / 2
    groups = rng.permutation(np.repeat(np.arange(n), n_visits))
    return centres[groups] + 0.01 * rng.standard_normal((len(groups), 4)), y[groups], groups


X, Y, GROUPS = subjects(60, 4, np.random.default_rng(0))
GROUP_OF = dict(zip(X[:, 0], GROUPS, strict=True))


class Watching(LogisticRegression):
    """It refuses to predict for a group that it was trained on."""

    def fit(self, X, y):
        self.groups_ = {GROUP_OF[value] for value in X[:, 0]}
        return super().fit(X, y)

    def predict_proba(self, X):
        assert not self.groups_ & {GROUP_OF[value] for value in X[:, 0]}
        return super().predict_proba(X)


@pytest.mark.sweep
def test_groups_restore_the_coverage_that_repeated_visits_lose():
    rng, hits = np.random.default_rng(0), {False: [], True: []}
    for seed in range(150):
        (X, y, groups), (X_new, y_new, _) = subjects(300, 8, rng), subjects(5, 1, rng)
        clf = BatchConformalClassifier(KNeighborsClassifier(), random_state=seed)
        for is_grouped, found in hits.items():
            clf.fit(X, y, calibration_groups=groups if is_grouped else None)
            found.append(y_new in clf.predict_batch(X_new))
    assert_undercovers(hits[False], 0.1)
    assert_covers(hits[True], 0.1)


@pytest.mark.parametrize("kind", [BatchConformalClassifier, BoundsEstimator])
def test_whole_groups_are_held_out_and_one_row_of_each_calibrates(kind):
    clf = kind(Watching(), calibration_size=0.3, random_state=0)
    trained_on = clf.fit(X, Y, calibration_groups=GROUPS.astype(str)).estimator_.groups_
    assert (len(trained_on), clf.calibration_counts_.sum()) == (42, 18)
    assert clf.fit(X, 1 - Y, calibration_groups=GROUPS).estimator_.groups_ == trained_on
    frozen = FrozenEstimator(LogisticRegression().fit(X, Y))
    for calibrate in (kind(frozen).fit, kind(frozen).conformalize):
        assert calibrate(X, Y, calibration_groups=GROUPS).calibration_counts_.sum() == 60
    model = conformalize(
        make_pipeline(kind()).fit(X, Y), X + 0.01, Y, calibration_groups=GROUPS
    )
    assert model[-1].calibration_counts_.sum() == 60


def test_the_row_of_a_group_is_picked_at_random():
    y, groups = np.tile([0, 1, 1, 1], 400), np.arange(1600) // 4
    clf = BatchConformalClassifier("precomputed", random_state=0)
    n_first = clf.fit(np.eye(2)[y], y, calibration_groups=groups).calibration_counts_[0]
    assert abs(n_first - 100) < 4 * np.sqrt(400 * 3 / 16)


@pytest.mark.parametrize("routing", [False, True])
def test_both_kinds_of_groups_work_in_searches(routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        inner = GridSearchCV(LogisticRegression(), {"tol": [1e-4, 1e-3]}, cv=GroupKFold(2))
        clf = BatchConformalClassifier(inner, random_state=0)
        assert clf.fit(X, Y, groups=GROUPS).calibration_counts_.sum() == 30
        with warnings.catch_warnings():
            # Not all kinds, as scikit-learn 1.6 calls options that SciPy has deprecated.
            warnings.simplefilter("error", UserWarning)
            clf.fit(X, Y, groups=GROUPS, calibration_groups=GROUPS)
            outer = GridSearchCV(BoundsEstimator(), {"alpha": [0.1]}, cv=GroupKFold(2))
            outer.fit(X, Y, groups=GROUPS)
    assert clf.calibration_counts_.sum() == 30
    assert outer.best_estimator_.calibration_counts_.sum() == 30


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (GROUPS[1:], "calibration_groups has 239"),
        (GROUPS * np.nan, "missing"),
        (0 * Y, "more groups"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(ValueError, match=message):
        BatchConformalClassifier().fit(X, Y, calibration_groups=groups)


def test_cv_calibrates_out_of_fold_and_predicts_with_the_refitted_model():
    cv, model = StratifiedKFold(4, shuffle=True, random_state=0), LogisticRegression()
    clf = BatchConformalClassifier(model, cv=cv).fit(X, Y)
    out_of_fold = cross_val_predict(model, X, Y, cv=cv, method="predict_proba")
    expected = conformal_pvalues(out_of_fold, Y, model.fit(X, Y).predict_proba(X[:9]))
    assert (clf.predict_pvalues(X[:9]) == expected).all()


@pytest.mark.parametrize("cv", [3, KFold(3), StratifiedKFold(3), GroupKFold(3)])
def test_folds_keep_groups_whole(cv):
    clf = BatchConformalClassifier(Watching(), cv=cv).fit(X, Y, calibration_groups=GROUPS)
    assert clf.calibration_counts_.sum() == len(clf.estimator_.groups_) == 60


def test_cv_results_say_approximate_until_fresh_rows_calibrate():
    clf = BatchConformalClassifier(cv=3, random_state=0).fit(X, Y)
    s = clf.predict_batches(X[:4], [0] * 4)[0]
    for result in (s, s.count_bounds(), s.count_bounds("rank")):
        frame, title = result.to_frame(), result.plot().get_title()
        for text in (str(result), result._repr_html_(), title, frame.attrs["guarantee"]):
            assert "approximate" in text
            assert "at least" not in text
    assert "at least 90%" in str(clf.conformalize(X + 0.01, Y).predict_batch(X[:4]))


@pytest.mark.sweep
def test_cv_halves_the_sets_of_small_data():
    X, y = load_digits(return_X_y=True)
    rng, sizes = np.random.default_rng(0), {None: [], 5: []}
    for seed in range(8):
        rows = rng.permutation(len(y))
        for cv, found in sizes.items():
            clf = BatchConformalClassifier(combiner="lrt", cv=cv, random_state=seed)
            clf.fit(X[rows[:300]] / 16, y[rows[:300]])
            sets = clf.predict_batches(X[rows[300:420]] / 16, np.arange(120) // 3)
            found += [s.size for s in sets.values()]
    assert 2 * np.mean(sizes[5]) < np.mean(sizes[None])


@pytest.mark.parametrize(
    ("options", "groups", "message"),
    [
        ({"cv": 1}, None, "at least 2"),
        ({"cv": "five"}, None, "at least 2"),
        ({"cv": 500}, None, "fewer folds"),
        ({"cv": ShuffleSplit()}, None, "exactly once"),
        ({"cv": GroupKFold()}, None, "calibration_groups="),
        ({"cv": PredefinedSplit(np.arange(240) % 2)}, GROUPS, "divide"),
        ({"cv": 3, "estimator": "precomputed"}, None, "cv=None"),
        ({"cv": 3, "estimator": FrozenEstimator(LogisticRegression())}, None, "cv=None"),
    ],
)
def test_bad_cv(options, groups, message):
    with pytest.raises(ValueError, match=message):
        BatchConformalClassifier(**options).fit(X, Y, calibration_groups=groups)


def test_a_class_of_one_row_under_cv():
    X, y = make_gaussian_classes([30, 1, 30], 3, random_state=0)
    clf = BatchConformalClassifier(cv=3).fit(X, y)
    assert clf.calibration_counts_.tolist() == [30, 1, 30]


def test_a_splitter_keeps_its_own_errors():
    with pytest.raises(ValueError, match="n_splits=900"):
        BatchConformalClassifier(cv=KFold(900)).fit(PROBA_CAL, Y_CAL)
