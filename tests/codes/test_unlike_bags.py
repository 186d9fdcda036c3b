"""A bag is compared with the layout of its calibration, and wrapped cells are unwrapped."""

import unicodedata
import warnings

import numpy as np
import pytest
from scipy.special import softmax

from skbatchcp import CalibrationWarning, CodeReader, DriftWarning
from skbatchcp._codes import ctc
from skbatchcp._utils.constants import CTC_BEAM

from ..everyday import quiet, views
from ..optional import pd

RNG = np.random.default_rng(0)
TRUTHS = [f"{number:04d}" for number in range(1000, 1600)]
SCORES = RNG.random(600) ** 0.3
TEXTS = np.where(RNG.random(600) < SCORES**0.5, TRUTHS, "0000").tolist()
PAIRS = list(zip(TEXTS, SCORES.tolist(), strict=True))
LISTS = [[(text, p), ("x", p / 3), ("y", p / 7)] for text, p in PAIRS]
CLASSES = ["", "a", "b"]
LOGITS = RNG.normal(size=(200, 5, 3)) + 5 * np.eye(3)[[0, 1, 0, 2, 0]]


def text_reader(X, truths=TRUTHS):
    return CodeReader("text", alpha=0.1).fit(X, truths)


def ctc_reader(X=LOGITS):
    return CodeReader("ctc", alpha=0.1, classes=CLASSES).fit(X, ["ab"] * len(X))


def rescored(function):
    return [(text, function(score)) for text, score in PAIRS]


@pytest.mark.parametrize(
    ("calibration", "bag", "sign"),
    [
        (PAIRS, rescored(lambda p: 100 * p)[:1], "between 1 and 100"),
        (PAIRS, rescored(np.log)[:3], "negative"),
        (rescored(lambda p: 100 * p), PAIRS[:3], "between 0 and 1"),
        (PAIRS, rescored(np.float16)[:20], "half precision"),
        (PAIRS, rescored(lambda p: round(p, 2))[:20], "three decimals"),
        (rescored(lambda p: round(p, 2)), PAIRS[:5], "not rounded"),
        (LISTS, [one[:1] for one in LISTS[:2]], "single candidate"),
        (LISTS, [one[:2] for one in LISTS[:2]], "fewer candidates"),
        ([one[:2] for one in LISTS], LISTS[:2], "more candidates"),
    ],
)
def test_a_small_bag_in_another_layout_is_in_doubt(calibration, bag, sign):
    reader = text_reader(calibration)
    with pytest.warns(CalibrationWarning, match=sign):
        readings = reader.read(bag)
    for view in views(readings):
        assert "in doubt" in view


PROBA = softmax(LOGITS, axis=2)


@pytest.mark.parametrize(
    ("calibration", "bag", "sign"),
    [
        (PROBA, 100 * PROBA[:1], "percentages"),
        (LOGITS, (255 * PROBA[:3]).astype(np.uint8), "percentages"),
        (100 * PROBA, PROBA[:2], "plain probabilities"),
        (LOGITS, LOGITS[:2].astype(np.float16), "half precision"),
        (PROBA, PROBA[:2].round(2), "three decimals"),
        (PROBA.round(2), PROBA[:2], "not rounded"),
    ],
)
def test_a_small_bag_of_other_frames_is_in_doubt(calibration, bag, sign):
    with pytest.warns(CalibrationWarning, match=sign):
        readings = ctc_reader(calibration).read(bag)
    assert "in doubt" in str(readings)


def test_frames_that_give_the_same_readings_are_quiet():
    reader = ctc_reader()
    padded = np.pad(PROBA, [(0, 0), (0, 2), (0, 0)])
    with quiet():
        for frames in (PROBA, np.log(PROBA), LOGITS.astype("f4"), LOGITS + 20, padded):
            for start in range(20):
                reader.read(frames[start : start + 1])


def test_the_advice_for_frames_that_are_padded_with_nan_works():
    reader = ctc_reader()
    padded = np.pad(LOGITS, [(0, 0), (0, 2), (0, 0)], constant_values=np.nan)
    with pytest.warns(UserWarning, match="If those rows are padding, fill them with 0"):
        reader.read(padded[:9])
    repaired = reader.read(np.nan_to_num(padded[:9]))
    assert repaired.qvalues.tolist() == reader.read(LOGITS[:9]).qvalues.tolist()


def test_probabilities_with_other_column_names_warn():
    table = pd.DataFrame(PROBA[:, 1, 1:], columns=["a", "b"])
    reader = CodeReader("precomputed", alpha=0.1).fit(table, ["a"] * 199 + ["b"])
    with pytest.warns(UserWarning, match="'width', 'skew', but those of the calibration"):
        reader.read(table[:3].set_axis(["width", "skew"], axis=1))
    with quiet():
        reader.read(table[:3].to_numpy())


def test_a_bag_with_other_column_names_warns():
    table = pd.DataFrame({"file": TRUTHS, "text": TEXTS, "score": SCORES})
    reader = text_reader(table[["text", "score"]])
    with pytest.warns(CalibrationWarning, match="'file', 'score'.*'text', 'score'"):
        reader.read(table[["file", "score"]][:5])


@pytest.mark.parametrize("X", [PAIRS, LISTS, rescored(lambda p: round(p, 2))])
def test_bags_in_the_same_layout_are_quiet(X):
    reader = text_reader(X[:400], TRUTHS[:400])
    with quiet():
        for size in (1, 3, 20):
            for start in range(400, 600, 20):
                reader.read(X[start : start + size])


def test_the_scale_of_lists_is_decided_at_calibration():
    reader = text_reader([[pair] for pair in PAIRS])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        readings = reader.read([[("1234", 0.0)]] * 5 + [[pair] for pair in PAIRS[:100]])
    assert readings.is_accepted[5:].any()
    assert not readings.is_accepted[:5].any()


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda text, p: (text, np.array([p])),
        lambda text, p: ([text], [p]),
        lambda text, p: ((text,), (p,)),
        lambda text, p: (np.array([text]), np.array([[p]])),
        lambda text, p: [[(text, p)]],
    ],
)
def test_cells_of_one_value_are_unwrapped(wrapped):
    X = [wrapped(*pair) for pair in PAIRS]
    plain = [[pair] for pair in PAIRS] if len(X[0]) == 1 else PAIRS
    expected = text_reader(plain).read(plain).qvalues
    assert text_reader(X).read(X).qvalues.tolist() == expected.tolist()


@pytest.mark.parametrize("nothing", [[None], [[]], [[None]]])
def test_a_wrapped_empty_result_has_no_reading(nothing):
    assert text_reader(PAIRS).read([*PAIRS[:9], nothing]).codes[-1] is None
    assert ctc_reader().read([*LOGITS[:9], nothing]).codes[-1] is None


def test_a_pair_of_empty_lists_has_no_reading():
    assert text_reader(PAIRS).read([*PAIRS[:9], ([], [])]).codes[-1] is None


@pytest.mark.parametrize("value", [-100, 0, -1e9, 7])
def test_any_constant_row_is_padding(value):
    padded = np.pad(LOGITS, [(0, 0), (0, 3), (0, 0)], constant_values=value)
    expected = ctc_reader()._calibration.confidences
    assert ctc_reader(padded)._calibration.confidences.tolist() == expected.tolist()


def test_matrices_whose_rows_are_nested_arrays_are_read():
    nested = [np.fromiter(matrix, object, len(matrix)) for matrix in LOGITS]
    expected = ctc_reader().read(LOGITS).qvalues
    assert ctc_reader(nested).read(nested).qvalues.tolist() == expected.tolist()


def test_a_bag_with_as_many_codes_as_calibration_had_frames_is_read():
    bag = np.pad(LOGITS[:5], [(0, 0), (0, 2), (0, 0)])
    with pytest.warns(UserWarning, match="first axis"):
        assert len(ctc_reader().read(bag)) == 5


def test_ties_in_the_beam_go_to_the_first_columns():
    masses = np.random.default_rng(0).integers(1, 5, size=(50, 4 * CTC_BEAM)) / 7
    expected = np.sort(np.argsort(-masses, axis=1, kind="stable")[:, :CTC_BEAM])
    last_bits = 1 + 1e-15 * np.random.default_rng(1).normal(size=masses.shape)
    assert ctc._heaviest(masses * last_bits).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("reading", "truth"),
    [
        (lambda text: f"É{text}", lambda text: unicodedata.normalize("NFD", f"É{text}")),
        (lambda text: f"{text}.50", lambda text: f"{text}.5"),
        (lambda text: f"ab{text}", lambda text: f"AB{text}"),
        (lambda text: f"{text}.", str),
    ],
)
def test_truths_in_another_form_are_shown(reading, truth):
    X = [(reading(text), p) for text, p in PAIRS]
    y = [(reading if at % 3 else truth)(text) for at, text in enumerate(TRUTHS)]
    with pytest.warns(UserWarning, match="only in form: the truth .* is read as"):
        text_reader(X, y)


def test_a_box_in_place_of_a_text_is_named():
    box = [[0, 0], [9, 0], [9, 9], [0, 9]]
    with pytest.raises(ValueError, match="box"):
        text_reader([[box, text] for text in TEXTS])


def test_a_warning_shows_again_once_python_forgets_it():
    names = {"reader": text_reader(PAIRS), "bag": rescored(lambda p: p**9)}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        for _ in range(3):
            names.pop("__warningregistry__", None)  # A notebook does this for each cell.
            exec("reader.read(bag)", names)
    assert [one.category for one in caught].count(DriftWarning) == 3
