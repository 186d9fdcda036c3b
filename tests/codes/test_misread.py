"""Calibration codes that the model got wrong in any way, and one rule for both sides."""

from itertools import product

import numpy as np
import pytest
from sklearn.tree import DecisionTreeClassifier

from skbatchcp import CodeReader
from skbatchcp.constraints import Allowed, OneOf, Satisfies

from ..everyday import clearly, fitted, quiet, words
from ..optional import pa, pd, pl

CODES = [f"{code:04d}" for code in range(0, 10_000, 101)]
PROBA = [clearly(code) for code in CODES]


def reader(**options):
    return CodeReader("precomputed", **{"alpha": 0.1, "classes": "0123456789"} | options)


@pytest.mark.parametrize(
    "first", [clearly("000"), clearly("00000"), np.empty((0, 10)), [], None]
)
@pytest.mark.parametrize("classes", ["0123456789", range(10), None])
def test_a_reading_of_another_length_counts_as_misread(first, classes):
    with quiet():
        trained = reader(classes=classes).fit([first, *PROBA[1:]], CODES)
    assert "100 calibration codes (1 misread)" in words(trained.read(PROBA))


@pytest.mark.parametrize("make", [pl.Series, pa.array, pd.Series])
def test_ragged_codes_come_in_any_column(make):
    column = make([[], *(matrix.tolist() for matrix in PROBA[1:])])
    assert reader().fit(column, CODES).read(column).is_accepted.sum() == 99


@pytest.mark.parametrize("classes", ["0123456789", range(10), None])
def test_a_truth_outside_the_alphabet_counts_as_misread(classes):
    tables = [pd.DataFrame(one, columns=list("0123456789")) for one in PROBA]
    trained = reader(classes=classes).fit(tables, ["0x00", *CODES[1:]])
    assert "(1 misread)" in words(trained.read(tables))


@pytest.mark.parametrize("hide", [np.array, np.ma.masked_invalid])
def test_a_code_of_nan_counts_in_calibration_and_is_deferred_in_a_bag(hide):
    proba = np.array(PROBA)
    proba[0], proba[1, 2, 3] = np.nan, np.nan
    readings = reader().fit(hide(proba), CODES).read(hide(proba))
    assert readings.is_accepted.tolist() == [False] * 2 + [True] * 98
    assert readings.codes[1] is None
    assert "(2 misread)" in words(readings)
    with pytest.raises(ValueError, match="top-k table"):
        reader().fit(np.where(np.array(PROBA) < 0.5, np.nan, PROBA), CODES)


@pytest.mark.filterwarnings("ignore:The probabilities of 1 code")
@pytest.mark.parametrize("code", [[], np.full((4, 10), np.nan)])
def test_a_bag_with_nothing_to_read_is_deferred(code):
    assert reader().fit(PROBA, CODES).read([code]).qvalues.tolist() == [1]


def test_systematic_mismatches_name_their_cause():

    with pytest.warns(UserWarning, match="truth '000' is read as '0000'.*end tokens"):
        reader().fit(PROBA, [code[:3] for code in CODES])


@pytest.mark.parametrize(
    "where",
    [
        [Allowed(["1", None, None, None]), Allowed(["2", *[None] * 3])],
        [OneOf(["1234"]), OneOf(["4321"])],
    ],
)
def test_constraints_that_cannot_all_hold_say_so(where):
    with pytest.warns(UserWarning, match="must all hold at once, and these cannot"):
        reader(where=where).fit(PROBA, CODES)
    with pytest.warns(UserWarning, match="must all hold at once, and these cannot"):
        assert fitted().predict_batch(PROBA[0]).where(where).is_empty


def is_odd(y):
    return y.sum() % 2 == 1


ODD = [code for code in product(range(2), repeat=12) if sum(code) % 2]


@pytest.mark.parametrize("noise", [1e-16, 1e-7])
@pytest.mark.parametrize(
    ("where", "row", "expected"),
    [
        (None, [0.5, 0.5], [0] * 12),
        *(
            (where, row, [0] * 11 + [1])
            for where in (Satisfies(is_odd), OneOf(ODD), OneOf(ODD[1000::-1]))
            for row in ([0.5, 0.5], [0.7, 0.3])
        ),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_near_ties_give_one_reading_in_every_decoder(where, row, expected, noise):
    proba = np.tile(row, (40, 12, 1))
    trained = reader(classes=[0, 1], where=where).fit(proba, [expected] * 40)
    proba *= 1 + noise * np.random.default_rng(0).integers(-3, 4, proba.shape)
    assert [code.tolist() for code in trained.read(proba).codes] == [expected] * 40


@pytest.mark.filterwarnings("ignore")
def test_labels_that_just_the_calibration_has_are_never_read():
    """Each code ends in a label of its own, which the list gives away by the first."""
    book = np.column_stack([np.arange(400) // 4, 100 + np.arange(400)])
    seen = book[::4].repeat(2, axis=0)
    seen[1::2, 1] += 1
    options = {"where": OneOf(book), "alpha": 0.1, "random_state": 0}
    trained = CodeReader(DecisionTreeClassifier(), **options)
    trained.fit(seen.reshape(-1, 1), seen.ravel(), np.arange(400) // 2)
    readings = trained.read(book.reshape(-1, 1), np.arange(800) // 2)
    assert np.isin(readings.codes, trained.estimator_.classes_).all()
    assert not readings.is_accepted.any()


def test_lists_and_truths_may_be_arrays():
    lists = [[("12", -0.1), ("13", -2.0)], [("34", -0.2), ("12", -3.0)]] * 30
    expected = CodeReader("text", alpha=0.2).fit(lists, ["12", "34"] * 30).read(lists)
    arrays = [np.array(one, dtype=object) for one in lists]
    reader = CodeReader("text", alpha=0.2).fit(arrays, [[1, 2], [3, 4]] * 30)
    assert reader.read(arrays).qvalues.tolist() == expected.qvalues.tolist()
    rows = [list(map(pd.Series, one)) for one in lists]
    with pytest.raises(ValueError, match="in place of a text and then its score"):
        reader.read(rows)


def test_a_table_for_each_code_is_aligned_by_its_column_names():
    tables = [pd.DataFrame(clearly("123"), columns=list("0123456789"))] * 30
    reader = CodeReader("precomputed", alpha=0.2).fit(tables, ["123"] * 30)
    assert reader.read([tables[0].iloc[:, ::-1]]).to_frame()["code"].tolist() == ["123"]


def test_a_code_that_is_too_long_for_a_check_is_left_unread():
    where = Satisfies(lambda y: y[0] == 1)
    reader = CodeReader("precomputed", alpha=0.2, classes=range(10), where=where)
    reader.fit([clearly("123")] * 30, [[1, 2, 3]] * 30)
    too_long, short = reader.read([clearly("1" * 257), clearly("123")]).codes
    assert too_long is None
    assert list(short) == [1, 2, 3]
