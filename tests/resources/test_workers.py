import os
import pickle
import threading

import joblib
import numpy as np
import pytest
from joblib.parallel import ThreadingBackend

from skbatchcp._resources import workers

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
def test_workers_change_nothing(name, all_work_is_long):
    serial = answers(CASE.set(EVERY_COMBINER[name], n_jobs=1))
    assert answers(CASE.set(EVERY_COMBINER[name], n_jobs=2)) == serial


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
