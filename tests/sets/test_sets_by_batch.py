"""The tables of many sets. `tests/search/test_many_sets.py` checks their values."""

import copy
import pickle
import sys

import numpy as np
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skbatchcp import (
    BatchConformalClassifier,
    BoundsByBatch,
    SetsByBatch,
    WorkLimitWarning,
    predict_batches,
)
from skbatchcp._search import blocks
from skbatchcp._utils import work
from skbatchcp.constraints import Known, Satisfies
from skbatchcp.metrics import batch_coverage_score

from ..cases import probabilities, simulated
from ..everyday import Y_CAL, clearly, quiet, words
from ..optional import pd, pl

RNG = np.random.default_rng(0)
IDS = RNG.permutation(np.repeat(np.arange(40), [1, 2, 3, 3] * 10))
Y = RNG.integers(10, size=len(IDS))
X = probabilities(Y, 10, 2.5, RNG)
PROBA_CAL = probabilities(Y_CAL, 10, 2.5, RNG)


def fitted(**options):
    model = BatchConformalClassifier("precomputed", random_state=0, **options)
    return model.fit(PROBA_CAL, Y_CAL)


MODEL = fitted()

INDEXES = {
    "shuffled": pd.Index(RNG.permutation(len(Y)), name="ticket"),
    "repeated": pd.Index(np.arange(len(Y)) % 7),
    "multi": pd.MultiIndex.from_arrays([IDS, Y], names=["a", "b"]),
}


def test_the_tables_follow_the_rows():
    sets = MODEL.predict_batches(X, IDS)
    assert isinstance(sets, dict)
    frame, items, mask = sets.to_frame(), sets.to_item_frame(), sets.item_sets()
    assert list(frame) == ["batch", "n_items", "n_vectors", "is_exact", "likeliest"]
    assert list(items) == ["batch", "prediction", "labels", "n_labels", "is_exact"]
    assert frame["batch"].tolist() == list(sets) == pd.unique(IDS).tolist()
    assert frame["n_items"].tolist() == [np.sum(key == IDS) for key in sets]
    assert frame["n_vectors"].dtype == float
    assert frame.attrs == items.attrs == {"guarantee": "guaranteed"}
    assert items["batch"].tolist() == IDS.tolist()
    assert items["prediction"].tolist() == MODEL.predict(X).tolist()
    assert items["n_labels"].tolist() == mask.sum(axis=1).tolist()
    assert {1, 2, 3} <= set(items["n_labels"])
    for row, labels in enumerate(items["labels"]):
        assert labels == tuple(k for k in np.argsort(-X[row]) if mask[row, k])
    for key, one in sets.items():
        assert mask[key == IDS].tolist() == one.item_sets().tolist()
    assert sets.covers(Y).tolist() == [Y[key == IDS] in one for key, one in sets.items()]


@pytest.mark.parametrize("name", INDEXES)
def test_the_item_frame_has_the_index_of_the_rows(name):
    index, expected = INDEXES[name], MODEL.predict_batches(X, IDS).to_item_frame()
    table = pd.DataFrame(X, index=index)
    pipeline = make_pipeline(FunctionTransformer(np.asarray), MODEL)
    for sets in (
        MODEL.predict_batches(table, IDS),
        MODEL.predict_batches(X, pd.Series(IDS, index=index)),
        predict_batches(pipeline, table, IDS),
    ):
        pd.testing.assert_frame_equal(sets.to_item_frame(), expected.set_axis(index))


def test_polars_and_every_kind_of_id():
    expected = MODEL.predict_batches(X, IDS).to_item_frame()
    sets = MODEL.predict_batches(pl.DataFrame(X), pl.Series(IDS))
    pd.testing.assert_frame_equal(sets.to_item_frame(), expected)
    assert sets.covers(pl.Series(Y)).tolist() == sets.covers(Y.tolist()).tolist()
    days = pd.date_range("2024-01-01", periods=40, tz="Europe/Paris")
    for keys in ([(k, "a") for k in range(40)], [*range(39), "39"], days):
        ids = [keys[k] for k in IDS]
        assert MODEL.predict_batches(X, ids).to_item_frame()["batch"].tolist() == ids


@pytest.mark.parametrize("combiner", ["simes", "lrt", "fisher"])
def test_a_huge_set_is_marked_and_never_dropped(combiner, monkeypatch):
    monkeypatch.setattr(work, "LIMIT", 1e9)
    huge = probabilities(np.arange(300) % 10, 10, 2.5, np.random.default_rng(0))
    model = fitted(combiner=combiner)
    sets = model.predict_batches(
        np.vstack([X, huge, huge]), [*IDS, *[40] * 300, *[41] * 300]
    )
    with pytest.warns(WorkLimitWarning, match="2 of 42 rows are not exact") as caught:
        frame = sets.to_frame()
    assert len(caught) == 1
    assert frame["is_exact"].tolist() == [True] * 40 + [False] * 2
    assert not (frame["n_vectors"][40:] < 1e6).any()
    assert len(sets.to_item_frame()) == len(X) + 600


def test_labels_that_are_kept_unproven_are_marked(monkeypatch):
    monkeypatch.setattr(work, "LIMIT", 1e7)
    ids = [0, *[1] * 30]
    sets = fitted(combiner="lrt").predict_batches(X[:31], ids)
    with pytest.warns(WorkLimitWarning, match="30 of 31 rows"):
        frame = sets.to_item_frame()
    assert frame["is_exact"].tolist() == [True] + [False] * 30
    assert frame["n_labels"][1:].tolist() == [10] * 30


def test_covers_checks_its_labels():
    sets = MODEL.predict_batches(X, IDS)
    with pytest.raises(ValueError, match="y has 89 labels, but X had 90 rows"):
        sets.covers(Y[1:])
    covered, key = sets.covers(Y), IDS[np.isin(IDS, np.array([*sets])[sets.covers(Y)])][0]
    unknown = sets.covers(np.where(key == IDS, 77, Y))
    assert unknown.tolist() == (covered & (np.array([*sets]) != key)).tolist()
    assert sets.covers(pd.DataFrame({"y": Y * 1.0})).tolist() == covered.tolist()
    assert sets.covers(pd.Series(Y[:, None].tolist())).tolist() == covered.tolist()
    for wrong in (Y.astype(str), [None, *Y[1:]], np.r_[np.nan, Y[1:]]):
        with pytest.raises(ValueError, match="missing, or not of the type"):
            sets.covers(wrong)


def test_the_metrics_take_labels_from_a_groupby():
    sets, table = MODEL.predict_batches(X, IDS), pd.DataFrame({"id": IDS, "y": Y})
    for grouped in (table.groupby("id")["y"], table.groupby(["id"])[["y"]]):
        assert batch_coverage_score(grouped, sets) == sets.covers(Y).mean()
    for whole in (table.groupby("id"), pl.DataFrame(table).group_by("id")):
        with pytest.raises(ValueError, match="Select its column of labels"):
            batch_coverage_score(whole, sets)
    with pytest.raises(ValueError, match=r"y\.groupby\(batch_ids\)"):
        batch_coverage_score(Y, sets)


@pytest.mark.parametrize(
    "copied", [lambda s: pickle.loads(pickle.dumps(s)), copy.copy, copy.deepcopy]
)
def test_copies_give_the_same_tables(copied):
    table = pd.DataFrame(X, index=INDEXES["shuffled"])
    sets = fitted(conformity_score="aps").predict_batches(table, IDS, where=Known({0: 1}))
    again = copied(sets)
    assert type(again) is SetsByBatch
    assert str(again) == str(sets)
    pd.testing.assert_frame_equal(again.to_frame(), sets.to_frame())
    pd.testing.assert_frame_equal(again.to_item_frame(), sets.to_item_frame())


def test_loaded_sets_still_answer_together():
    loaded = pickle.loads(pickle.dumps(MODEL.predict_batches(X, IDS)))
    assert len({one._place[0] for one in loaded.values()}) == len(
        {one.batch_size for one in loaded.values()}
    )


def test_the_tables_follow_changes_to_the_dict():
    sets, (first, second) = MODEL.predict_batches(X, IDS), pd.unique(IDS)[:2]
    expected = sets.to_item_frame()[first != IDS]
    del sets[first]
    pd.testing.assert_frame_equal(sets.to_item_frame(), expected)
    assert len(sets.covers(Y)) == len(sets.to_frame()) == 39
    sets[second] = sets[second].where(Satisfies(lambda y: False))
    assert set(sets.to_item_frame().query("batch == @second")["labels"]) == {()}
    assert sets.to_frame().iloc[0, 2:].tolist() == [0, True, None]
    sets["new"] = sets[second]
    assert len(sets.to_frame()) == 40
    with pytest.raises(ValueError, match="'new' were put into this dict later"):
        sets.item_sets()
    sets.clear()
    assert "0 batches" in str(sets)
    with pytest.raises(ValueError, match="no batches left"):
        sets.to_frame()


def test_the_report_asks_a_dozen_sets_and_needs_no_pandas(monkeypatch):
    names = np.array(["<b>$x$</b>", *"123456789"])
    order = np.argsort(names)
    model = BatchConformalClassifier("precomputed", pool=["1", "2"], combiner="simes")
    sets = model.fit(PROBA_CAL[:, order], names[Y_CAL]).predict_batches(X[:, order], IDS)
    assert "in the same mix" in sets.to_frame().attrs["assumption"]
    assert "in the same mix" in sets.to_item_frame().attrs["assumption"]
    monkeypatch.setitem(sys.modules, "pandas", None)
    monkeypatch.setattr(blocks.Block, "answers", None)
    report, html = words(sets), sets._repr_html_()
    assert sum("_test" in vars(one) for one in sets.values()) == 12
    for text in ("40 batches", "90 items", "Simes", "at least 90%", "2 classes are pooled"):
        assert text in report
        assert text in html
    assert "&lt;b&gt;$x$" in html
    assert "<b>" not in html
    for table in (sets.to_frame, sets.to_item_frame):
        with pytest.raises(ImportError, match=r"skbatchcp\[pandas\]"):
            table()


def test_workers_and_progress_change_nothing(monkeypatch, capsys):
    expected = fitted(combiner="lrt").predict_batches(X, IDS).to_item_frame()
    for options in ({"n_jobs": 2}, {"verbose": 1}):
        with quiet():
            found = (
                fitted(combiner="lrt", **options).predict_batches(X, IDS).to_item_frame()
            )
        pd.testing.assert_frame_equal(found, expected)
    assert "Done" in "".join(capsys.readouterr())


def test_an_error_of_a_check_names_its_batch():
    sets = MODEL.predict_batches(X, IDS, where=Satisfies(lambda y: y[1] > 0))
    with pytest.raises(ValueError, match=r"In the batch \d+"):
        sets.to_frame()


def test_queries_for_nothing_return_empty_arrays():
    s = fitted().predict_batch(clearly("123"))
    assert s.top(0).shape == (0, 3)
    assert s.pvalues([]).shape == (0,)
    assert SetsByBatch().item_sets().shape == (0, 0)
    assert "0 batches" in str(BoundsByBatch())
    assert repr(s.summary()) == str(s)
    assert batch_coverage_score([[1, 2, 77]], [s]) == 0


def test_the_table_of_some_batches_after_others_were_deleted():
    sets = fitted().predict_batches(clearly("12345678"), np.arange(8) // 2)
    del sets[1]
    assert sets.to_frame()["likeliest"].tolist() == [(1, 2), (5, 6), (7, 8)]


def test_the_likeliest_member_need_not_be_the_likeliest_vector():
    case = simulated([150] * 4, [0, 1, 2, 3] * 3, signal=2)
    model = BatchConformalClassifier("precomputed", combiner="simes").fit(
        case.proba_cal, case.y_cal
    )
    favourite = case.proba_new[0].argmax()
    case.proba_new[0] = 0.2 + 0.2 * np.eye(4)[favourite]
    model.conformalize(
        np.where(np.eye(4)[case.y_cal] * np.eye(4)[favourite], 1, case.proba_cal),
        case.y_cal,
    )
    sets = model.predict_batches(case.proba_new, [0] * 12)
    (likeliest,) = sets.to_frame()["likeliest"]
    assert likeliest[0] != favourite
    assert list(likeliest) == sets[0].top(1, by="probability")[0].tolist()


def test_a_single_set_has_the_item_frame_of_many_with_its_own_index():
    table = pd.DataFrame(X, index=np.arange(len(X))[::-1] * 10)
    sets = MODEL.predict_batches(table, IDS)
    expected = sets.to_item_frame().query("batch == 7").drop(columns="batch")
    alone = MODEL.predict_batch(table.loc[expected.index])
    del sets[3]
    for one in (
        alone,
        sets[7],
        sets[7].where(),
        *pickle.loads(pickle.dumps([sets[7].where(), alone])),
        pickle.loads(pickle.dumps(sets))[7],
    ):
        pd.testing.assert_frame_equal(one.to_item_frame(), expected)
    rows = MODEL.predict_batches(X, IDS)[7].to_item_frame().index
    assert rows.tolist() == np.flatnonzero(np.equal(IDS, 7)).tolist()
