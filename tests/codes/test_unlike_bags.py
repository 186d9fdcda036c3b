"""A bag is compared with the layout of its calibration, and wrapped cells are unwrapped."""

import warnings

import numpy as np
import pytest
from scipy.special import softmax

from skbatchcp import CodeReader, DriftWarning
from skbatchcp._codes import ctc
from skbatchcp._utils.constants import CTC_BEAM

from ..everyday import quiet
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
        (PAIRS, rescored(lambda p: 100 * p)[:1], "scores up to 100|above every"),
        (PAIRS, rescored(np.log)[:3], "negative"),
        (rescored(lambda p: 100 * p), PAIRS[:3], "scores up to 1,"),
        (PAIRS, rescored(np.float16)[:20], "half precision"),
        (PAIRS, rescored(lambda p: round(p, 2))[:20], "few decimals"),
        (rescored(lambda p: round(p, 2)), PAIRS[:5], "not rounded"),
        (LISTS, [one[:1] for one in LISTS[:2]], "fewer candidates"),
        (LISTS, [one[:2] for one in LISTS[:2]], "fewer candidates"),
        ([one[:2] for one in LISTS], LISTS[:2], "more candidates"),
    ],
)
def test_a_small_bag_in_another_layout_is_refused(calibration, bag, sign):
    reader = text_reader(calibration)
    with pytest.raises(ValueError, match=f"({sign}).*check_input=False"):
        reader.read(bag)
    assert len(reader.read(bag, check_input=False)) == len(bag)


PROBA = softmax(LOGITS, axis=2)


@pytest.mark.parametrize(
    ("calibration", "bag", "sign"),
    [
        (PROBA, 100 * PROBA[:1], "multiples"),
        (LOGITS, (255 * PROBA[:3]).astype(np.uint8), "multiples"),
        (100 * PROBA, PROBA[:2], "logits or"),
        (LOGITS, LOGITS[:2].astype(np.float16), "half precision"),
        (PROBA, PROBA[:2].round(2), "few decimals"),
        (PROBA.round(2), PROBA[:2], "not rounded"),
    ],
)
def test_a_small_bag_of_other_frames_is_refused(calibration, bag, sign):
    with pytest.raises(ValueError, match=sign):
        ctc_reader(calibration).read(bag)


def test_frames_that_give_the_same_readings_are_quiet():
    reader = ctc_reader()
    padded = np.pad(PROBA, [(0, 0), (0, 2), (0, 0)])
    with quiet():
        for frames in (PROBA, np.log(PROBA), LOGITS.astype("f4"), LOGITS + 20, padded):
            for start in range(20):
                reader.read(frames[start : start + 1])


def test_rows_of_nan_at_the_end_are_padding():
    reader = ctc_reader()
    padded = np.pad(LOGITS, [(0, 0), (0, 2), (0, 0)], constant_values=np.nan)
    repaired = ctc_reader(padded).read(padded[:9])
    assert repaired.qvalues.tolist() == reader.read(LOGITS[:9]).qvalues.tolist()


def test_probabilities_with_other_column_names_are_refused():
    table = pd.DataFrame(PROBA[:, 1, 1:], columns=["a", "b"])
    reader = CodeReader("precomputed", alpha=0.1).fit(table, ["a"] * 199 + ["b"])
    with pytest.raises(ValueError, match="'width', 'skew', but those of the calibration"):
        reader.read(table[:3].set_axis(["width", "skew"], axis=1))
    with quiet():
        reader.read(table[:3].to_numpy())


def test_a_bag_with_other_column_names_is_refused():
    table = pd.DataFrame({"file": TRUTHS, "text": TEXTS, "score": SCORES})
    reader = text_reader(table[["text", "score"]])
    with pytest.raises(ValueError, match=r"'file', 'score'.*'text', 'score'"):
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
        lambda text, p: ([text], [p]),
        lambda text, p: ((text,), (p,)),
        lambda text, p: (np.array([text]), np.array([[p]])),
        lambda text, p: [[(text, p)]],
    ],
)
def test_cells_of_one_value_are_refused(wrapped):
    X = [wrapped(*pair) for pair in PAIRS]
    with pytest.raises(ValueError, match="any further nesting"):
        text_reader(X)


@pytest.mark.parametrize("value", [-100, 0, -1e9, 7])
def test_any_constant_row_is_padding(value):
    padded = np.pad(LOGITS, [(0, 0), (0, 3), (0, 0)], constant_values=value)
    expected = ctc_reader()._calibration.confidences
    assert ctc_reader(padded)._calibration.confidences.tolist() == expected.tolist()


def test_matrices_whose_rows_are_nested_arrays_are_read():
    nested = [np.fromiter(matrix, object, len(matrix)) for matrix in LOGITS]
    expected = ctc_reader().read(LOGITS).qvalues
    assert ctc_reader(nested).read(nested).qvalues.tolist() == expected.tolist()


def test_a_bag_with_as_many_codes_as_calibration_had_frames_is_ambiguous():
    bag = np.pad(LOGITS[:5], [(0, 0), (0, 2), (0, 0)])
    with pytest.raises(ValueError, match="first axis"):
        ctc_reader().read(bag)
    assert len(ctc_reader().read(list(bag))) == len(
        ctc_reader().read(bag, check_input=False)
    )


def test_ties_in_the_beam_go_to_the_first_columns():
    masses = np.random.default_rng(0).integers(1, 5, size=(50, 4 * CTC_BEAM)) / 7
    expected = np.sort(np.argsort(-masses, axis=1, kind="stable")[:, :CTC_BEAM])
    last_bits = 1 + 1e-15 * np.random.default_rng(1).normal(size=masses.shape)
    assert ctc._heaviest(masses * last_bits).tolist() == expected.tolist()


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
