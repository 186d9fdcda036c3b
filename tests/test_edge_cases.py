"""Uncommon but valid input, and results at the edge of their range."""

import threading

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from skbatchcp import (
    AuditPlan,
    BatchConformalClassifier,
    BoundsByBatch,
    BoundsEstimator,
    CodeReader,
    SetsByBatch,
    audit_bounds,
    audit_size,
    batch_set,
    count_bounds,
    predict_batch,
)
from skbatchcp._counts.targets import Targets
from skbatchcp._estimators.model import private_copy
from skbatchcp._utils.arrays import at_labels
from skbatchcp.constraints import Known, OneOf, Satisfies
from skbatchcp.metrics import batch_coverage_score
from skbatchcp.model_selection import batch_scorers

from .cases import probabilities, simulated
from .everyday import PROBA_CAL, Y_CAL, clearly, fitted, quiet, words
from .optional import pa, pd

BATCH = clearly("123")


def test_queries_for_nothing_return_empty_arrays():
    s = fitted().predict_batch(BATCH)
    assert s.top(0).shape == (0, 3)
    assert s.pvalues([]).shape == (0,)
    assert SetsByBatch().item_sets().shape == (0, 0)
    assert "0 batches" in str(BoundsByBatch())
    assert repr(s.summary()) == str(s)
    assert batch_coverage_score([[1, 2, 77]], [s]) == 0


def test_trivial_bounds_cover_every_vector():
    assert (
        count_bounds(np.full((30, 3), 1 / 3), [0, 1, 2] * 10, np.eye(3)).n_vectors() == 27
    )


def test_a_list_may_mix_strings_and_sequences():
    s = fitted().predict_batch(BATCH).where(OneOf(["999", [1, 2, 3]]))
    assert s.vectors().tolist() == [[1, 2, 3]]


def test_the_table_of_some_batches_after_others_were_deleted():
    sets = fitted().predict_batches(clearly("12345678"), np.arange(8) // 2)
    del sets[1]
    assert sets.to_frame()["likeliest"].tolist() == [(1, 2), (5, 6), (7, 8)]


def test_the_likeliest_member_need_not_be_the_likeliest_vector():
    case = simulated([150] * 4, [0, 1, 2, 3] * 3, signal=2)
    model = BatchConformalClassifier("precomputed").fit(case.proba_cal, case.y_cal)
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


def test_reports_and_plots_of_very_many_classes_say_what_they_leave_out():
    y = np.arange(2100) % 210
    proba = probabilities(y, 210, 8, np.random.default_rng(0))
    counter = BoundsEstimator("precomputed", method="rank").fit(proba, y)
    bounds = counter.predict_bounds(proba[:20])
    assert "the 30 of 210 classes" in words(bounds)
    assert "is named" in bounds.plot().get_ylabel()
    by_site = counter.predict_batches(proba[:30], [f"site {at}" for at in range(30)])
    assert "the 30 largest of 210" in " ".join(by_site.plot().get_title().split())


def test_lanes_of_daily_bounds_have_ticks_for_their_shares():
    counter = fitted(BoundsEstimator, method="rank")
    ax = counter.predict_batches(PROBA_CAL, np.arange(800) // 200).plot()
    ticks = [text.get_text() for text in ax.child_axes[0].get_yticklabels()]
    assert ticks.count("0%") == 10
    assert len(ticks) >= 20


def test_plots_of_sets_name_120_classes_and_shade_what_the_test_uses():
    case = simulated([12] * 120, [0, 1], signal=9)
    ax = case.set("lrt").plot()
    assert len(ax.get_yticklabels()) == 120
    assert np.array_equal(ax.images[0].get_array(), case.proba_new.T)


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
    tables = [pd.DataFrame(BATCH, columns=list("0123456789"))] * 30
    reader = CodeReader("precomputed", alpha=0.2).fit(tables, ["123"] * 30)
    assert reader.read([tables[0].iloc[:, ::-1]]).to_frame()["code"].tolist() == ["123"]


def test_an_arrow_table_is_split_by_rows():
    table = pa.table({str(k): column for k, column in enumerate(PROBA_CAL.T)})
    assert BatchConformalClassifier().fit(table, Y_CAL).score(table, Y_CAL) > 0.9


def test_steps_inside_a_frozen_or_nested_pipeline_are_seen():
    model = make_pipeline(make_pipeline(PCA()), BatchConformalClassifier())
    with pytest.raises(NotFittedError, match="PCA"):
        predict_batch(FrozenEstimator(model.fit(PROBA_CAL, Y_CAL)), BATCH)


def test_a_frozen_model_is_scored_with_weights():
    model = LogisticRegression().fit(PROBA_CAL, Y_CAL)
    frozen = BatchConformalClassifier(FrozenEstimator(model)).fit(PROBA_CAL, Y_CAL)
    y = np.where(Y_CAL == 0, 1, Y_CAL)
    assert frozen.score(PROBA_CAL, y, Y_CAL == 0) == model.score(PROBA_CAL, y, Y_CAL == 0)


def test_what_cannot_be_copied_is_left_as_it_is():
    class Locked:
        __slots__ = ("lock",)
        predict_proba = None

    model = Locked()
    model.lock = threading.Lock()
    assert private_copy(model) is model


def test_a_pool_that_would_leave_no_rows_is_not_formed():
    def pooled(seed):
        return batch_set(np.eye(2), [0, 1], np.eye(2), pool=30, random_state=seed)

    sizes = [pooled(seed).size for seed in range(20)]
    assert set(sizes) == {4}


def test_a_code_that_is_too_long_for_a_check_is_left_unread():
    where = Satisfies(lambda y: y[0] == 1)
    reader = CodeReader("precomputed", alpha=0.2, classes=range(10), where=where)
    reader.fit([BATCH] * 30, [[1, 2, 3]] * 30)
    too_long, short = reader.read([clearly("1" * 257), BATCH]).codes
    assert too_long is None
    assert list(short) == [1, 2, 3]


def test_text_is_not_an_id_of_a_plan_whose_ids_are_floats():
    plan = AuditPlan(pd.Series([0.2, 0.8], index=[0.5, 1.5]), 2)
    with pytest.raises(ValueError, match="'x', which is not in the plan"):
        plan.bounds({"x": 1})


def test_many_known_labels_are_summarised():
    assert repr(Known(dict.fromkeys(range(4), 1))) == "Known(4 items)"


def test_short_codes_with_letters_have_lost_no_zeros():
    classes = np.array([*"012345678A"])
    s = batch_set(PROBA_CAL, classes[Y_CAL], clearly("12345"))
    with quiet():
        assert s.where(OneOf(["A123", "12345"])).size == 1


def test_a_check_that_rejects_everything_is_probed_once_for_each_length():
    calls = []
    check = Satisfies(lambda y: bool(calls.append(y)))
    n_calls = []
    for _ in range(2):
        calls.clear()
        with pytest.warns(UserWarning, match="No vector that was tried"):
            assert fitted().predict_batch(BATCH).where(check).size == 0
        n_calls.append(len(calls))
    assert n_calls[1] < n_calls[0]


def test_scores_have_only_their_own_names():
    scores = batch_scorers(2)(fitted(), PROBA_CAL[:20], Y_CAL[:20])
    with pytest.raises(KeyError, match="accuracy"):
        scores["accuracy"]


def test_a_splitter_keeps_its_own_errors():
    with pytest.raises(ValueError, match="n_splits=900"):
        BatchConformalClassifier(cv=KFold(900)).fit(PROBA_CAL, Y_CAL)


def test_values_are_looked_up_in_a_table_of_either_memory_order():
    vectors = np.array([[1, 2, 3], [9, 0, 4]])
    expected = BATCH[range(3), vectors]
    assert np.array_equal(at_labels(BATCH, vectors), expected)
    assert np.array_equal(at_labels(np.asfortranarray(BATCH), vectors), expected)


@pytest.mark.parametrize("error", [TypeError, RuntimeError])
def test_a_parameter_that_cannot_be_copied_raises_its_own_error(error):
    class Uncopyable:
        def __deepcopy__(self, memo):
            raise error("no copies")

    with pytest.raises(error, match="no copies"):
        clone(BatchConformalClassifier(Uncopyable()))


def test_bounds_that_cannot_sum_to_the_batch_count_as_empty():
    ends = np.array([6, 6]), np.array([8, 8])
    assert Targets(2).as_asked(ends, None, 10) is None
    assert Targets(2).as_asked(ends, None, 12) is not None
