"""Audits as users meet them: inputs, warnings, Pipelines, many batches and plans."""

import pickle

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skbatchcp
from skbatchcp import AuditPlan, BoundsEstimator, DriftWarning, audit_bounds, audit_size
from skbatchcp.datasets import make_gaussian_classes

from ..cases import as_pairs, probabilities
from ..everyday import COLUMNS, PROBA_CAL, TABLES, Y_CAL, fitted, quiet, words
from ..optional import pd

TRUTH = np.random.default_rng(0).integers(10, size=900)
#: A model that has become much worse than it was in calibration.
DRIFTED = probabilities(TRUTH, 10, 2, np.random.default_rng(1))
SAMPLE = np.random.default_rng(2).choice(900, 150, replace=False)
AUDIT = dict(zip(SAMPLE.tolist(), TRUTH[SAMPLE].tolist(), strict=True))
NAMES = np.array(list("abcdefghij"))


def test_every_front_gives_the_same_bounds_and_none_warns_of_drift():
    options = {"of": {"low": range(5), "nine": [9]}, "side": "upper", "alpha": 0.2}
    with quiet():
        results = [
            audit_bounds(DRIFTED, AUDIT, **options),
            fitted(BoundsEstimator, **options).predict_bounds(DRIFTED, audit=AUDIT),
            fitted(BoundsEstimator, **options).predict_batches(
                DRIFTED, [7] * 900, audit=AUDIT
            )[7],
        ]
    for bounds in results:
        assert as_pairs(bounds) == as_pairs(results[0])
        assert bounds.covers(TRUTH)
        assert bounds.method == "audit"
        assert np.isnan(bounds.drift_pvalue)
        assert bounds["low"][0] == sum(label < 5 for label in AUDIT.values())


def test_the_method_and_the_calibration_rows_play_no_part():
    few = BoundsEstimator("precomputed", method="betting").fit(PROBA_CAL[:10], Y_CAL[:10])
    with quiet():
        bounds = few.predict_bounds(DRIFTED, audit=AUDIT)
    assert as_pairs(bounds) == as_pairs(audit_bounds(DRIFTED, AUDIT))


def test_reports_plots_and_pickles_say_what_an_audit_rests_on():
    bounds = pickle.loads(pickle.dumps(audit_bounds(DRIFTED, AUDIT)))
    for text in (words(bounds), bounds._repr_html_(), bounds.plot().get_title()):
        assert "the audit is a random sample" in text
        assert "calibration" not in text
    assert "150 audited items" in words(bounds)


@pytest.mark.parametrize("kind", COLUMNS)
def test_predicted_labels_and_a_half_filled_column_work_in_any_container(kind):
    verdicts = NAMES[DRIFTED.argmax(axis=1)].tolist()
    column = [str(NAMES[AUDIT[i]]) if i in AUDIT else None for i in range(900)]
    bounds = audit_bounds(COLUMNS[kind](verdicts), COLUMNS[kind](column))
    assert bounds.classes.tolist() == NAMES.tolist()
    assert as_pairs(bounds) == as_pairs(audit_bounds(DRIFTED.argmax(axis=1), AUDIT))


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_names_its_classes(kind):
    table = TABLES[kind]({NAMES[k].item(): DRIFTED[:, k] for k in reversed(range(10))})
    bounds = audit_bounds(table, {item: NAMES[label] for item, label in AUDIT.items()})
    assert bounds["c"] == audit_bounds(DRIFTED, AUDIT)[2]


@pytest.mark.parametrize("is_search", [False, True])
def test_a_series_is_lined_up_before_a_pipeline_drops_the_index(is_search):
    X, y = make_gaussian_classes([300, 300], snr=3, random_state=0)
    model = make_pipeline(StandardScaler(), BoundsEstimator(random_state=0))
    if is_search:
        model = GridSearchCV(model, {"boundsestimator__alpha": [0.1]}, cv=2)
    model.fit(pd.DataFrame(X), y)
    table = pd.DataFrame(X + 1).sample(frac=1, random_state=0)
    labels = pd.Series(y).sample(100, random_state=1)
    with quiet():
        bounds = skbatchcp.predict_bounds(model, table, audit=labels)
        many = skbatchcp.predict_batches(model, table, [0] * 600, audit=labels)
    by_position = {table.index.get_loc(item): label for item, label in labels.items()}
    assert (
        bounds[1] == many[0][1] == audit_bounds(model.predict_proba(table), by_position)[1]
    )
    # Outer steps void the calibration's guarantee, but not an audit's.
    assert bounds.to_frame().attrs["guarantee"] == "guaranteed"


def test_audited_batches_get_audit_bounds_and_all_views_tell_them_apart():
    days = np.arange(900) % 3
    audit = {item: label for item, label in AUDIT.items() if days[item] == 1}
    counter = fitted(BoundsEstimator, method="rank", of=[0, 1])
    with pytest.warns(DriftWarning):
        by_day = counter.predict_batches(DRIFTED, days, audit=audit)
    alone = {item // 3: label for item, label in audit.items()}
    assert by_day[1][0] == audit_bounds(DRIFTED[days == 1], alone, of=[0, 1])[0]
    assert by_day.to_frame()["method"].tolist()[::2] == ["rank", "audit", "rank"]
    for text in (words(by_day), by_day.plot().get_title()):
        assert "random sample of the batch" in text
        assert "as it did in calibration" in text
    sound = counter.predict_batches(PROBA_CAL, np.arange(800) // 400)
    assert "method" not in sound.to_frame()


@pytest.mark.parametrize(
    "order",
    [DRIFTED.max(axis=1), -DRIFTED.max(axis=1), -DRIFTED[:, 3]],
    ids=["least sure", "surest", "one class"],
)
def test_a_sample_that_was_picked_by_score_is_refused(order):
    with pytest.raises(ValueError, match=r"not look like a uniform random.*check_input"):
        audit_bounds(
            DRIFTED, {item: TRUTH[item] for item in order.argsort()[:60]}, classes=range(10)
        )


@pytest.mark.sweep
def test_random_samples_seldom_warn(recwarn):
    rng = np.random.default_rng(0)
    for _ in range(300):
        sample = rng.choice(900, 40, replace=False)
        audit_bounds(
            DRIFTED,
            dict(zip(sample, TRUTH[sample], strict=True)),
            of=[0],
            classes=range(10),
        )
    assert len(recwarn) <= 3  # At a level of 0.001, more has a chance of 0.0003.


def test_the_report_of_a_small_audit_says_so():
    bounds = audit_bounds(DRIFTED, dict(list(AUDIT.items())[:29]), classes=range(10))
    assert "few labels. audit_size" in words(bounds)


TABLE = pd.DataFrame(DRIFTED, index=np.arange(900) + 5000)


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (DRIFTED, {"audit": {}}, "audit is empty.*random sample"),
        (DRIFTED, {"audit": [None] * 900}, "audit is empty"),
        (DRIFTED, {"audit": {900: 1}}, "out of range.*from 0 to 899"),
        (DRIFTED, {"audit": {-1: 1}}, "out of range"),
        (DRIFTED, {"audit": [1, 2]}, "a label or a blank for each"),
        (DRIFTED, {"audit": {0: 11}}, "not classes: 11.*add the class.*Never drop"),
        (DRIFTED, {"audit": AUDIT, "known": {0: 1}}, "audit does not take known"),
        (TABLE, {"audit": pd.Series(AUDIT)}, "index lacks"),
        (TABLE, {"audit": pd.Series([1, 1], [5000, 5000])}, "repeats.*without replacement"),
        (TABLE, {"audit": {5000: 1}}, "Pass a pandas Series"),
    ],
)
def test_a_bad_audit_is_refused_with_its_cause_and_hint(X, options, message):
    with pytest.raises(ValueError, match=message):
        fitted(BoundsEstimator).predict_bounds(X, **options)


@pytest.mark.parametrize(
    ("proba", "audit", "message"),
    [
        (DRIFTED, {0: 1, 1: 2}, "10 columns.*Pass classes="),
        (DRIFTED[:, 0], AUDIT, "2 columns.*Pass classes="),
        (DRIFTED[:, 0] * 9, AUDIT, "one column from 0 to 1"),
        (["a", None], {0: "a"}, "a single class"),
        (["a", "b"], {0: 1}, "mix text and numbers"),
        ([], {0: 1}, "at least one"),
    ],
)
def test_bad_predictions_are_refused_with_their_cause_and_hint(proba, audit, message):
    with pytest.raises(ValueError, match=message):
        audit_bounds(proba, audit)


@pytest.mark.sweep
@pytest.mark.parametrize(("accuracy", "half_width"), [(0.95, 0.025), (0.7, 0.05)])
def test_the_planned_size_gives_about_the_width_that_was_asked_for(accuracy, half_width):
    rng = np.random.default_rng(0)
    truth = (rng.random(6000) < 0.4).astype(int)
    verdicts = np.where(rng.random(6000) < accuracy, truth, 1 - truth)
    size = audit_size(verdicts, half_width, accuracy=accuracy)
    samples = [rng.choice(6000, size, replace=False) for _ in range(30)]
    ends = [audit_bounds(verdicts, {i: truth[i] for i in sample})[1] for sample in samples]
    # A quarter more or fewer labels would move the width by about an eighth.
    assert np.diff(ends).mean() / 12_000 == pytest.approx(half_width, rel=0.1)


def test_a_plan_grows_with_precision_up_to_the_batch():
    sizes = [audit_size(DRIFTED, half_width, of=[0]) for half_width in (0.1, 0.03, 1e-6)]
    assert sizes[0] < sizes[1] < sizes[2] <= 900
    with pytest.raises(ValueError, match="Pass accuracy="):
        audit_size(TRUTH, 0.05, of=[0])
    with pytest.raises(ValueError, match="half_width must be"):
        audit_size(DRIFTED, 2)
    with pytest.raises(ValueError, match="accuracy must be"):
        audit_size(DRIFTED, 0.02, accuracy=90)


def test_an_audit_that_no_counts_fit_says_nothing():
    # Classes 0 and 1 each seem to have two thirds of the batch.
    audit = dict.fromkeys(range(100), 1) | dict.fromkeys(range(1000, 1100), 0)
    with pytest.warns(UserWarning, match="No counts are plausible"):
        bounds = audit_bounds(np.repeat([0, 1, 2], 1000), audit, check_input=False)
    assert bounds.is_empty
    assert "by chance, to at most 10% of random samples" in words(bounds)
    assert bounds[0] == (0, 3000)


def test_a_masked_label_is_a_blank():
    bounds = audit_bounds(DRIFTED, AUDIT | {int(SAMPLE[0]): np.ma.masked})
    assert "149 audited items" in words(bounds)


def test_an_audit_is_refused_if_the_index_of_the_ids_repeats():
    counter, days = fitted(BoundsEstimator), np.arange(900) // 450

    ids = pd.Series(days, index=np.arange(900) % 450)
    with pytest.raises(ValueError, match="reset_index"):
        counter.predict_batches(DRIFTED, ids, audit=pd.Series(AUDIT))


def test_the_planned_size_grows_as_the_stated_accuracy_falls():
    sizes = [audit_size(PROBA_CAL, 0.02, of=[3], accuracy=a) for a in (0.99, 0.8)]
    assert sizes[0] < sizes[1]
    rare = np.arange(5000) < 20
    assert audit_size(rare, 0.01, accuracy=0.99) < audit_size(rare, 0.01, accuracy=0.9)
    assert audit_size(PROBA_CAL, 0.02, of={"all": range(10)}) == 1


def test_a_model_that_says_the_same_of_every_item_still_gives_valid_audits():
    truth, proba = np.arange(400) % 4 == 0, np.full((400, 2), 0.5)
    plan = AuditPlan(proba, 400, of=[1], random_state=0)
    assert plan.bounds(dict(enumerate(truth)))[1] == (100, 100)
    assert audit_bounds(proba, truth, classes=[0, 1])[1] == (100, 100)


def test_predictions_in_lists_of_one_are_unwrapped():
    labels = {0: "a", 1: "b", 2: "a"}
    assert audit_bounds(pd.Series([["a"], ["b"], []]), labels)["a"] == (2, 2)


def test_text_is_not_an_id_of_a_plan_whose_ids_are_floats():
    plan = AuditPlan(pd.Series([0.2, 0.8], index=[0.5, 1.5]), 2)
    with pytest.raises(ValueError, match="'x', which is not in the plan"):
        plan.bounds({"x": 1})
