"""Pools of classes: their sets, their coverage, the rule that chooses one, and reports."""

import pickle
import re
from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from sklearn.model_selection import GridSearchCV

from skbatchcp import (
    BatchConformalClassifier,
    BoundsEstimator,
    CalibrationWarning,
    batch_set,
    batchcp,
    conformal_pvalues,
    conformalize,
    drift_pvalue,
)
from skbatchcp._calibration.pools import rare_classes
from skbatchcp._estimators import calibrate
from skbatchcp.constraints import OneOf
from skbatchcp.datasets import make_gaussian_classes
from skbatchcp.interop import compare_with_mapie
from skbatchcp.model_selection import batch_scorers, smallest_with_coverage

from .. import reference
from ..cases import EVERY_COMBINER, pooled_cases, probabilities, simulated
from ..everyday import views, words
from ..optional import pd, pl
from ..tolerance import assert_covers, assert_undercovers

COUNTS = [300, 200, 120, *[6] * 12]
NAMES = np.array([*"abcdefghijklmno"])
TAIL = simulated(COUNTS, [0, 1, 7, 0], signal=5)
ASSUMPTION = "independently, in the same mix as in calibration"


def fitted(**options):
    model = BatchConformalClassifier("precomputed", random_state=0, **options)
    return model.fit(TAIL.proba_cal, NAMES[TAIL.y_cal])


@given(case=pooled_cases())
def test_pvalues_and_sets_equal_exact_fractions(case):
    found = conformal_pvalues(*case.arrays, classes=range(case.K), pool=case.pool)
    assert found.tolist() == np.array(reference.item_pvalues(case), float).tolist()
    for name in ("bonferroni", "simes", "storey"):
        pvalues = reference.batch_pvalues(name, case)
        expected = [y for y, pvalue in pvalues.items() if pvalue.exceeds(case.exact_alpha)]
        assert sorted(map(tuple, case.set(name).vectors().tolist())) == expected


@pytest.mark.parametrize("name", ["simes", "fisher", "lrt"])
def test_the_two_ends_are_class_and_full_calibration(name):
    case = simulated([30, 50, 20], [0, 1, 2], signal=1.5)
    vectors = reference.all_vectors(case)

    def pvalues(**options):
        return case.set(name, **options).pvalues(vectors).tolist()

    for nothing in (0, [], {}, [[0], [2]], 1):
        assert pvalues(pool=nothing) == pvalues()
    assert pvalues(pool=[0, 1, 2]) == pvalues(calibration="full")


def share_of_misses(combiner, alpha, **options):
    """Divide each of two pools' rows between calibration and batch, in every way."""
    y = np.array([0, 1, 0, 0, 1, 0, 1, 2, 3, 3, 2, 2, 3, 2, 3, 3, 2, 3, 2, 2, 3])
    rng = np.random.default_rng(0)
    # The model is much worse on the first pool.
    proba = np.vstack([probabilities(y[:7], 4, 0, rng), probabilities(y[7:], 4, 6, rng)])
    misses = []
    for first, second in product(combinations(range(7), 2), range(7, len(y))):
        batch = [*first, second]
        rest = np.delete(np.arange(len(y)), batch)
        options |= {"classes": range(4), "alpha": alpha, "combiner": combiner}
        misses.append(
            y[batch] not in batch_set(proba[rest], y[rest], proba[batch], **options)
        )
    return Fraction(sum(misses), len(misses))


@pytest.mark.parametrize("name", ["bonferroni", "simes", "storey"])
def test_enumerated_misses_are_at_most_alpha_and_a_wrong_pooling_fails(name):
    assert 0 < share_of_misses(name, 0.5, pool=[[0, 1], [2, 3]]) <= Fraction(1, 2)
    assert share_of_misses(name, 0.5, calibration="full") > Fraction(1, 2)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[] if name == "lrt" else pytest.mark.sweep)
        for name in EVERY_COMBINER
    ],
)
def test_sets_cover_when_the_total_of_a_pool_shifts(name):
    rng, hits, mix = np.random.default_rng(0), [], [0.5, 0.3, 0.2]
    signals = np.array([3, 0.2, 1, 2.5])
    for seed in range(500):
        y = np.r_[[0] * 30, 1 + rng.choice(3, 12 + 3, p=mix), 0]
        proba = probabilities(y, 4, signals[y, None], rng)
        options = {"pool": [1, 2, 3], "alpha": 0.3, "n_permutations": 19}
        s = batch_set(
            proba[:-4], y[:-4], proba[-4:], classes=range(4), random_state=seed,
            combiner=EVERY_COMBINER[name], **options,
        )  # fmt: skip
        hits.append(y[-4:] in s)
    assert_covers(hits, 0.3)


def hits_of_the_rule(n_trials):
    """Thirty hard classes lie near the threshold, and are pooled when they look rare."""
    rng, hits = np.random.default_rng(0), []
    shares, signals = np.repeat([12, 1], [30, 80]) / 440, np.repeat([-4, 9], [30, 80])
    for seed in range(n_trials):
        y = rng.choice(110, 440, p=shares)
        pool = rare_classes(y, 110, 8, seed)[0]
        y = np.append(y, rng.choice(pool, p=shares[pool] / shares[pool].sum()))
        proba = probabilities(y, 110, signals[y, None], rng)
        options = {"classes": range(110), "pool": 8, "random_state": seed}
        pvalues = conformal_pvalues(proba[:-1], y[:-1], proba[-1:], **options)
        hits.append(pvalues[0, y[-1]] > 0.3)
    return hits


@pytest.mark.sweep
def test_the_chosen_pool_covers_unless_its_heads_calibrate_too(monkeypatch):
    assert_covers(hits_of_the_rule(3000), 0.3)

    def with_all_rows(labels, *arguments):
        return rare_classes(labels, *arguments)[0], np.ones(len(labels), dtype=bool)

    monkeypatch.setattr(calibrate, "rare_classes", with_all_rows)
    assert_undercovers(hits_of_the_rule(3000), 0.3)


def test_the_rule_equals_its_plain_statement():
    rng = np.random.default_rng(0)
    for seed in range(200):
        least, n_classes = rng.integers(1, 20), rng.integers(1, 8)
        labels = np.repeat(np.arange(n_classes), rng.integers(0, 2 * least + 3, n_classes))
        # With a threshold above every count, the unused rows are the heads.
        is_head = ~rare_classes(labels, n_classes, 10**6, seed)[1]
        heads = [int(is_head[labels == k].sum()) for k in range(n_classes)]
        pool = [k for k in range(n_classes) if 2 * heads[k] < least]

        columns, is_used = rare_classes(labels, n_classes, least, seed)
        assert sorted(columns) == sorted(pool)
        assert is_used.tolist() == (~(is_head & np.isin(labels, pool))).tolist()


def test_a_rare_class_never_draws_in_a_common_one():
    case = simulated([200, 3, 150], [0])
    for seed in range(30):
        model = BatchConformalClassifier("precomputed", pool=30, random_state=seed)
        model.fit(case.proba_cal, case.y_cal)
        assert model.pools_ == []
        assert model.calibration_counts_.tolist() == [200, 3, 150]


def test_fitted_attributes_and_conformalize():
    model = fitted(pool=30)
    assert [pool.tolist() for pool in model.pools_] == [NAMES[3:].tolist()]
    assert model.calibration_counts_[:3].tolist() == COUNTS[:3]
    assert 20 < model.calibration_counts_[3:].sum() < 52
    again = pickle.loads(pickle.dumps(model))
    assert str(again.predict_batch(TAIL.proba_new)) == str(
        model.predict_batch(TAIL.proba_new)
    )
    other = simulated([5, 5, 5, *[100] * 12], [0])
    conformalize(model, other.proba_cal, NAMES[other.y_cal])
    assert [pool.tolist() for pool in model.pools_] == [["a", "b", "c"]]
    assert fitted().pools_ == []
    assert not hasattr(BatchConformalClassifier(pool=3), "pools_")
    assert "pool" not in BoundsEstimator().get_params()


@pytest.mark.parametrize(
    "pool",
    [
        ("d", "e"),
        {"d", "e"},
        np.array(["e", "d"]),
        pd.Index(["d", "e"]),
        pl.Series(["d", "e"]),
        np.array([["d", "e"]]),
        {"rare": pd.Series(["d", "e"]), "alone": ["a"]},
        {"d": 1, "e": 2}.keys(),
    ],
    ids=lambda pool: type(pool).__name__,
)
def test_any_list_of_labels_is_a_pool(pool):
    assert [one.tolist() for one in fitted(pool=pool).pools_] == [["d", "e"]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pool": ["y", "z"]}, "does not know: 'y', 'z'"),
        ({"pool": pd.Series([3, 2])}, "pool=30"),
        ({"pool": ["d", "e", "d"]}, "repeats 'd'"),
        ({"pool": {"one": ["d", "e"], "two": ["e", "f"]}}, "repeats 'e'"),
        ({"pool": [np.str_("d")] * 2}, "repeats 'd'"),
        ({"pool": -1}, "negative"),
        ({"pool": True}, "boolean"),
        ({"pool": 2.5}, "not a whole number"),
        ({"pool": float("nan")}, "not a whole number"),
        ({"pool": "de"}, "string"),
        ({"pool": ["d", ["e", "f"]]}, "every entry is such a list"),
        ({"pool": {"d": "rare", "e": "rare"}}, "every entry is such a list"),
        ({"pool": NAMES > "c"}, "not a mask"),
        ({"pool": iter("de")}, "iterator"),
        ({"pool": 30, "calibration": "full"}, "needs calibration='class'"),
    ],
)
def test_a_bad_pool_is_named_and_changes_nothing(options, cause):
    model = fitted(pool=30)
    before = model.predict_pvalues(TAIL.proba_new)
    for call in (model.set_params(**options).fit, model.conformalize):
        with pytest.raises(ValueError, match=cause):
            call(TAIL.proba_cal[::2], NAMES[TAIL.y_cal[::2]])
        assert (model.predict_pvalues(TAIL.proba_new) == before).all()


def test_a_class_without_rows_is_ruled_out_in_a_pool_and_named():
    case = simulated([60, 30, 0], [0, 0], signal=8)
    assert case.set().item_sets()[:, 2].all()
    s = case.set(pool=[1, 2])
    assert not s.item_sets()[:, 2].any()
    assert re.search("no calibration rows.* calibration: 2", words(s))


def test_every_view_states_the_assumption():
    model = fitted(pool=30, combiner="lrt")
    s = model.predict_batch(TAIL.proba_new)
    for result in (s, s.count_bounds(), s.where(OneOf([list("abha")]))):
        report, html, title = views(result)
        assert "12 classes are pooled, in one pool: 'd', 'e', 'f', 'g', and 8" in report
        for text in (report, html, title, result.to_frame().attrs["assumption"]):
            assert ASSUMPTION in text
    assert "ties pooled labels together" in report
    assert "assumption" not in fitted().predict_batch(TAIL.proba_new).to_frame().attrs
    rows = TAIL.proba_cal, NAMES[TAIL.y_cal]
    table = compare_with_mapie(model, *rows, *rows, batch_size=3, combiners="lrt")
    assert ASSUMPTION in words(table)
    assert ASSUMPTION in table.to_frame().attrs["assumption"]
    alone = compare_with_mapie(fitted(), *rows, *rows, batch_size=3, combiners="lrt")
    assert table.mean_size[2] < alone.mean_size[2] / 5
    assert table.mean_size[:2].tolist() == alone.mean_size[:2].tolist()


def test_bounds_of_a_pooled_set():
    case = simulated([40, 9, 14, 30], [0, 1, 2, 3], pool=[[1, 3]], alpha=0.3)
    for name in ("simes", "storey", "fisher"):
        s = case.set(name)
        exact, shortcut = s.count_bounds("exact"), s.count_bounds("shortcut")
        assert (shortcut.lower <= exact.lower).all()
        assert (shortcut.upper >= exact.upper).all()
    with pytest.raises(ValueError, match=r"some classes are pooled.* pool=None"):
        s.count_bounds("rank")
    assert "permutations" in str(case.set("median"))
    assert "permutations" not in str(case.set("storey"))


def test_the_drift_check_takes_a_pool_for_one_class():
    case = simulated([200, 200, 4, 0, 30, 30], np.arange(90) % 2)
    model = BatchConformalClassifier("precomputed", pool=[2, 3, 4, 5])
    model.fit(pd.DataFrame(case.proba_cal, columns=[*"012345"]), case.y_cal)
    rows, items = (np.c_[p[:, :2], p[:, 2:].sum(axis=1)] for p in case.arrays[::2])
    expected = drift_pvalue(rows, case.y_cal.clip(max=2), items)
    assert model.drift_pvalue(case.proba_new) == pytest.approx(expected)


def test_the_split_of_fit_does_not_look_at_the_labels():
    X, y = make_gaussian_classes([100, 20, 20], snr=3, random_state=0)
    counts = {
        tuple(
            BatchConformalClassifier(pool=[1, 2], random_state=seed)
            .fit(X, y)
            .calibration_counts_
        )
        for seed in range(4)
    }
    assert len(counts) > 1


@pytest.mark.parametrize("way", ["cv", "groups", "search", "batchcp"])
def test_pools_in_every_way_of_fitting(way):
    X, y = make_gaussian_classes([300, 24, 24], snr=5, random_state=0)
    model = BatchConformalClassifier(pool=[1, 2], random_state=0)
    if way == "search":
        grid, refit = {"pool": [None, [1, 2], 20]}, smallest_with_coverage(0.5)
        search = GridSearchCV(model, grid, scoring=batch_scorers(2), refit=refit, cv=2)
        assert np.isfinite(search.fit(X, y).cv_results_["mean_test_neg_log_size"]).all()
        return
    if way == "batchcp":
        s = batchcp(X, y, X[:2], pool=[1, 2], random_state=0)
    else:
        groups = np.arange(len(y)) % 200 if way == "groups" else None
        model.set_params(cv=3 if way == "cv" else None).fit(X, y, calibration_groups=groups)
        s = model.predict_batch(X[:2])
        assert model.predict_set(X)[1].shape == (len(X), 3, 1)
    assert "2 classes are pooled" in words(s)


def advice(counts, n_items, **options):
    case = simulated(counts, [0] * n_items, signal=5)
    with pytest.warns(CalibrationWarning, match="Too little") as caught:
        case.set(**options)
    return case, str(caught[0].message)


def test_the_warning_names_the_rarest_first():
    assert re.search("smallest has 8.*but 20, 0, 1", advice([45] * 20 + [8], 5)[1])


def test_a_listed_class_that_the_rows_lack_is_left_out():
    with pytest.warns(CalibrationWarning, match="pool names 'z'"):
        assert fitted(pool=["d", "e", "z"]).pools_[0].tolist() == ["d", "e"]


def test_a_pool_that_would_leave_no_rows_is_not_formed():
    def pooled(seed):
        return batch_set(np.eye(2), [0, 1], np.eye(2), pool=30, random_state=seed)

    sizes = [pooled(seed).size for seed in range(20)]
    assert set(sizes) == {4}
