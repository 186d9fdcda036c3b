"""Blocks of small sets against the search of each set alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

from skbatchcp import BatchConformalClassifier, SetTooLargeError
from skbatchcp._search import growth, many_sets
from skbatchcp._search.walk import walk_all
from skbatchcp._utils import work, workers
from skbatchcp._utils.work import Budget
from skbatchcp.constraints import Allowed, Known, OneOf
from skbatchcp.metrics import batch_coverage_score, mean_set_size

from ..cases import EVERY_COMBINER, pooled_cases, probabilities, simulated, small_cases
from ..everyday import fitted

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


@pytest.mark.parametrize("name", ["lrt", "logloss", "simes", "storey", "median", "fisher"])
@pytest.mark.parametrize("rows", [[30, 60, 200, 0, 90], [300] * 5])
def test_a_block_settles_every_small_set_with_its_very_members(name, rows, monkeypatch):
    monkeypatch.setattr(growth, "_STEP_CELLS", 500)
    y = np.random.default_rng(0).integers(5, size=(40, 5))
    y[:5] = np.arange(5)[:, None]  # Draws hit the items of equal labels most often.
    case = simulated(rows, y.ravel(), signal=3)
    sets = model_of(case, name).predict_batches(case.proba_new, np.arange(200) // 5)
    many = sets[0]._place[0]
    block = many._block(0).tests[5]
    for at, found in enumerate(growth.block_members(block, many.restrictions[5])):
        expected = [
            v for part in walk_all(sets[at]._test, Budget.full()) for v in part.tolist()
        ]
        assert sorted(found.tolist()) == sorted(expected)


def many_codes(n_codes, **options):
    y = np.random.default_rng(0).integers(10, size=3 * n_codes)
    proba = probabilities(y, 10, 3, np.random.default_rng(1))
    where = options.pop("where", None)
    return fitted(**options).predict_batches(proba, np.arange(len(y)) // 3, where=where)


def test_sets_stay_lazy(monkeypatch):
    counts, answers = [], many_sets._answers
    monkeypatch.setattr(
        many_sets, "_answers", lambda *a: counts.append(len(a[-1])) or answers(*a)
    )
    sets = many_codes(20_000)
    assert sets[7].size >= 0 and not counts
    assert all(sets[at].size >= 0 for at in range(0, 20_000, 2000))
    assert 0 < sum(counts) <= 16 * 11


@pytest.mark.parametrize("name", ["simes", "lrt"])
def test_workers_the_order_and_the_limit_on_prefixes_change_nothing(name, monkeypatch):
    def answers(order, **options):
        sets = many_codes(
            150, combiner=name, where=Allowed([None, "0123456", None]), **options
        )
        return {at: (sets[at].size, str(sets[at].only())) for at in order}

    expected = answers(range(150))
    monkeypatch.setattr("skbatchcp._vector_tests.blocks._MAX_PREFIXES", 5)
    assert answers(range(149, -1, -1)) == expected
    monkeypatch.setattr(workers, "LONG_SECONDS", 0)
    assert answers(range(150), n_jobs=2) == expected


def test_what_is_refused_does_not_depend_on_the_other_batches(monkeypatch):
    def outcome(one):
        try:
            return one.size
        except SetTooLargeError:
            return None

    monkeypatch.setattr(work, "FULL_STEPS", 1)
    n_refused = []
    for limit in (1, 8, 16, 1000):
        monkeypatch.setattr("skbatchcp._vector_tests.blocks._MAX_PREFIXES", limit)
        sets = many_codes(60, combiner="lrt", alpha=0.02).values()
        found = list(map(outcome, sets))
        assert found == [outcome(one.where()) for one in sets]
        n_refused.append(found.count(None))
    assert n_refused[0] > n_refused[-1] == 0
