import threading

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skbatchcp import BatchConformalClassifier, BoundsEstimator
from skbatchcp._vector_tests.nulls.draws import RankDraws
from skbatchcp.constraints import Known, OneOf, Satisfies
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


@pytest.mark.sweep
def test_dask_gives_the_answers_of_one_process(monkeypatch):
    distributed = pytest.importorskip("distributed")
    clf = BatchConformalClassifier(combiner="fisher").fit(X, Y)
    y = np.arange(1000) % 2
    counter = BoundsEstimator(method="betting").fit(X, Y)
    where, long = Known({0: 1}), np.arange(16_000) % 2
    jobs = [
        lambda: (
            clf.predict_batches(NEW, IDS, combiner="lrt", where=where).item_sets().tolist()
        ),
        lambda: list(map(as_pairs, counter.predict_batches(NEW, IDS).values())),
        lambda: clf.predict_batches(NEW, IDS).to_frame().to_dict(),
        lambda: simulated([100, 100], y).set("fisher").pvalue(y),
        lambda: simulated([100, 100], long).set("lrt").pvalue(long),
    ]
    expected = [job() for job in jobs]
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config(backend="dask"):
        for job, answer in zip(jobs, expected, strict=True):
            with distributed.get_task_stream() as stream:
                assert job() == answer
            assert stream.data


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_overrides_and_constraints_reach_every_set(n_jobs, monkeypatch):
    clf, known = BatchConformalClassifier(n_jobs=n_jobs).fit(X, Y), Known({0: 1})
    options = {"alpha": 0.3, "combiner": "lrt"}
    expected = {
        key: clf.predict_batch(NEW[key == IDS], **options).where(known)
        for key in "dabcefgh"
    }
    sets = clf.predict_batches(NEW, IDS, where=known, **options)
    assert decisions(sets) == decisions(expected)
    assert answers(sets) == answers(expected)


def test_a_check_that_cannot_be_pickled_works_beside_workers():
    lock = threading.Lock()
    clf = BatchConformalClassifier(n_jobs=2).fit(X, Y)
    sets = clf.predict_batches(NEW, IDS, where=Satisfies(lambda y: not lock.locked()))
    assert sets.item_sets().tolist() == clf.predict_batches(NEW, IDS).item_sets().tolist()


def test_a_check_that_cannot_be_pickled_runs_here(monkeypatch):
    clf, lock = BatchConformalClassifier(n_jobs=2).fit(X, Y), threading.Lock()
    sets = clf.predict_batches(NEW, IDS, where=Satisfies(lambda y: not lock.locked()))
    assert decisions(sets) == decisions(clf.set_params(n_jobs=1).predict_batches(NEW, IDS))


def test_an_error_in_a_worker_waits_for_its_own_batch(monkeypatch):
    clf = BatchConformalClassifier(n_jobs=2).fit(X, Y)
    sets = clf.predict_batches(NEW, IDS, where=Satisfies(lambda y: y[1] >= 0))
    assert all(sets[key].size >= 0 for key in "dabcefg")
    with pytest.raises(ValueError, match=r"In the batch 'h'.*IndexError"):
        sets["h"].only()


def test_workers_read_a_list_of_many_symbols(monkeypatch):
    codes = np.random.default_rng(0).permutation(600).reshape(-1, 2) % 300
    case = simulated([2] * 300, codes[:20].ravel())
    clf = BatchConformalClassifier("precomputed", n_jobs=2, combiner="simes").fit(
        case.proba_cal, case.y_cal
    )
    where = [OneOf(codes), OneOf(codes[::3])]
    sets = clf.predict_batches(case.proba_new, np.arange(40) // 2, where=where)
    assert [s.size for s in sets.values()] == [100] * 20


@pytest.mark.parametrize("method", ["rank", "betting"])
@given(seed=st.integers(0, 2**32), n_classes=st.sampled_from([2, 3, 5]))
def test_bounds_of_many_equal_those_of_each(method, seed, n_classes):
    rng = np.random.default_rng(seed)
    ids = rng.choice(5, 300, p=rng.dirichlet(np.ones(5)))
    y = rng.binomial(n_classes - 1, ids / 5)
    case = simulated(rng.choice([12, 60, 60], n_classes), y, 3, rng, rng.choice([None, 4]))
    case.proba_new[ids == 0] = 1 / n_classes
    counter = BoundsEstimator("precomputed", method=method, random_state=0)
    results = counter.fit(case.proba_cal, case.y_cal).predict_batches(case.proba_new, ids)
    for key, bounds in results.items():
        assert as_pairs(bounds) == as_pairs(
            counter.predict_bounds(case.proba_new[ids == key])
        )
