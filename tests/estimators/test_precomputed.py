import pickle

import numpy as np
import pytest
from sklearn.model_selection import cross_validate

from skbatchcp import BatchConformalClassifier, BoundsEstimator, batch_set
from skbatchcp.model_selection import batch_scorers

from ..cases import as_pairs, simulated
from ..models import NAMES
from ..optional import pa, pd, pl

CASE = simulated([60, 50, 70], [0, 1, 2])
CAL, Y, NEW = CASE.arrays


def ready(**options):
    return BatchConformalClassifier("precomputed", random_state=0, **options)


@pytest.mark.parametrize("method", ["fit", "conformalize"])
def test_equals_the_plain_functions(method):
    clf = pickle.loads(pickle.dumps(getattr(ready(combiner="lrt"), method)(CAL, Y)))
    assert str(clf.predict_batch(NEW)) == str(CASE.set("lrt"))
    assert (clf.predict(NEW) == NEW.argmax(axis=1)).all()
    assert clf.score(CAL, Y) > 0.7
    assert (clf.predict_proba(NEW) == NEW).all()
    assert clf.n_features_in_ == 3
    counter = getattr(BoundsEstimator("precomputed"), method)(CAL, Y)
    assert as_pairs(counter.predict_bounds(NEW)) == as_pairs(CASE.bounds())


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize("labels", [NAMES, np.arange(3), np.array([3, 7, 11])])
def test_tables_name_the_columns_and_a_class_without_rows(table, labels):
    def named(proba, order):
        key = (lambda label: label) if table is pd.DataFrame else str
        return table({key(labels.tolist()[k]): proba[:, k] for k in order})

    cal, y, new = named(CAL[Y < 2], [2, 0, 1]), labels[Y[Y < 2]], named(NEW, [1, 2, 0])
    expected = batch_set(CAL[Y < 2], y, NEW, classes=labels)
    clf = ready().fit(cal, y)
    assert clf.calibration_counts_.tolist() == [60, 50, 0]
    assert str(clf.predict_batch(new)) == str(expected) == str(batch_set(cal, y, new))
    with pytest.raises(ValueError, match="Name the columns"):
        clf.predict_batch(NEW)


def test_recalibrating_on_fewer_classes_keeps_the_columns():
    clf = ready().fit(CAL, Y).conformalize(CAL[Y > 0], Y[Y > 0])
    assert clf.calibration_counts_.tolist() == [0, 50, 70]


def test_it_can_be_cross_validated():
    scores = cross_validate(ready(), CAL, Y, scoring=batch_scorers(3), cv=2)
    assert scores["test_coverage"].min() > 0.6


@pytest.mark.parametrize(
    ("proba", "hint"),
    [
        (CAL[:, 0], r"np.column_stack\(\[1 - p, p\]\)"),
        (CAL[:, :1], r"np.column_stack\(\[1 - p, p\]\)"),
        (np.log(CAL[:, :2]), "np.exp"),
        ([{0: p, 1: 1 - p} for p in CAL[:, 0]], r"pd.DataFrame\(dicts\)"),
        ([[{"label": 0, "score": p}] for p in CAL[:, 0]], "from label to score"),
    ],
)
def test_refusals_name_the_hint(proba, hint):
    with pytest.raises(ValueError, match=hint):
        ready().fit(proba, Y % 2)
    with pytest.raises(ValueError, match=hint):
        batch_set(proba, Y % 2, proba)
