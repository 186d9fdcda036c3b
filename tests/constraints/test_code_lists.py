import csv
import io
import pickle
import sqlite3

import joblib
import numpy as np
import pytest

from skbatchcp import BatchConformalClassifier, batch_set
from skbatchcp.constraints import OneOf

from ..cases import probabilities
from ..everyday import COLUMNS, PROBA_CAL, TABLES, Y_CAL, clearly, fitted, quiet, torn

CODES = ["04101", "94101", "55555"]
BOTH = [[0, 4, 1, 0, 1], [9, 4, 1, 0, 1]]
TORN = fitted(alpha=0.001, combiner="simes").predict_batch(torn(*CODES[:2]))


def members(codes):
    return sorted(TORN.where(OneOf(codes)).vectors().tolist())


def sql_rows(factory=None):
    with sqlite3.connect(":memory:") as base:
        base.row_factory = factory
        base.execute("create table t (code text)")
        base.executemany("insert into t values (?)", [(code,) for code in CODES])
        rows = base.execute("select code from t").fetchall()
    base.close()
    return rows


FORMS = {
    **{name: lambda make=make: make(CODES) for name, make in COLUMNS.items()},
    **{f"{name} table": lambda m=make: m({"zip": CODES}) for name, make in TABLES.items()},
    "matrix": lambda: np.array(CODES)[:, None],
    "bytes": lambda: np.array(CODES, dtype="S")[:, None],
    "tuples": sql_rows,
    "rows": lambda: sql_rows(sqlite3.Row),
    "dicts": lambda: csv.DictReader(["zip", *CODES]),
    "file": lambda: io.StringIO("\ufeff" + "\r\n".join(CODES), newline=""),
    "spaces": lambda: [f"\xa0{code}\t " for code in CODES],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_list_is_the_same_list(form):
    with quiet():
        assert members(FORMS[form]()) == sorted([*BOTH, [5] * 5])


def test_a_column_of_whole_labels_still_serves_a_batch_of_one():
    names = np.array([f"class {k}" for k in range(10)])
    s = batch_set(PROBA_CAL, names[Y_CAL], clearly([3]), alpha=0.001)
    found = s.where(OneOf([["class 3"], ["class 5"]])).vectors().ravel().tolist()
    assert found == ["class 3", "class 5"]


@pytest.mark.parametrize("damaged", ["'04101", "04101-2200", "4101.0", "N/A", "04 101\n"])
def test_a_code_that_can_never_match_is_named_at_any_length(damaged):
    codes = [" 94101", "01", damaged]
    with pytest.raises(ValueError, match=r"position 2 of the list.*check_input") as caught:
        members(codes)
    assert repr(damaged) in str(caught.value)
    assert TORN.where(OneOf(codes, check_input=False)).vectors().tolist() == BOTH[1:]


def test_a_vector_of_another_length_with_an_unknown_label_is_named():
    with pytest.raises(ValueError, match=r"\[1, 77\] at position 1"):
        members([BOTH[0], [1, 77]])


@pytest.mark.parametrize("placeholder", [None, np.nan, "?????"])
@pytest.mark.parametrize("in_rows", [False, True])
def test_a_refusal_names_the_placeholder_and_its_position(placeholder, in_rows):
    codes = ["04101", "94101", placeholder]
    with pytest.raises(ValueError, match="at position 2 of the list") as refusal:
        members([(code,) for code in codes] if in_rows else codes)
    assert repr(placeholder) in str(refusal.value)


@pytest.mark.parametrize("empty", ["", " \n"])
def test_an_empty_code_is_ignored(empty):
    with quiet():
        assert members(["04101", empty]) == BOTH[:1]


def test_lost_zeros_are_refused_and_mixed_lengths_are_not():
    with pytest.raises(ValueError, match=r"lost their leading zeros.*zfill\(5\)"):
        where = OneOf(["4101", "601", "94101"])
        fitted().predict_batches(clearly("94101" * 3), np.arange(15) // 5, where=where)

    with quiet():
        s = TORN.where(OneOf([*CODES, "4101", "941012200"]))
        fitted().predict_batch(clearly("282")).where(OneOf(["12", "282", "747", "99"]))
    assert "3 of the 5 listed codes fit the batch" in str(s)


@pytest.mark.parametrize("blank", ["", " "])
@pytest.mark.parametrize("as_vector", [str, list])
def test_a_blank_class_pads_short_codes(blank, as_vector):
    classes = np.array([blank, *"ABCDEFGHI"])
    s = batch_set(PROBA_CAL, classes[Y_CAL], clearly([2, 1, 0, 0]))
    plates = OneOf([as_vector(plate) for plate in ("BA", "BAD", "BADE", "BADGE")])
    assert s.where(plates).only().tolist() == ["B", "A", blank, blank]
    assert "BA" in s
    assert "3 of the 4" in str(s.where(plates))


def test_white_space_that_is_a_label_stays():
    classes = np.array([" ", *"ABCDEFGHI"])
    s = batch_set(PROBA_CAL, classes[Y_CAL], clearly([0, 1, 2]))
    assert s.where(OneOf([" AB\n", "AB\n"])).only().tolist() == [" ", "A", "B"]


def through_joblib(value):
    file = io.BytesIO()
    joblib.dump(value, file)
    file.seek(0)
    return joblib.load(file)


@pytest.mark.parametrize("n_symbols", [255, 256, 300])
def test_many_symbols_survive_storage(n_symbols):
    rng, y = np.random.default_rng(0), np.arange(n_symbols).repeat(2)
    codes = rng.permutation(y.repeat(3)).reshape(-1, 2)
    reader = BatchConformalClassifier("precomputed", combiner="simes")
    s = reader.fit(probabilities(y, n_symbols, 9, rng), y).predict_batch(
        np.eye(2, n_symbols)
    )
    protocols = range(pickle.HIGHEST_PROTOCOL + 1)
    copies = [pickle.loads(pickle.dumps(OneOf(codes), protocol)) for protocol in protocols]
    for loaded in (*copies, through_joblib(OneOf(codes))):
        assert (s.where(loaded).pvalues(codes) > 0).all()
        assert s.where(loaded).size == len(np.unique(codes, axis=0))


def test_a_list_may_mix_strings_and_sequences():
    s = fitted().predict_batch(clearly("123")).where(OneOf(["999", [1, 2, 3]]))
    assert s.vectors().tolist() == [[1, 2, 3]]


def test_short_codes_with_letters_have_lost_no_zeros():
    classes = np.array([*"012345678A"])
    s = batch_set(PROBA_CAL, classes[Y_CAL], clearly("12345"))
    with quiet():
        assert s.where(OneOf(["A123", "12345"])).size == 1
