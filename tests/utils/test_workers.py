import os
import pickle
import threading

import joblib
import numpy as np
import pytest
import sklearn
from joblib.parallel import ThreadingBackend

from skbatchcp._utils import workers

from ..cases import EVERY_COMBINER, simulated

CASE = simulated([60, 25, 40], [0, 1, 2, 2, 0], signal=1.5, alpha=0.2)


@pytest.fixture
def all_work_is_long(monkeypatch):
    monkeypatch.setattr(workers, "LONG_SECONDS", 0)


class Recording(ThreadingBackend):
    used = threading.Event()

    def configure(self, *args, **kwargs):
        self.used.set()
        return super().configure(*args, **kwargs)


def answers(s):
    return s.size, s.vectors().tolist(), [s.pvalue(y) for y in s.top(20)]


@pytest.mark.parametrize("name", ["fisher", "min", "near-half", "lrt", "user-score"])
def test_workers_change_nothing(name, all_work_is_long, monkeypatch):
    # Small blocks and no stored tables turn a small set's null into many tasks.
    monkeypatch.setattr("skbatchcp._vector_tests.nulls.draws.RANK_BLOCK_UNIFORMS", 1000)
    monkeypatch.setattr("skbatchcp._vector_tests.nulls.draws.SUBSET_BLOCK_CELLS", 1000)
    monkeypatch.setattr("skbatchcp._vector_tests.nulls.cost_null._MAX_TABLE_BYTES", 0)
    serial = answers(CASE.set(EVERY_COMBINER[name], n_jobs=1))
    Recording.used.clear()
    with joblib.parallel_config(backend=Recording()):
        assert answers(CASE.set(EVERY_COMBINER[name], n_jobs=2)) == serial
    assert Recording.used.is_set()


@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.parametrize("name", ["fisher", "logloss"])
def test_workers_change_nothing_over_many_blocks(name, backend, all_work_is_long):
    y = np.arange(1500) % 2
    case = simulated([50, 2000], y)
    with joblib.parallel_config(backend=backend, n_jobs=2):
        shared = case.set(name).pvalue(y)
    assert 0.001 < shared == case.set(name).pvalue(y) < 1


def test_small_work_starts_no_workers_and_long_work_does(monkeypatch):
    Recording.used.clear()
    case = simulated([30, 30], np.arange(600) % 2)
    with joblib.parallel_config(backend=Recording(), n_jobs=2):
        monkeypatch.setattr(workers, "LONG_SECONDS", 60)
        case.set("fisher").count_bounds()
        assert not Recording.used.is_set()
        monkeypatch.setattr(workers, "LONG_SECONDS", 0)
        case.set("fisher").count_bounds()
        assert Recording.used.is_set()


@pytest.mark.parametrize("verbose", [0, 1])
def test_long_work_shows_progress_when_asked(verbose, all_work_is_long, capsys):
    y = np.arange(900) % 2
    simulated([30, 30], y).set("fisher", verbose=verbose).pvalue(y)
    assert ("Done" in "".join(capsys.readouterr())) == bool(verbose)


@pytest.mark.parametrize("name", EVERY_COMBINER)
def test_order_of_questions_and_pickling_change_nothing(name):
    s = CASE.set(EVERY_COMBINER[name], random_state=None, n_permutations=99)
    untouched = pickle.dumps(s)
    first = answers(s), s.item_sets().tolist(), str(s)
    assert len(pickle.dumps(s)) <= len(untouched) + 50
    for stored in (untouched, pickle.dumps(s)):
        copy = pickle.loads(stored)
        copy.pvalue([2, 2, 2, 2, 1])
        text, item_sets = str(copy), copy.item_sets().tolist()
        assert (answers(copy), item_sets, text) == first


@pytest.mark.parametrize(("prefer", "ours"), [("threads", False), ("processes", True)])
def test_the_users_preference_wins(prefer, ours, all_work_is_long):
    with joblib.parallel_config(prefer=prefer):
        pids = workers.Workers(2).map(lambda _: os.getpid(), range(4), threads=ours)
    assert (pids[-1] == os.getpid()) == (prefer == "threads")


def test_workers_keep_the_configuration_of_scikit_learn(all_work_is_long):
    def output(_):
        return os.getpid(), sklearn.get_config()["transform_output"]

    with sklearn.config_context(transform_output="pandas"):
        pid, found = workers.Workers(2).map(output, range(4), threads=False)[-1]
    assert pid != os.getpid()
    assert found == "pandas"


class Counting:
    """Counts the tasks that each copy of it has seen."""

    def __init__(self):
        self.n_seen = 0

    def __call__(self, task):
        self.n_seen += 1
        return os.getpid(), self.n_seen


def test_each_worker_unpacks_the_function_once(all_work_is_long):
    found = workers.Workers(2).map(Counting(), range(200), threads=False)
    assert found[-1][0] != os.getpid()
    assert len(set(found)) == 200


class Stranded:
    """It pickles, but no other process can load it."""

    def __reduce__(self):
        return int, ("no number",)

    def __call__(self, task):
        return os.getpid(), task


def test_what_cannot_travel_runs_here(all_work_is_long):
    lock = threading.Lock()
    for function in (Stranded(), lambda task: lock and (os.getpid(), task)):
        found = workers.Workers(2).map(function, range(5), threads=False)
        assert found == [(os.getpid(), task) for task in range(5)]


def test_set_up_is_not_mistaken_for_long_work():
    shared = workers.SharedFunction(workers.Workers(2), abs, threads=False)
    pace = workers.TaskTimer(has_setup=True)
    for seconds in (3, 0.01, 0.01):
        pace.record(seconds)
        assert not shared.is_worth_it(pace, 500)
    assert shared.is_worth_it(pace, 5000)
