"""Blocks of small sets against the search of each set alone."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

from skbatchcp import BatchConformalClassifier
from skbatchcp._search import blocks, queries, walk
from skbatchcp._utils import work
from skbatchcp.constraints import Allowed, Known, OneOf
from skbatchcp.metrics import batch_coverage_score, mean_set_size

from ..cases import EVERY_COMBINER, pooled_cases, probabilities, simulated, small_cases
from ..everyday import PROBA_CAL, fitted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUESTIONS = [
    lambda s, y: s.size,
    lambda s, y: y in s,
    lambda s, y: str(s.only()),
    lambda s, y: s.is_empty,
    lambda s, y: s.vectors().tolist(),
]


def model_of(case, combiner, **options):
    options |= {"alpha": case.alpha, "calibration": case.calibration, "random_state": 0}
    ready, options["pool"] = FrozenEstimator(Ready(case.K)), case.pool
    return BatchConformalClassifier(ready, combiner=combiner, **options).fit(
        *case.arrays[:2]
    )


class Ready(BaseEstimator):
    """Names its classes, as some have no calibration rows."""

    def __init__(self, n_classes):
        self.n_classes = n_classes
        self.classes_ = np.arange(n_classes)

    def fit(self, X, y):
        return self

    def predict_proba(self, X):
        return X


@pytest.mark.sweep_except("simes", "lrt")
@pytest.mark.parametrize("name", EVERY_COMBINER)
@given(
    case=small_cases(classes=(2, 3, 4)) | pooled_cases(classes=(3, 4)),
    seed=st.integers(0, 2**32),
)
def test_many_sets_answer_as_each_does_alone(name, case, seed):
    rng = np.random.default_rng(seed)
    is_slow = name in ("adaptive", "near-half", "user-score", "weighted")
    lengths = rng.choice(rng.integers(1, 3 if is_slow else 5, size=2), 8 if is_slow else 20)
    truths = [rng.integers(case.K, size=length) for length in lengths]
    grid = rng.choice([None, 4, 16])
    proba = [probabilities(y, case.K, rng.choice([1, 3]), rng, grid) for y in truths]
    listed = OneOf([rng.integers(case.K, size=n).tolist() for n in [*lengths, *lengths]])
    where = [[], [], [Known({0: 1})], [listed], [listed, Known({0: 0})]][rng.integers(5)]
    model = model_of(case, EVERY_COMBINER[name], n_permutations=39)
    ids = np.arange(len(truths)).repeat(lengths)
    sets = model.predict_batches(np.vstack(proba), ids, where=where)
    alone = [model.predict_batch(one).where(where) for one in proba]
    for number in rng.permutation(5 * len(truths)):
        at, ask = number // 5, QUESTIONS[number % 5]
        assert ask(sets[at], truths[at]) == ask(alone[at], truths[at])
    assert batch_coverage_score(truths, sets) == batch_coverage_score(truths, alone)
    assert mean_set_size(sets) == mean_set_size(alone)
    check_tables(sets, alone, truths, proba)


def check_tables(sets, alone, truths, proba):
    frame = sets.to_frame()
    assert frame["is_exact"].all()
    assert frame["n_vectors"].tolist() == [one.size for one in alone]
    for one, likeliest, p in zip(alone, frame["likeliest"], proba, strict=True):
        assert (likeliest is None) == one.is_empty
        if likeliest is not None:
            assert likeliest in one
            logs = np.log(p.clip(1e-300))[range(len(p)), [likeliest, *one.vectors()]]
            assert logs[0].sum() == pytest.approx(logs.sum(axis=1).max())
    assert sets.item_sets().tolist() == np.vstack([s.item_sets() for s in alone]).tolist()
    covered = [y in one for y, one in zip(truths, alone, strict=True)]
    assert sets.covers(np.concatenate(truths)).tolist() == covered


@pytest.mark.parametrize("name", ["lrt", "logloss", "simes", "storey", "median", "fisher"])
@pytest.mark.parametrize("rows", [[30, 60, 200, 0, 90], [300] * 5])
def test_a_block_settles_every_small_set_with_its_very_members(name, rows, monkeypatch):
    monkeypatch.setattr(walk, "_LITTLE_WORK", 0)
    monkeypatch.setattr(walk, "_MAX_SHARED_LABELS", np.inf)
    monkeypatch.setattr(blocks, "_MAX_BATCHES", 16)

    y = np.random.default_rng(0).integers(5, size=(40, 5))
    y[:5] = np.arange(5)[:, None]  # Draws hit the items of equal labels most often.
    case = simulated(rows, y.ravel(), signal=3)
    sets = model_of(case, name).predict_batches(case.proba_new, np.arange(200) // 5)
    for at, one in sets.items():
        block, index = one._place
        expected = one.where().vectors().tolist()
        assert sorted(block.answers(queries.members)[index].tolist()) == sorted(expected)
        for vector in [y[at].tolist(), y[at - 1].tolist(), *expected[:3]]:
            assert (vector in one) == (vector in expected)


def many_codes(n_codes, **options):
    y = np.random.default_rng(0).integers(10, size=3 * n_codes)
    proba = probabilities(y, 10, 3, np.random.default_rng(1))
    where = options.pop("where", None)
    return fitted(**options).predict_batches(proba, np.arange(len(y)) // 3, where=where)


def test_a_large_set_leaves_its_block_early():
    case = simulated([30] * 100, np.arange(64), signal=2.5, calibration="full")
    sets = model_of(case, "storey").predict_batches(case.proba_new, np.arange(64) // 4)
    found = sets[0]._place[0].answers(queries.sizes)
    assert max(size or 0 for size in found) < 3000
    assert sets[found.index(None)].size > 1000


@pytest.mark.parametrize("name", ["simes", "lrt"])
def test_threads_may_ask_any_sets(name):
    def ask(one):
        return one.size, [1, 2, 3] in one, str(one.only())

    expected, interval = (
        list(map(ask, many_codes(600, combiner=name).values())),
        sys.getswitchinterval(),
    )
    sys.setswitchinterval(1e-6)
    try:
        for _ in range(5):
            with ThreadPoolExecutor(8) as pool:
                assert (
                    list(pool.map(ask, many_codes(600, combiner=name).values())) == expected
                )
    finally:
        sys.setswitchinterval(interval)


@pytest.mark.parametrize("name", ["simes", "lrt"])
def test_workers_the_order_and_the_limit_on_prefixes_change_nothing(name, monkeypatch):
    def found(order, **options):
        sets = many_codes(
            150, combiner=name, where=Allowed([None, "0123456", None]), **options
        )
        return {at: (sets[at].size, str(sets[at].only())) for at in order}

    expected = found(range(150))
    monkeypatch.setattr(walk, "_MAX_SHARED_LABELS", 50)
    assert found(range(149, -1, -1)) == expected
    assert found(range(150), n_jobs=2) == expected


@pytest.mark.parametrize("name", ["storey", "median", "fisher"])
def test_blocks_decide_ties_as_each_set_does_under_full_calibration(name):
    # With 19 rows every p-value is a multiple of 1/20, so many statistics equal alpha.
    y = np.random.default_rng(0).integers(3, size=200)
    case = simulated([6, 6, 7], y, signal=1, alpha=0.2, calibration="full")
    model = model_of(case, name, n_permutations=39)
    sets = model.predict_batches(case.proba_new, np.arange(200) // 2)
    alone = [model.predict_batch(batch) for batch in case.proba_new.reshape(100, 2, 3)]
    assert [one.size for one in sets.values()] == [one.size for one in alone]


def test_a_query_computes_only_the_block_of_its_set_and_only_once(monkeypatch):
    calls, count = [], queries.Count.finish

    def recorded(self, budget):
        calls.append(len(found := count(self, budget)))
        return found

    monkeypatch.setattr(queries.Count, "finish", recorded)
    ids = np.r_[np.arange(9000) // 3, [-1] * 3000]
    sets = fitted().predict_batches(np.tile(PROBA_CAL, (15, 1)), ids)
    assert not calls
    assert all(sets[at].size >= 0 for at in range(1000))
    assert calls == [1000]


@pytest.mark.parametrize("name", ["simes", "lrt", "fisher"])
def test_blocks_that_are_forgotten_or_give_up_change_no_answer(name, monkeypatch):
    def found():
        sets = many_codes(60, combiner=name).values()
        return [(one.size, [1, 2, 3] in one, str(one.only())) for one in sets]

    expected = found()
    monkeypatch.setattr("skbatchcp._utils.cache._MAX_BYTES", 3e6)
    monkeypatch.setattr(blocks, "Budget", lambda: work.Budget(0))
    assert found() == expected
