"""Planned audits: their validity, their draw, and the sheet's way through files."""

import io
import pickle
from functools import cache
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skbatchcp import AuditPlan, audit_bounds
from skbatchcp._counts.audit.least_total import Stratum, least_total
from skbatchcp._counts.audit.rounds import Draw, _intersection
from skbatchcp._counts.hypergeometric import Hypergeometric
from skbatchcp._counts.targets import Targets

from ..cases import as_pairs, probabilities
from ..everyday import quiet, views, words
from ..optional import pa, pl
from ..tolerance import assert_covers

pd = pytest.importorskip("pandas", reason="The sheet of a plan is a table.")

RNG = np.random.default_rng(0)
TRUTH = (RNG.random(4000) < 0.04).astype(int)
PROBA = probabilities(TRUTH, 2, 4, RNG)
WORDS = np.array(["fine", "harmful"])
PLAN = AuditPlan(WORDS[PROBA.argmax(axis=1)], [100, 200], random_state=0)
SHEET = PLAN.to_frame().assign(label=WORDS[TRUTH[PLAN.items]])
CLEAN = as_pairs(PLAN.bounds(SHEET))


def worst_chance_of_a_miss(sizes, is_high, totals, side, alpha, drops_blanks=False):
    """An adversary who sees every label chooses the blanks, and so also where to stop."""
    is_high, n = np.array(is_high, dtype=bool), totals[-1]
    targets, law = Targets(2, np.array([[False, True]]), side), Hypergeometric(sum(sizes))

    @cache
    def bounds(labels):
        labels = np.array(labels)
        kept = np.flatnonzero((labels >= 0) | (not drops_blanks))
        strata = is_high[None, kept], np.array([sizes]), np.zeros((1, 2))
        draw = Draw(sum(sizes), kept, kept.searchsorted(totals), *strata)
        answer = draw.answer(labels[kept], targets, alpha, law)
        return answer.lower[0], answer.upper[0]

    @cache
    def reach(labels):
        ends = np.array([bounds(one) for one in product(*[(y, -1) for y in labels])])
        return ends[:, 0].max(), ends[:, 1].min()

    def misses(places):
        """Each stratum's marked items are at some places of its random order."""
        labels = np.zeros(n, dtype=int)
        for stratum, marked in enumerate(places):
            rows = np.flatnonzero(is_high == stratum)
            labels[rows] = np.isin(np.arange(len(rows)), marked)
        lower, upper = reach(tuple(labels))
        return not lower <= sum(map(len, places)) <= upper

    return max(
        np.mean(list(map(misses, product(*map(combinations, map(range, sizes), marked)))))
        for marked in product(*(range(size + 1) for size in sizes))
    )


@pytest.mark.sweep_except("totals1-both")
@pytest.mark.parametrize("side", ["lower", "upper", "both"])
@pytest.mark.parametrize("totals", [[5], [2, 5]])
def test_no_choice_of_blanks_or_of_the_stop_misses_more_than_alpha(totals, side):
    worst = worst_chance_of_a_miss((7, 5), [0, 1, 0, 0, 1], totals, side, 0.3)
    # Each round and side has a share of alpha, and one of them should use most of its own.
    assert 0.6 * 0.3 / (len(totals) * (1 + (side == "both"))) < worst <= 0.3


def test_dropping_the_blanks_would_miss():
    assert worst_chance_of_a_miss((7, 5), [0, 1, 0, 0, 1], [5], "lower", 0.3, True) > 0.5


def test_blanks_widen_the_range_that_is_searched():
    law = Hypergeometric(29)
    assert least_total((Stratum(9, 5, 3, 2), Stratum(20, 7, 7)), 0.1, law) == 21
    assert least_total((Stratum(9, 5, 3), Stratum(20, 7, 7)), 0.1, law) == 22


@pytest.mark.sweep
@pytest.mark.parametrize("n_classes", [2, 3])
def test_every_look_covers_although_hard_items_are_skipped(n_classes):
    rng = np.random.default_rng(0)
    truth = rng.binomial(n_classes - 1, 0.15, 600)
    proba = probabilities(truth, n_classes, 2, rng)
    is_easy = (proba.argmax(axis=1) == truth) | (rng.random(600) < 0.8)
    hits = []
    for seed in range(80):
        plan = AuditPlan(proba, [40, 80], alpha=0.3, random_state=seed)
        sheets = ({i: truth[i] for i in plan.items[:n] if is_easy[i]} for n in (40, 80))
        hits.append(all(plan.bounds(sheet).covers(truth) for sheet in sheets))
    assert_covers(hits, 0.3)


@given(st.integers(0, 2**32), st.integers(1, 60), st.sampled_from([0, 0.03, 0.5, 1]))
def test_rounds_are_nested_and_share_the_labels_by_the_rule(seed, n_items, share):
    rng = np.random.default_rng(seed)
    verdicts, totals = rng.random(n_items) < share, np.unique(rng.integers(1, 70, size=3))
    plan = AuditPlan(verdicts, totals, classes=[False, True], random_state=seed)
    sheet, sizes = plan.to_frame(), np.bincount(verdicts, minlength=2)
    assert sheet["item"].tolist() == plan.items.tolist()
    assert sheet["item"].is_unique
    for number, total in enumerate(totals.clip(max=n_items), start=1):
        drawn = np.bincount(verdicts[sheet["item"][sheet["round"] <= number]], minlength=2)
        assert drawn.sum() == total
        assert total < 2 or (drawn >= (sizes > 0)).all()
        is_at_a_limit = (drawn == sizes).any() or drawn.min() == 1
        assert (
            is_at_a_limit
            or abs(drawn[1] - total * sizes[1] ** 0.4 / sum(sizes**0.4)) <= 0.5
        )


def test_each_stratum_is_sampled_evenly_and_the_order_hides_it():
    verdicts = np.arange(40) < 10
    items = np.array([AuditPlan(verdicts, 10, random_state=s).items for s in range(600)])
    counts = np.bincount(items.ravel())
    assert counts[:10] == pytest.approx(240, abs=50)
    assert counts[10:] == pytest.approx(120, abs=40)
    assert verdicts[items].mean(axis=0) == pytest.approx(0.4, abs=0.08)


def test_a_plan_beats_a_uniform_sample_on_a_rare_class():
    widths = []
    for seed in range(10):
        plan = AuditPlan(PROBA[:, 1], 400, random_state=seed)
        uniform = np.random.default_rng(seed).choice(4000, 400, replace=False)
        planned = plan.bounds({i: TRUTH[i] for i in plan.items})
        widths.append(
            np.diff([planned[1], audit_bounds(PROBA, {i: TRUTH[i] for i in uniform})[1]])
        )
    assert np.divide(*np.mean(widths, axis=0)) < 0.9


def test_the_seed_and_the_sizes_settle_the_draw():
    unseeded = AuditPlan(PROBA, 100)
    seed = int(words(unseeded).partition("seed: ")[2].split()[0])
    assert (AuditPlan(PROBA, 100, random_state=seed).items == unseeded.items).all()
    assert (
        np.isin(unseeded.items, AuditPlan(PROBA, 101, random_state=seed).items).mean() < 0.3
    )
    unseeded.items[:] = 0
    assert len(set(unseeded.items)) == 100
    assert len(pickle.dumps(unseeded)) < 5000


IDS = {
    "integers": np.arange(4000)[::-1] * 7,
    "padded": [f"{n:06d}" for n in range(4000)],
    "text": [f"Post {n}" for n in range(4000)],
    "days": pd.date_range("2015-01-01", periods=4000),
    "days as text": pd.date_range("2015-01-01", periods=4000).strftime("%Y-%m-%d"),
    "hours": pd.date_range("2026-01-01", periods=4000, freq="60min", tz="Europe/Paris"),
    "floats": np.arange(4000) / 10,
    "pairs": pd.MultiIndex.from_product([["a", "b"], range(2000)]),
}


@pytest.mark.parametrize("kind", IDS)
def test_the_sheet_survives_files(kind):
    verdicts = pd.Series(WORDS[PROBA.argmax(axis=1)], index=IDS[kind])
    plan = pickle.loads(pickle.dumps(AuditPlan(verdicts, [100, 200], random_state=0)))
    assert verdicts.index.get_indexer(plan.items).tolist() == PLAN.items.tolist()
    sheet = plan.to_frame().assign(label=SHEET["label"].str.upper() + " ")
    text = sheet.iloc[::-1].rename(columns=str.title).to_csv() + ",,,\n"
    sheets = [
        sheet,
        sheet.set_index("item"),
        pd.read_csv(io.StringIO(text)),
        pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False),
        pl.read_csv(text.encode()),
        pl.read_csv(text.encode(), try_parse_dates=True).to_arrow(),
    ]
    with quiet():
        assert all(as_pairs(plan.bounds(one)) == CLEAN for one in sheets)


def test_the_sheet_comes_in_any_container():
    columns = SHEET[["item", "label"]].to_dict("list")
    labels = SHEET.set_index("item")["label"]
    twice = pd.concat([SHEET, SHEET.assign(label=None), SHEET])
    sheets = [
        columns,
        pa.table(columns),
        SHEET[["key", "label"]],
        twice,
    ]
    with quiet():
        for sheet in (*sheets, labels, labels.to_dict(), SHEET.set_index("key")["label"]):
            assert as_pairs(PLAN.bounds(sheet)) == CLEAN


def test_blanks_missing_rows_and_disagreements_cost_the_same_width():
    blank = SHEET.assign(label=SHEET["label"].mask(SHEET.index < 3, ""))
    bounds = PLAN.bounds(blank)
    assert as_pairs(bounds) == as_pairs(PLAN.bounds(SHEET[3:])) != CLEAN
    other = SHEET[:3].assign(label=WORDS[1 - TRUTH[PLAN.items[:3]]])
    assert as_pairs(PLAN.bounds(pd.concat([SHEET, other]))) == as_pairs(bounds)
    assert "round 1: 97 labels, 3 blanks. The blanks so far widen" in words(bounds)
    assert "A new plan that is made after seeing labels voids" in words(bounds)
    assert all(
        "the labels are right" in view for view in views(pickle.loads(pickle.dumps(bounds)))
    )
    assert (
        as_pairs(PLAN.bounds(PLAN.to_frame()))
        == as_pairs(PLAN.bounds({}))
        == [(0, 4000)] * 2
    )
    assert "round 2: 0 labels, 100 blanks (not started)" in words(PLAN.bounds(SHEET[:100]))


def test_one_label_of_a_later_round_does_not_undo_the_first():
    first, later = (PLAN.bounds(SHEET[:n])["harmful"] for n in (100, 101))
    assert first[0] <= later[0] <= later[1] <= first[1]


def test_batches_are_planned_alone_and_a_small_one_is_labelled_whole():
    ids = np.where(np.arange(4000) < 30, "<b>", "en")
    verdicts = [
        None if at % 50 == 0 else "" if at % 51 == 0 else v
        for at, v in enumerate(WORDS[TRUTH].tolist())
    ]
    plan = AuditPlan(verdicts, [50, 100], of=["harmful"], batch_ids=ids, random_state=0)
    sheet = plan.to_frame()
    assert list(sheet) == ["item", "round", "batch", "label", "key", "seed"]
    assert sheet["label"].isna().all()
    assert (sheet["batch"] == ids[sheet["item"]]).all()
    assert len(sheet) == 130
    by_id = plan.bounds(sheet.assign(label=WORDS[TRUTH[plan.items]]))
    assert by_id["<b>"]["harmful"] == (TRUTH[:30].sum(),) * 2
    assert by_id["en"].covers(WORDS[TRUTH[30:]])
    assert "round 1: 80 labels" in words(by_id)
    assert "<b>" not in by_id._repr_html_() + plan._repr_html_()


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        (SHEET["label"].iloc[:50], "Pass the whole sheet"),
        (SHEET.assign(item=None, key=None), "item None, which is not in the plan"),
        (
            SHEET.assign(label="unsure"),
            f"'unsure', for the item {PLAN.items[0]}.*always safe",
        ),
        (SHEET[["round", "label"]], "columns 'key' or 'item'.*separator"),
        (SHEET.assign(key=SHEET["key"] + 1), "key .* is not in the plan"),
        (SHEET["label"].tolist(), "make a DataFrame"),
    ],
)
def test_a_damaged_sheet_names_its_cause(sheet, message):
    with pytest.raises(ValueError, match=message):
        PLAN.bounds(sheet)


def test_ids_that_a_file_has_made_ambiguous_are_refused():
    for index, item in ((["7", "07"], 7), ([2**53, 2**53 + 1], float(2**53 + 1))):
        with pytest.raises(ValueError, match="can change the ids"):
            AuditPlan(pd.Series([0, 1], index), 2).bounds({item: 1})
    with pytest.raises(ValueError, match="Pass the whole sheet"):
        AuditPlan([0, 1], 2).bounds(pd.Series([0, 1]))


@pytest.mark.parametrize(
    ("proba", "n_labels", "options", "message"),
    [
        (PROBA, [100, 100], {}, "rising totals"),
        (PROBA, range(1, 12), {}, "up to 10 rounds"),
        (PROBA, 0.1, {}, "whole number"),
        (pd.Series([0, 1], [5, 5]), 1, {}, "must be unique"),
        (["a", "a"], 1, {}, "single class.*pass classes="),
        (["a", "b"], 1, {"of": ["c"]}, "pass classes="),
    ],
)
def test_a_bad_plan_is_refused(proba, n_labels, options, message):
    with pytest.raises(ValueError, match=message):
        AuditPlan(proba, n_labels, **options)


def test_the_latest_round_stands_if_no_counts_fit_an_earlier_one():
    latest, targets = (np.array([2, 5]), np.array([5, 8])), Targets(2)
    assert _intersection([None, latest], targets, 10) is latest
    assert _intersection([latest, None], targets, 10) is None
