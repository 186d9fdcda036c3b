import warnings
from dataclasses import replace

import numpy as np
import pytest

from skbatchcp import (
    BatchConformalClassifier,
    CalibrationWarning,
    batch_set,
    conformal_pvalues,
)
from skbatchcp.metrics import batch_coverage_score, bounds_coverage_score

from ..cases import simulated
from ..everyday import quiet
from ..models import Scalar
from ..optional import pd, pl

CASE = simulated([60, 50, 70], [0, 1, 2], signal=1.5)
CAL, Y, NEW = CASE.arrays
NAMES = np.array(["ant", "bee", "cat"])
EXPECTED = conformal_pvalues(CAL, Y, NEW)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *[
            ({"alpha": a}, "alpha must be")
            for a in (0, 1, -1, 5, np.nan, "0.1", True, None)
        ],
        ({"combiner": "sims"}, "'bonferroni', 'simes', 'storey'"),
        ({"calibration": "iid"}, "'class', 'full'"),
        ({"conformity_score": "raps"}, "'lac', 'aps', or a callable"),
        ({"conformity_score": lambda p: p[:, 0]}, "one score for each row and class"),
        ({"conformity_score": lambda p: p * np.nan}, "returned NaN"),
        ({"n_permutations": 0}, "n_permutations"),
        ({"n_permutations": 10**9}, "1,000,000"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"random_state": -1}, "random_state"),
        ({"proba_new": NEW[:0]}, "empty"),
        ({"proba_new": []}, "empty"),
        ({"proba_new": NEW[0]}, r"\[row\]"),
        ({"proba_new": NEW[:, :2]}, "2 columns"),
        ({"proba_new": NEW * np.nan}, "NaN"),
        ({"proba_new": np.log(NEW)}, "softmax"),
        ({"proba_cal": CAL * 100}, "between 0 and 1"),
        ({"y_cal": Y[1:]}, "180 rows and y_cal has 179"),
        ({"y_cal": Y % 2}, "classes="),
        ({"y_cal": Y + 0.5}, "continuous"),
        ({"y_cal": np.where(Y, Y, np.nan)}, "NaN"),
        ({"y_cal": [None, *NAMES[Y[1:]]]}, "missing"),
        ({"y_cal": [np.nan, *NAMES[Y[1:]]]}, "missing"),
        ({"y_cal": np.ma.masked_equal(Y, 0)}, "missing"),
        ({"y_cal": np.eye(3)[Y]}, "Multi-label"),
        ({"classes": [0, 1, 5]}, "does not know: 2"),
        ({"classes": [0, 1, 1]}, "each class once"),
    ],
)
def test_bad_input_names_its_cause(change, message):
    with pytest.raises(ValueError, match=message):
        batch_set(**{"proba_cal": CAL, "y_cal": Y, "proba_new": NEW} | change)


@pytest.mark.parametrize(
    ("y", "message"),
    [([0, 1], "length 3"), ("0121", "length 3"), ([0, 1, "2"], "known classes")],
)
def test_bad_vectors(y, message):
    for ask in (CASE.set().pvalue, CASE.set().__contains__, CASE.bounds().covers):
        with pytest.raises(ValueError, match=message):
            ask(y)


@pytest.mark.parametrize(
    "labels", [NAMES, np.array([-4, 10, 10**6]), np.array([1.0, 2, 3])]
)
def test_results_use_the_users_labels(labels):
    s = batch_set(CAL, labels[Y].tolist(), NEW, combiner="simes")
    assert s.vectors().tolist() == labels[CASE.set().vectors()].tolist()
    assert all(form(s.top(1)[0]) in s for form in (list, tuple, pd.Series))


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
@pytest.mark.parametrize("combiner", ["simes", "lrt"])
def test_narrow_floats(dtype, combiner):
    narrow = replace(CASE, proba_cal=CAL.astype(dtype), proba_new=NEW.astype(dtype))
    wide = replace(
        CASE,
        proba_cal=narrow.proba_cal * np.float64(1),
        proba_new=narrow.proba_new * np.float64(1),
    )
    assert narrow.set(combiner).vectors().tolist() == wide.set(combiner).vectors().tolist()


@pytest.mark.parametrize("combiner", ["simes", "fisher", "lrt", "logloss"])
def test_published_probabilities(combiner):
    new = [[1.00001, 0, 0], [0, 0.99, 0.02]]
    assert [0, 1] in batch_set(CAL.round(2), Y, new, combiner=combiner, random_state=0)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("labels", [NAMES, np.array([3, 7, 11])])
def test_named_columns_are_lined_up(table, labels):
    def named(proba, order):
        key = str if table is pl.DataFrame else lambda label: label
        return table({key(labels.tolist()[k]): proba[:, k] for k in order})

    found = conformal_pvalues(named(CAL, [2, 0, 1]), labels[Y], named(NEW, [1, 2, 0]))
    assert (found == EXPECTED).all()


def test_an_array_follows_the_columns_of_the_calibration_table_or_is_refused():
    table = pd.DataFrame(CAL[:, ::-1], columns=NAMES[::-1])
    with pytest.raises(ValueError, match="classes="):
        conformal_pvalues(table, NAMES[Y], NEW[:, ::-1])
    found = conformal_pvalues(table, NAMES[Y], NEW[:, ::-1], classes=NAMES[::-1])
    assert (found == EXPECTED[:, ::-1]).all()


def test_columns_are_never_misaligned_in_silence():
    with pytest.raises(ValueError, match="Name every column"):
        conformal_pvalues(CAL, NAMES[Y], pd.DataFrame(NEW, columns=["cat", "ant", "wasp"]))
    with pytest.raises(ValueError, match="positions or class names"):
        conformal_pvalues(pd.DataFrame(CAL), Y, NEW, classes=[2, 0, 1])
    table = pd.DataFrame(CAL, columns=["p", "q", "r"])
    with quiet():
        found = conformal_pvalues(
            table, Y, pd.DataFrame(NEW[:, ::-1], columns=["r", "q", "p"])
        )
    assert (found == EXPECTED).all()
    assert (
        conformal_pvalues(pd.DataFrame(CAL), Y + 1, pd.DataFrame(NEW)) == EXPECTED
    ).all()


def test_a_table_names_a_class_with_no_rows():
    cal, new = (pd.DataFrame(p, columns=NAMES) for p in (CAL[Y != 1], NEW))
    assert (conformal_pvalues(cal, NAMES[Y[Y != 1]], new)[:, 1] == 1).all()


def test_the_warning_gives_the_rows_needed():
    shortage = r"49 calibration rows.* has 48\. .* but 1 may stay"
    with pytest.warns(CalibrationWarning, match=shortage) as caught:
        simulated([49, 48], [0] * 5).set()
    assert caught[0].filename.endswith("cases.py")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        simulated([49, 49], [0] * 5).set()
        simulated([25, 24], [0] * 5, calibration="full").set()


def test_the_warning_names_few_classes():
    with pytest.warns(CalibrationWarning, match="4, and 15 more"):
        simulated([20] * 20, [0] * 5).set()


@pytest.mark.parametrize("calibration", ["class", "full"])
def test_hard_probabilities_warn_of_ties(calibration):
    case = simulated([300] * 3, [0, 1, 2], signal=1.5, grid=1, calibration=calibration)
    with pytest.warns(CalibrationWarning, match="tie too much"):
        assert case.set().size == 27
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        case.set("lrt")
        simulated([300] * 3, [0, 1, 2], signal=8, grid=1, calibration=calibration).set()


@pytest.mark.parametrize("wrap", [Scalar, np.array])
def test_zero_dimensional_labels_and_ids_are_plain_values(wrap):
    y, best = [wrap(label) for label in Y], CASE.set().top(1)[0]
    clf = BatchConformalClassifier("precomputed").fit(CAL, y)
    sets = clf.predict_batches(NEW, [wrap(7)] * 3)
    truth = [wrap(label) for label in best]
    assert list(sets) == [7]
    assert batch_coverage_score([truth], sets) == 1
    assert bounds_coverage_score([truth], [sets[7].count_bounds()]) == 1
    assert CASE.bounds()[wrap(1)] == CASE.bounds()[1]
