"""Labels as people type them, and samples that are not what they seem."""

import warnings
from decimal import Decimal

import numpy as np
import pytest

import skbatchcp
from skbatchcp import BoundsEstimator, audit_bounds, audit_size, batch_set, count_bounds
from skbatchcp.constraints import Known

from ..cases import as_pairs, probabilities
from ..everyday import COLUMNS, TABLES, quiet, words
from ..optional import pd

RNG = np.random.default_rng(0)
TRUTH = (RNG.random(2000) < 0.3).astype(int)
PROBA = probabilities(TRUTH, 2, 2.5, RNG)
VERDICTS = PROBA.argmax(axis=1)
SAMPLE = RNG.choice(2000, 200, replace=False)
AUDIT = dict(zip(SAMPLE.tolist(), TRUTH[SAMPLE].tolist(), strict=True))
CLEAN = as_pairs(audit_bounds(VERDICTS, AUDIT))
WORDS = np.array(["ham", "spam"])
#: Two classes, and for each the ways in which a sheet might return it.
SPELLINGS = [
    (WORDS, [["Ham", " ham", "HAM\t", b"ham"], ["SPAM", "spam\xa0", "\ufeffspam"]]),
    (np.array([False, True]), [["FALSE", "false ", 0.0, "0"], ["True", 1.0, "1.0"]]),
    (np.array([3, 7]), [["3", 3.0, " 3.0"], ["07", Decimal(7)]]),
    (np.array(["03", "07"]), [[3, "3"], [7.0]]),
]


def typed(spellings):
    return {i: spellings[y][i % len(spellings[y])] for i, y in AUDIT.items()}


@pytest.mark.parametrize(("classes", "spellings"), SPELLINGS)
def test_one_rule_matches_labels_at_every_door(classes, spellings):
    labels, y = typed(spellings), classes[TRUTH]
    clean = {item: y[item] for item in AUDIT}
    counter = BoundsEstimator("precomputed", method="rank").fit(PROBA, y)
    doors = [
        lambda given: audit_bounds(classes[VERDICTS], given, classes=classes),
        lambda given: audit_bounds(pd.DataFrame(PROBA, columns=classes), given),
        lambda given: counter.predict_bounds(PROBA, audit=given),
        lambda given: counter.predict_batches(PROBA, [0] * 2000, audit=given)[0],
        lambda given: skbatchcp.predict_bounds(counter, PROBA, known=given),
        lambda given: count_bounds(PROBA, y, PROBA, known=given, method="rank"),
    ]
    with quiet():
        assert all(as_pairs(door(labels)) == as_pairs(door(clean)) for door in doors)
    item = SAMPLE[0].item()
    whole = batch_set(PROBA, y, PROBA[[item]], alpha=0.001)
    assert whole.where(Known({0: labels[item]})).only().tolist() == [y[item]]


@pytest.mark.parametrize(("classes", "spellings"), SPELLINGS)
def test_inferred_classes_match_any_spelling(classes, spellings, recwarn):
    bounds = audit_bounds(classes[VERDICTS], typed(spellings))
    assert as_pairs(bounds) == CLEAN
    assert "in doubt" not in words(bounds)
    assert bounds[spellings[1][0]] == CLEAN[1]
    assert not recwarn


@pytest.mark.parametrize("label", ["O ", "q"])
def test_a_label_of_no_class_or_of_two_is_refused_with_its_item(label):
    verdicts = pd.Series(["o", "O", "o"], index=["x", "y", "z"])
    with pytest.raises(ValueError, match=f"{label!r}, for the item 'z'.*'O', 'o'"):
        audit_bounds(verdicts, pd.Series({"y": "O", "z": label}), classes=["O", "o"])


def test_classes_that_differ_in_case_stay_apart():
    letters = np.array(["O", "o"])
    with quiet():
        bounds = audit_bounds(letters[VERDICTS], typed([["O"], ["o"]]))
    assert as_pairs(bounds) == CLEAN
    with pytest.raises(ValueError, match="'spam', 'Spam' may be one class"):
        audit_bounds(WORDS[VERDICTS], typed([["ham"], ["spam"]]), of=["Spam"])


def test_a_class_that_just_the_sample_shows_must_be_named():
    labels = AUDIT | {SAMPLE[0].item(): 5}
    with pytest.raises(ValueError, match=r"the label 5.*classes="):
        audit_bounds(VERDICTS, labels)
    with quiet():
        assert audit_bounds(VERDICTS, labels, classes=[0, 1, 5])[5][0] == 1
        assert audit_bounds(VERDICTS, labels, of=[5])[5][0] == 1
        assert audit_bounds(VERDICTS, AUDIT, of=[5])[5][0] == 0
    with pytest.raises(ValueError, match="there may be others"):
        audit_bounds(VERDICTS, AUDIT, of={"all": [0, 1]})


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("filler", [-1, 99])
def test_a_filler_is_no_census(kind, filler):
    column = COLUMNS[kind]([AUDIT.get(item, filler) for item in range(2000)])
    with pytest.raises(ValueError, match=f"label {filler}.*filler"):
        audit_bounds(VERDICTS, column)
    with pytest.raises(ValueError, match="filler for 'not labelled'"):
        audit_bounds(VERDICTS, column, classes=[0, 1])


MASKED = np.ma.array(TRUTH, mask=~np.isin(np.arange(2000), SAMPLE))


@pytest.mark.parametrize(
    "column",
    [
        MASKED[:, None],
        MASKED[None],
        list(MASKED),
        list(MASKED[:, None]),
        *(table({"label": MASKED.tolist()}) for table in TABLES.values()),
    ],
    ids=lambda column: type(column).__name__,
)
def test_blanks_survive_in_any_shape(column):
    with quiet():
        assert as_pairs(audit_bounds(VERDICTS, column)) == CLEAN


def test_labels_on_one_block_of_rows_are_refused():
    block = {item: TRUTH[item] for item in range(700, 900) if item % 9}
    for verdicts, labels in (
        (pd.Series(VERDICTS), pd.Series(TRUTH[SAMPLE])),
        (VERDICTS, block),
    ):
        with pytest.raises(ValueError, match=r"one block of rows.*shuffled"):
            audit_bounds(verdicts, labels)
        assert audit_bounds(verdicts, labels, check_input=False).method == "audit"


def test_a_sample_that_lost_its_index_is_refused_in_a_sorted_table():
    resorted = pd.Series(VERDICTS).sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match="lost its index"):
        audit_bounds(resorted, pd.Series(TRUTH[SAMPLE]))


@pytest.mark.parametrize("blank", [None, np.nan, "", " "])
@pytest.mark.parametrize("make", [dict, pd.Series])
def test_blanks_in_a_sample_s_own_sheet_get_the_least_favourable_class(make, blank):
    def bounds(label):
        labels = make(AUDIT | dict.fromkeys(SAMPLE[:9].tolist(), label))
        return audit_bounds(pd.Series(VERDICTS), labels)[1]

    with quiet():
        (lower, upper), ends = bounds(blank), (bounds(0)[0], bounds(1)[1])
    assert lower <= ends[0] < CLEAN[1][0]
    assert upper >= ends[1] > CLEAN[1][1]


def test_the_blanks_of_a_whole_batch_s_column_are_no_skips():
    counter = BoundsEstimator("precomputed", method="rank").fit(PROBA, TRUTH)
    monday = pd.Series(AUDIT).reindex(range(1000)).reindex(range(2000))
    with quiet():
        by_day = counter.predict_batches(PROBA, np.arange(2000) // 1000, audit=monday)
    assert [one.method for one in by_day.values()] == ["audit", "rank"]


def test_a_picked_sample_is_refused_alone_and_among_batches():
    picked = {item: TRUTH[item] for item in SAMPLE if VERDICTS[item]}
    counter = BoundsEstimator("precomputed").fit(PROBA, TRUTH)
    with pytest.raises(ValueError, match="not look like a uniform random sample"):
        audit_bounds(VERDICTS, picked)
    with pytest.raises(ValueError, match=r"batch 'a'.*not look like a uniform"):
        counter.predict_batches(PROBA, ["a"] * 2000, audit=picked)


@pytest.mark.parametrize(
    "door", [BoundsEstimator.predict_batches, skbatchcp.predict_batches]
)
def test_a_series_is_lined_up_with_the_ids_of_a_plain_matrix(door):
    counter = BoundsEstimator("precomputed").fit(PROBA, TRUTH)
    order = np.argsort(TRUTH, kind="stable")
    ids = pd.Series(TRUTH)[order]
    by_id = door(counter, PROBA[order], ids, audit=pd.Series(AUDIT))
    assert by_id[0][1][0] == by_id[1][0][0] == 0
    with pytest.raises(ValueError, match="index lacks"):
        door(counter, PROBA, pd.Series(0, range(1000, 3000)), audit=pd.Series(AUDIT))


@pytest.mark.parametrize("kind", COLUMNS)
@pytest.mark.parametrize("output", [WORDS[VERDICTS], VERDICTS, PROBA[:, 1]])
def test_missing_predictions_stay_in_the_batch(kind, output):
    column = [None if at % 10 == 0 else one for at, one in enumerate(output.tolist())]
    classes = WORDS if output.dtype.kind == "U" else np.arange(2)
    with quiet():
        bounds = audit_bounds(COLUMNS[kind](column), typed([[one] for one in classes]))
    assert bounds.batch_size == 2000
    assert bounds.covers(classes[TRUTH])
    assert np.diff(bounds[classes[1]]) < 1.5 * np.diff(CLEAN[1])


def test_rows_of_nan_suit_an_audit_and_are_never_advised_away():
    failed = np.where(np.arange(2000)[:, None] < 50, np.nan, PROBA)
    counter = BoundsEstimator("precomputed", method="rank").fit(PROBA, TRUTH)
    early = {item: label for item, label in AUDIT.items() if item < 1000}
    assert audit_bounds(failed, AUDIT).covers(TRUTH)
    assert (
        counter.predict_batches(failed, np.arange(2000) // 1000, audit=early)[0][1][0] > 0
    )
    for batch in (failed, np.ma.masked_invalid(failed)):
        with pytest.raises(ValueError, match=r"NaN, first in row 0. Keep every item"):
            counter.predict_bounds(batch)


@pytest.mark.parametrize("kind", COLUMNS)
def test_confusion_bounds_take_predicted_labels(kind):
    old, new = (COLUMNS[kind](WORDS[VERDICTS[at::2]].tolist()) for at in range(2))
    matrices = np.eye(2)[VERDICTS[::2]], TRUTH[::2], np.eye(2)[VERDICTS[1::2]]
    bounds = count_bounds(old, WORDS[TRUTH[::2]], new, method="confusion")
    assert as_pairs(bounds) == as_pairs(count_bounds(*matrices, method="confusion"))
    with pytest.raises(ValueError, match="both proba_cal and proba_new"):
        count_bounds(old, WORDS[TRUTH[::2]], PROBA, method="confusion")


def test_rejected_counts_warn_for_one_batch_alone():
    verdicts = np.eye(2)[VERDICTS]
    counter = BoundsEstimator("precomputed", method="confusion").fit(verdicts, TRUTH)
    batch = np.tile([0.0, 1.0], (2000, 1))
    with pytest.warns(UserWarning, match="No counts are plausible.*say nothing"):
        assert counter.predict_bounds(batch).is_empty
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "No counts")
        assert counter.predict_batches(batch, [0] * 2000)[0].is_empty
        assert skbatchcp.model_selection.batch_scorers(2000)(counter, batch, TRUTH)


@pytest.mark.parametrize(("share", "error"), [(0.002, 0.01), (0.01, 0.05), (0.99, 0.02)])
def test_a_plan_for_a_rare_class_is_within_a_factor_of_two(share, error):
    rng = np.random.default_rng(0)
    truth = (rng.random(40_000) < share).astype(int)
    verdicts = truth ^ (rng.random(40_000) < error)
    samples = [rng.choice(40_000, 3000, replace=False) for _ in range(10)]
    ends = [audit_bounds(verdicts, {i: truth[i] for i in one})[1] for one in samples]
    half_width = np.diff(ends).mean() / 80_000
    assert 1500 < audit_size(verdicts, half_width, accuracy=1 - error) < 6000
