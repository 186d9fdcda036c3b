"""`CodeReader` and `Readings` as users meet them."""

import pickle

import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import skbatchcp
from skbatchcp import CalibrationWarning, CodeReader
from skbatchcp.constraints import Allowed, Known, OneOf, Satisfies
from skbatchcp.datasets import make_gaussian_classes

from ..cases import probabilities
from ..everyday import COLUMNS, TABLES, clearly, fitted, quiet, words

pd = pytest.importorskip("pandas", reason="The answers are compared as tables.")

VALID = [f"{code:03d}" for code in range(0, 1000, 7)]
TRUTHS = np.random.default_rng(0).choice(VALID, 200).tolist()
DIGITS = np.array([list(code) for code in TRUTHS], dtype=int)
ROWS = probabilities(DIGITS.ravel(), 10, 2.5, np.random.default_rng(1))
PROBA = ROWS.reshape(200, 3, 10)
IDS = np.arange(200).repeat(3)


def reader(**options):
    return CodeReader("precomputed", **{"alpha": 0.1, "where": OneOf(VALID)} | options)


def answers(readings):
    return readings.to_frame().to_numpy().tolist()


EXPECTED = answers(reader().fit(ROWS, DIGITS.ravel(), IDS).read(ROWS, IDS))


@parametrize_with_checks([CodeReader(alpha=0.5, random_state=0)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_a_pipeline_is_trained_on_whole_codes_and_the_others_calibrate():
    X, y = make_gaussian_classes([300] * 3, snr=3, random_state=0)
    ids = np.random.default_rng(0).permutation(np.arange(900) // 3)
    model = make_pipeline(StandardScaler(), LogisticRegression())
    options = {"alpha": 0.1, "calibration_size": 0.4, "random_state": 0}
    trained = CodeReader(model, **options).fit(pd.DataFrame(X, columns=["a", "b"]), y, ids)
    assert not is_classifier(trained)
    assert trained.feature_names_in_.tolist() == ["a", "b"]
    assert trained.n_calibration_codes_ == 120
    assert trained.estimator_[0].n_samples_seen_ == 3 * 180
    assert trained._calibration.lengths.tolist() == [3]
    # Labels that were not lined up with their interleaved rows would mostly be misread.
    assert trained._calibration.is_wrong.mean() < 0.4
    relabelled = CodeReader(model, **options).fit(X, y[::-1], ids)
    assert relabelled.estimator_[0].mean_ == pytest.approx(trained.estimator_[0].mean_)


def test_with_no_ids_single_predictions_are_accepted_and_longer_codes_refused(digits):
    model, X_cal, y_cal, X_new, _ = digits
    single = CodeReader(FrozenEstimator(model), alpha=0.02).conformalize(X_cal, y_cal)
    readings = single.read(X_new)
    assert np.concatenate(readings.codes).tolist() == model.predict(X_new).tolist()
    assert 0.7 < readings.is_accepted.mean() < 1
    with pytest.raises(ValueError, match=r"single characters.*assemble_codes"):
        single.read(X_new[:10], np.arange(10) // 5)


def test_every_form_of_a_bag_gives_the_same_answers():
    interleaved = np.arange(600).reshape(200, 3).T.ravel()
    tables = [pd.DataFrame(one, columns=list("0123456789")).iloc[:, ::-1] for one in PROBA]
    forms = [
        (PROBA, TRUTHS, None),
        (PROBA, DIGITS, [f"letter {at}" for at in range(200)]),
        (PROBA.tolist(), [f"\ufeff{code}\r\n" for code in TRUTHS], None),
        (pd.Series(list(PROBA)), [(code,) for code in TRUTHS], None),
        (tables, TRUTHS, None),
        (ROWS[interleaved], DIGITS.ravel()[interleaved], IDS[interleaved]),
        *((PROBA, column(TRUTHS), column(list(range(200)))) for column in COLUMNS.values()),
        *((PROBA, table({"zip": TRUTHS}), None) for table in TABLES.values()),
    ]
    for X, y, ids in forms:
        for classes in (None, "0123456789"):
            with quiet():
                assert (
                    answers(reader(classes=classes).fit(X, y, ids).read(X, ids)) == EXPECTED
                )
    backwards = reader(classes="9876543210").fit(PROBA[:, :, ::-1], TRUTHS)
    assert [row[:2] for row in answers(backwards.read(PROBA[:, :, ::-1]))] == [
        row[:2] for row in EXPECTED
    ]


def test_readings_answer_by_id_and_keep_codes_as_text():
    keys = [("box", at) for at in range(200)]
    readings = reader(classes=range(10)).fit(PROBA, TRUTHS).read(PROBA, keys)
    assert list(readings) == readings.to_frame().index.tolist() == keys
    assert 0 < readings.is_accepted.sum() < len(readings)
    for key, code, is_accepted in zip(
        keys, readings.codes, readings.is_accepted, strict=True
    ):
        assert np.array_equal(readings[key], code) if is_accepted else readings[key] is None
    with pytest.raises(KeyError, match="No code has the id"):
        readings[0]
    one = reader().fit(PROBA, TRUTHS).read([clearly("007"), clearly("07")], ["<b>", "$x$"])
    assert one.to_frame()["code"].tolist() == ["007", None]
    assert ">007<" in one._repr_html_()
    assert "<b>" not in one._repr_html_()
    assert "under 100 codes" in words(one)
    assert "No valid reading" in words(one)


def test_a_q_value_is_the_least_alpha_that_accepts_and_needs_no_refit():
    trained = reader().fit(PROBA, TRUTHS)
    qvalues = trained.read(PROBA).qvalues
    for alpha in np.unique(qvalues[qvalues < 1])[::9]:
        assert (trained.read(PROBA, alpha=alpha).is_accepted == (qvalues <= alpha)).all()


def test_report_and_plot_give_the_share_and_what_the_guarantee_rests_on():
    readings = reader().fit(PROBA, TRUTHS).read(PROBA)
    ax = readings.plot()
    for text in (words(readings), ax.get_title()):
        assert f"{readings.is_accepted.mean():.1%}" in text
        assert "drawn like the calibration codes" in text
    assert ax.lines[1].get_xydata().tolist() == [[0.1, readings.is_accepted.mean()]]
    assert "143 of the 143 listed codes" in words(readings)


def test_too_few_codes_warn_with_the_number_needed():
    with pytest.warns(CalibrationWarning, match="at least 500 codes"):
        few = reader(alpha=0.01).fit(PROBA, TRUTHS)
    with pytest.warns(CalibrationWarning, match="at least 500 codes"):
        assert "300 more" in words(few.read(PROBA))


def test_a_blank_class_pads_the_truths_and_the_list():
    proba = np.array([clearly("102", 3), clearly("122", 3)] * 30)
    padded = reader(classes=["a", "b", ""], where=OneOf(["ba", "b", "abb"]))
    readings = padded.fit(proba, ["ba", "b"] * 30).read(proba[:2])
    assert readings.to_frame()["code"].tolist() == ["ba", "b"]
    assert readings.is_accepted.all()


def test_long_labels_come_as_tuples_and_a_tables_index_gives_the_ids():
    table = pd.DataFrame(clearly("01" * 30, 2), np.arange(60)[::-1], ["cat", "dog"])
    readings = reader(where=None).fit(table, ["cat", "dog"] * 30).read(table)
    assert readings.to_frame().loc[59, "code"] == ("cat",)


@pytest.mark.parametrize(
    "where",
    [
        OneOf(VALID),
        Allowed([None] * 3),
        Known({2: 7}),
        Satisfies(lambda y: (y @ [100, 10, 1]) % 7 == 0),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore:Codes on which a check fails")
def test_a_code_that_no_constraint_fits_never_stops_the_bag(where):
    readings = reader(where=where).fit(PROBA, DIGITS).read([*PROBA, PROBA[0, :2]])
    assert readings.codes[-1] is None
    assert readings.qvalues[-1] == 1
    assert all(code is not None for code in readings.codes[:-1])


def test_a_check_that_wants_text_is_told_how_to_get_it():
    with pytest.raises(ValueError, match="To hand it text"):
        reader(where=Satisfies(str.isdigit)).fit(PROBA, TRUTHS)
    with pytest.warns(UserWarning, match="No vector that was tried passes"):
        reader(where=Satisfies(lambda y: isinstance(y, str))).fit(PROBA[:30], DIGITS[:30])


def test_damaged_lists_are_reported_and_a_rounded_bag_is_refused():
    damaged = {
        "lost their leading zeros": [str(int(code)) for code in VALID],
        "'1O5' at position 143": [*VALID, "1O5"],
    }
    for sign, codes in damaged.items():
        assert sign in words(reader(where=OneOf(codes)).fit(PROBA, TRUTHS).read(PROBA))
    trained = reader().fit(PROBA, TRUTHS)
    with pytest.raises(ValueError, match="rounded to 2 decimals"):
        trained.read(PROBA.round(2))
    with quiet():
        trained.read(PROBA.astype(np.float32))


def test_weights_matter_to_a_reader_alone():
    torn = (clearly("007") + clearly("014")) / 2
    for weights, expected in (
        ([1, 1, 1.5], "007"),
        ([1, 1, 2.5], "014"),
        ([0, 0, 1], "014"),
    ):
        where = OneOf(["007", "007", "014"], weights)
        assert (
            answers(reader(where=where).fit(PROBA, TRUTHS).read([torn]))[0][0] == expected
        )
        assert fitted(alpha=0.001).predict_batch(torn).where(where).size == 2


def test_clones_and_pickles_keep_answers_and_later_constraints_wait_for_a_refit():
    trained = reader(where=OneOf(VALID, range(143))).fit(PROBA, TRUTHS)
    before = pickle.dumps(trained)
    readings = trained.read(PROBA)
    assert len(pickle.dumps(trained)) == len(before)
    assert answers(clone(trained).fit(PROBA, TRUTHS).read(PROBA)) == answers(readings)
    assert answers(pickle.loads(before).read(PROBA)) == answers(readings)
    assert str(pickle.loads(pickle.dumps(readings))) == str(readings)
    assert answers(trained.set_params(where=None).read(PROBA)) == answers(readings)


@pytest.mark.parametrize(
    ("X", "y", "ids", "message"),
    [
        (PROBA[:2], ["007", None], ["a", "b"], "code 'b'.*empty string"),
        (ROWS[:3], [10, 10, 11], [0] * 3, "does not know: 10, 11"),
        (PROBA[:2], [7, 14], None, "lose their leading zeros"),
        (PROBA[:2], ["007"], None, "2 codes and y has 1"),
        (PROBA[:2], ["007", "014"], [5, 5], "name each code once"),
        ([PROBA[0], PROBA[1, :, :9]], ["007", "014"], None, "code 1 has other columns"),
        (ROWS, TRUTHS, IDS, "600 rows and y has 200"),
        ([], [], None, "at least one code"),
    ],
)
def test_bad_codes_are_named_and_leave_the_reader_as_it_was(X, y, ids, message):
    trained = reader(classes=range(10)).fit(PROBA, TRUTHS)
    with pytest.raises(ValueError, match=message):
        trained.conformalize(X, y, ids)
    assert answers(trained.read(PROBA)) == EXPECTED


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1], "negative value at position 1"),
        ([1, None], "missing"),
        (pd.Series([1, pd.NA], dtype="Int64"), "missing"),
        ([1, 2, 3], "wrong length"),
        ([0, 0], "all 0"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        OneOf(["01", "02"], weights)


def test_misuse_names_its_hint():
    with pytest.raises(NotFittedError):
        reader().read(PROBA)
    with pytest.raises(TypeError, match="Wrap a list of codes in OneOf"):
        reader(where=VALID).fit(PROBA, TRUTHS)
    with pytest.raises(ValueError, match="Leave classes=None"):
        CodeReader(classes="01").fit(ROWS, DIGITS.ravel())
    with pytest.raises(TypeError, match="inside the reader"):
        skbatchcp.conformalize(make_pipeline(reader()), ROWS, DIGITS.ravel())
