import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

from skbatchcp import BatchConformalClassifier, BoundsEstimator
from skbatchcp._nulls.rank_draws import RankDraws
from skbatchcp._resources import workers
from skbatchcp.constraints import Known, Satisfies
from skbatchcp.datasets import make_gaussian_classes

from ..cases import as_pairs, simulated

X, Y = make_gaussian_classes([120] * 3, 2, random_state=0)
NEW = np.random.default_rng(0).permutation(X)[:24]
IDS = np.array(list("dabcdabcdabdadefefefgggh"))


def answers(sets):
    return {key: (s.size, s.vectors().tolist()) for key, s in sets.items()}


def decisions(sets):
    return [(str(s.only()), s.size) for s in sets.values()]


@pytest.mark.parametrize("combiner", ["simes", "fisher", "lrt"])
def test_equals_one_batch_at_a_time(combiner, monkeypatch):
    clf = BatchConformalClassifier(combiner=combiner).fit(X, Y)
    expected = answers({key: clf.predict_batch(NEW[key == IDS]) for key in "dabcefgh"})
    assert list(clf.predict_batches(NEW, IDS)) == list(expected)
    assert answers(clf.predict_batches(NEW, IDS)) == expected
    monkeypatch.setattr(workers, "LONG_SECONDS", 0)
    assert answers(clf.set_params(n_jobs=2).predict_batches(NEW, IDS)) == expected


def test_one_model_call_and_one_set_of_draws(monkeypatch):
    clf, calls = BatchConformalClassifier(combiner="fisher").fit(X, Y), []
    for owner, name in ((type(clf.estimator_), "predict_proba"), (RankDraws, "block")):

        def counted(*args, name=name, original=getattr(owner, name)):  # noqa: B008
            calls.append(name)
            return original(*args)

        monkeypatch.setattr(owner, name, counted)
    sets = clf.predict_batches(NEW, np.arange(24) // 4)
    assert calls == ["predict_proba"]
    answers(sets)
    assert calls == ["predict_proba", "block"]


def test_dask_gives_the_answers_of_one_process(monkeypatch):
    monkeypatch.setattr(workers, "LONG_SECONDS", 0)
    clf = BatchConformalClassifier(combiner="fisher").fit(X, Y)
    y = np.arange(1000) % 2
    counter = BoundsEstimator(method="betting").fit(X, Y)
    where = [Known({0: 1}), Satisfies(np.any)]
    jobs = [
        lambda: decisions(clf.predict_batches(NEW, IDS, combiner="lrt", where=where)),
        lambda: list(map(as_pairs, counter.predict_batches(NEW, IDS).values())),
        lambda: answers(clf.predict_batches(NEW, IDS)),
        lambda: simulated([100, 100], y).set("fisher").pvalue(y),
        lambda: simulated([100, 100], y).set("lrt").pvalue(y),
    ]
    expected = [job() for job in jobs]
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        for job, answer in zip(jobs, expected, strict=True):
            with get_task_stream() as stream:
                assert job() == answer
            assert stream.data


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_overrides_and_constraints_reach_every_set(n_jobs, monkeypatch):
    monkeypatch.setattr(workers, "LONG_SECONDS", 0)
    clf, known = BatchConformalClassifier(n_jobs=n_jobs).fit(X, Y), Known({0: 1})
    options = {"alpha": 0.3, "combiner": "lrt"}
    expected = {
        key: clf.predict_batch(NEW[key == IDS], **options).where(known)
        for key in "dabcefgh"
    }
    sets = clf.predict_batches(NEW, IDS, where=known, **options)
    assert all((s._found.up_to_two is not None) == bool(n_jobs) for s in sets.values())
    assert decisions(sets) == decisions(expected) and answers(sets) == answers(expected)
