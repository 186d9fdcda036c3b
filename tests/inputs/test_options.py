import warnings
from itertools import repeat

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skbatchcp
from skbatchcp import (
    BatchConformalClassifier,
    BoundsEstimator,
    CalibrationWarning,
    batch_set,
    count_bounds,
)
from skbatchcp._inputs import labels
from skbatchcp.constraints import Known
from skbatchcp.datasets import make_gaussian_classes

from ..cases import simulated
from ..everyday import COLUMNS, PROBA_CAL, Y_CAL, clearly, fitted, quiet

X, Y = make_gaussian_classes([60, 60], 3, random_state=0)
IS_HIGH = [digit > 6 for digit in range(10)]


@pytest.mark.parametrize("make", COLUMNS.values(), ids=COLUMNS)
def test_a_mask_is_refused_wherever_classes_are_chosen(make):
    mask, batch = make(IS_HIGH), clearly("789")
    for call in (
        lambda: fitted(BoundsEstimator, of={"high": mask}),
        lambda: count_bounds(PROBA_CAL, Y_CAL, batch, of=mask),
        lambda: fitted().predict_batch(batch).count_bounds(of=mask),
        lambda: fitted(BoundsEstimator).predict_batches(batch, [0] * 3).plot(classes=mask),
    ):
        with pytest.raises(ValueError, match="not a mask"):
            call()


def test_booleans_that_are_labels_stay_and_zeros_and_ones_are_refused():
    case = simulated([50, 50], [1, 1, 0], signal=9)
    assert case.bounds(of=[True])[1] == (2, 2)
    flags = count_bounds(case.proba_cal, case.y_cal == 1, case.proba_new, of=[True, False])
    assert flags[True] == (2, 2)
    with pytest.raises(ValueError, match="looks like a mask"):
        fitted(BoundsEstimator, of={"high": np.array(IS_HIGH, int)})


def test_iterators_that_are_read_once_work():
    batch = clearly("7801")
    high = count_bounds(
        PROBA_CAL, iter(Y_CAL), batch, classes=iter(range(10)), of={"high": iter([7, 8, 9])}
    )
    assert high["high"] == (2, 2)
    sets = fitted().predict_batches(batch, iter("aabb"), where=iter([Known({0: 7})]))
    assert iter([7, 8]) in sets["a"]
    assert sets["b"].is_empty


def test_iterators_that_would_be_read_again_or_never_end_are_named(monkeypatch):
    with pytest.raises(ValueError, match=r"iterator \(generator\).*Pass a list"):
        fitted(BoundsEstimator, of={"high": (k for k in (7, 8))})
    model = BatchConformalClassifier(cv=KFold(3, shuffle=True).split(X)).fit(X, Y)
    with pytest.raises(ValueError, match=r"cv is an iterator.*spent.*Pass a list"):
        model.fit(X, Y)
    with pytest.raises(TypeError, match=r"cv holds an iterator.*Pass a list"):
        clone(model)
    monkeypatch.setattr(labels, "_MAX_ITERATED", 1000)
    with pytest.raises(ValueError, match="may never end"):
        model.predict_batches(X, repeat(0))


@pytest.mark.parametrize(("action", "n_shown"), [("default", 1), ("always", 5)] * 2)
def test_a_loop_shows_a_warning_as_the_filters_say(action, n_shown):
    # A model that changes the filters as it predicts would make Python forget the warning.
    proba = BatchConformalClassifier(combiner="simes").fit(X, Y).predict_proba(X)
    reader = BatchConformalClassifier("precomputed", combiner="simes").fit(
        proba[::2], Y[::2]
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter(action)
        for start in range(5):
            reader.predict_batch(proba[start : start + 5])
    assert [w.category for w in caught] == [CalibrationWarning] * n_shown


def test_ties_that_aps_causes_are_blamed_on_it():
    case = simulated([100, 100], [0, 1], signal=1)
    with pytest.warns(CalibrationWarning, match="tie too much.*Use conformity_score='lac'"):
        batch_set(*case.arrays, conformity_score="aps", combiner="simes")


@pytest.mark.parametrize("kind", [BatchConformalClassifier, BoundsEstimator])
def test_predict_batches_reaches_through_a_pipeline(kind):
    ids, model = np.arange(4) // 2, make_pipeline(StandardScaler(), kind()).fit(X, Y)
    with quiet():
        found = skbatchcp.predict_batches(model, X[:4], ids, alpha=0.2)
    direct = model[-1].predict_batches(model[0].transform(X[:4]), ids, alpha=0.2)
    assert type(found) is type(direct)
    assert str(found) == str(direct)
    with pytest.raises(NotFittedError, match="PCA"):
        skbatchcp.predict_batches(make_pipeline(PCA(), kind()).fit(X, Y), X[:4], ids)
