"""Labels that cannot be the answers, and sheets whose cells or ids a file has changed."""

import io

import numpy as np
import pytest

from skbatchcp import AuditPlan, audit_bounds

from ..everyday import quiet, words
from ..optional import pd

RNG = np.random.default_rng(0)
IS_RARE = RNG.random(2000) < 0.15
IS_FLAGGED = IS_RARE ^ (RNG.random(2000) < 0.05)


def planned(classes=("ok", "bad"), n_labels=200, index=None, flags=IS_FLAGGED):
    """Return a plan for the second class, and its sheet with the true labels."""
    names = np.array(classes)
    verdicts, truth = (pd.Series(names[mask * 1], index) for mask in (flags, IS_RARE))
    plan = AuditPlan(verdicts, n_labels, of=[classes[1]], random_state=0)
    return plan, plan.to_frame().assign(label=truth.loc[list(plan.items)].to_numpy())


def through_csv(sheet, **options):
    return pd.read_csv(io.StringIO(sheet.to_csv(index=False)), **options)


def test_one_unlikely_label_throughout_is_refused():
    plan, sheet = planned()
    with pytest.raises(ValueError, match=r"labels are 'bad'.*check_input=False"):
        plan.bounds(sheet.assign(label="bad"))
    assert plan.bounds(sheet.assign(label="bad"), check_input=False)["bad"][0] > 1500
    with pytest.raises(ValueError, match="labels are True"):
        audit_bounds(IS_FLAGGED, dict.fromkeys(range(0, 2000, 20), True))


def test_a_round_of_defaults_contradicts_the_earlier_ones():
    plan, sheet = planned((False, True), [150, 400])
    sheet["label"] &= sheet["round"] == 1
    with pytest.raises(ValueError, match="round 2 contradict"):
        plan.bounds(sheet)


@pytest.mark.parametrize("flags", [IS_FLAGGED, ~IS_RARE, RNG.random(2000) < 0.5])
def test_true_labels_are_quiet_however_bad_the_model(flags):
    plan, sheet = planned(n_labels=[100, 200, 400], flags=flags)
    with quiet():
        plan.bounds(sheet)


def test_answers_in_another_column_leave_the_labels_blank():
    plan, sheet = planned()
    with pytest.warns(UserWarning, match="'label' is blank"):
        plan.bounds(sheet.assign(choice=sheet["label"], label=None, note="seen"))


def test_the_advice_for_a_sheet_without_the_column_label_works():
    plan, sheet = planned()
    exported = sheet.rename(columns={"label": "choice"})
    with pytest.raises(ValueError, match=r"'choice'.* Rename the columns"):
        plan.bounds(exported)
    renamed = exported.rename(columns={"choice": "label"})
    assert plan.bounds(renamed)["bad"] == plan.bounds(sheet)["bad"]


@pytest.mark.parametrize("name", ["NA", "null", "n/a"])
def test_the_advice_for_a_class_that_is_read_as_missing_works(name):
    plan, sheet = planned((name, "bad"))
    with pytest.raises(ValueError, match="keep_default_na=False"):
        plan.bounds(through_csv(sheet))
    column = np.where(np.arange(2000) % 10, None, np.where(IS_RARE, "bad", None))
    with pytest.raises(ValueError, match="keep_default_na=False"):
        audit_bounds(
            np.where(np.arange(2000) % 7, "bad", name),
            np.where(np.arange(2000) % 10, column, "bad"),
        )
    with quiet():
        repaired = plan.bounds(through_csv(sheet, keep_default_na=False))
    assert repaired["bad"] == plan.bounds(sheet)["bad"]


def test_a_column_of_the_sheet_without_its_blanks_is_refused():
    plan = AuditPlan(IS_FLAGGED[:60], 60, random_state=0)
    labels = pd.Series([*IS_RARE[plan.items[:-1]], None], name="label")
    with pytest.raises(ValueError, match="Pass the whole sheet"):
        plan.bounds(labels.dropna())


def test_ids_of_batches_in_another_order_are_refused():
    verdicts, days = pd.Series(IS_FLAGGED), pd.Series(np.arange(2000) // 1000)
    with pytest.raises(ValueError, match="batch_ids has the same pandas index"):
        AuditPlan(verdicts[::-1], 50, batch_ids=days)


@pytest.mark.parametrize("wrap", [list, tuple, np.array])
def test_labels_in_lists_of_one_and_empty_lists(wrap):
    plan, sheet = planned()
    cells = [wrap([] if at < 9 else [label]) for at, label in enumerate(sheet["label"])]
    assert plan.bounds(sheet.assign(label=cells))["bad"] == plan.bounds(sheet[9:])["bad"]


@pytest.mark.parametrize("orient", ["columns", "records", "index", "split"])
def test_a_sheet_with_tuple_ids_comes_back_from_json(orient):
    plan, sheet = planned(index=pd.MultiIndex.from_product([range(40), range(50)]))
    returned = pd.read_json(io.StringIO(sheet.to_json(orient=orient)), orient=orient)
    assert plan.bounds(returned)["bad"] == plan.bounds(sheet)["bad"]


@pytest.mark.parametrize(
    "index",
    [
        lambda steps: pd.to_datetime(1_700_000_000_123_456_789 + steps),
        lambda steps: pd.to_datetime(steps * 10**9, utc=True).tz_convert("+01:00"),
        lambda steps: pd.to_timedelta(steps * (10**11 + 1)),
    ],
)
def test_ids_are_read_as_the_type_of_the_plans_own(index):
    plan, sheet = planned(index=index(np.arange(2000)))
    assert plan.bounds(through_csv(sheet))["bad"] == plan.bounds(sheet)["bad"]


def test_ids_in_single_precision_are_read_in_single_precision():
    pytest.importorskip("pandas", "2.0", reason="An index of float32 needs pandas 2.")
    plan, sheet = planned(index=pd.Index((np.arange(2000) / 7).astype(np.float32)))
    assert plan.bounds(through_csv(sheet))["bad"] == plan.bounds(sheet)["bad"]


def test_the_advice_for_ids_that_lost_their_last_digit_works():
    plan, sheet = planned(index=np.arange(2000) / 7)
    damaged = sheet.assign(item=np.nextafter(sheet["item"], np.inf))
    with pytest.raises(ValueError, match=r"not in the plan.*Keep the column 'key'"):
        plan.bounds(damaged.drop(columns="key"))
    as_text = through_csv(damaged)
    assert plan.bounds(as_text)["bad"] == plan.bounds(sheet)["bad"]


def test_times_with_nine_digits_and_an_offset_without_a_colon():
    times = pd.to_datetime(["2024-03-28 12:00:00.25+01:00", "2024-03-28 13:00:00.50+01:00"])
    plan = AuditPlan(pd.Series([0.2, 0.8], times), 2)
    texts = "2024-03-28T12:00:00.250000000+0100", "2024-03-28T13:00:00.500000000+0100"
    assert plan.bounds(dict.fromkeys(texts, 1))[1] == (2, 2)


def test_a_text_id_is_never_read_as_a_time():
    plan = AuditPlan(pd.Series([0.2, 0.8], ["20240328T12", "x"]), 2)
    with pytest.raises(ValueError, match="not in the plan"):
        plan.bounds({"2024-03-28 12:00": 1})


def test_nan_inside_a_multiindex_is_refused():
    index = pd.MultiIndex.from_tuples([("a", 1), ("b", np.nan)])
    with pytest.raises(ValueError, match="no missing values"):
        AuditPlan(pd.Series([0.2, 0.8], index), 2)


def test_the_report_of_a_plan_names_ten_classes_at_most():
    plan = AuditPlan(np.arange(120) % 12, 30, random_state=0)
    assert "bounds: 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, ..." in words(plan)


def test_a_script_that_is_run_again_takes_the_sheet_back():
    first, second = (AuditPlan(IS_FLAGGED, [100, 200], of=[True]) for _ in range(2))
    sheet = through_csv(first.to_frame().assign(label=IS_RARE[first.items]))
    assert second.bounds(sheet)[True] == first.bounds(sheet)[True]
    with pytest.raises(ValueError, match="not in the plan"):
        AuditPlan(IS_FLAGGED, [100, 300], of=[True]).bounds(sheet)
