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


class Recording(ThreadingBackend):
    used = threading.Event()

    def configure(self, *args, **kwargs):
        self.used.set()
        return super().configure(*args, **kwargs)


def answers(s):
    return s.size, s.vectors().tolist(), [s.pvalue(y) for y in s.top(20)]


@pytest.mark.parametrize("name", ["fisher", "min", "near-half", "lrt", "user-score"])
def test_workers_change_nothing(name, monkeypatch):
    # Small blocks and no stored tables turn a small set's null into many tasks.
    monkeypatch.setattr("skbatchcp._vector_tests.nulls.draws.RANK_BLOCK_UNIFORMS", 1000)
    monkeypatch.setattr("skbatchcp._vector_tests.nulls.draws.SUBSET_BLOCK_CELLS", 1000)
    monkeypatch.setattr("skbatchcp._vector_tests.nulls.draws._MAX_KEPT_CELLS", 0)
    serial = answers(CASE.set(EVERY_COMBINER[name], n_jobs=1))
    Recording.used.clear()
    with joblib.parallel_config(backend=Recording()):
        assert answers(CASE.set(EVERY_COMBINER[name], n_jobs=2)) == serial
    assert Recording.used.is_set()


@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.parametrize("name", ["fisher", "logloss"])
def test_workers_change_nothing_over_many_blocks(name, backend):
    y = np.arange(1500) % 2
    case = simulated([50, 2000], y)
    with joblib.parallel_config(backend=backend, n_jobs=2):
        shared = case.set(name).pvalue(y)
    assert 0.001 < shared == case.set(name).pvalue(y) < 1


@pytest.mark.parametrize("verbose", [0, 1])
def test_long_work_shows_progress_when_asked(verbose, capsys):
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


@pytest.mark.parametrize(("backend", "ours"), [("threading", False), ("loky", True)])
def test_the_users_backend_wins(backend, ours):
    with joblib.parallel_config(backend=backend):
        found = workers.Workers(2).map(
            lambda task: (task, os.getpid()), range(20), threads=ours
        )
    assert [task for task, _ in found] == list(range(20))
    assert (found[-1][1] == os.getpid()) == (backend == "threading")


def test_workers_keep_the_configuration_of_scikit_learn():
    def output(_):
        return os.getpid(), sklearn.get_config()["transform_output"]

    with sklearn.config_context(transform_output="pandas"):
        pid, found = workers.Workers(2).map(output, range(4), threads=False)[-1]
    assert pid != os.getpid()
    assert found == "pandas"
