"""What a release has pickled must open, with the same answers, in every later one.

Each file holds estimators and results with the answers that they gave. Never rewrite one:
when the stored state changes, add a file with `python -m tests.stored.write NAME`. Commit
a69472a wrote 0.6.0-wide.pickle, in format 5.
"""

import io
import math
import pickle
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import sklearn
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError

from skbatchcp import BatchConformalClassifier, CountBounds, conformalize, predict_batch
from skbatchcp._utils import storage as _storage
from skbatchcp.combiners import Simes

from .questions import (
    answers,
    details,
    doubts,
    engine_output,
    first_answers,
    multinomial_sample,
)

FOLDER = Path(__file__).parent
pytest.importorskip("numpy._core", reason="The files hold arrays of NumPy 2.")


def test_the_first_file_opens_whole():
    for objects, expected in pickle.loads((FOLDER / "0.1.0.pickle").read_bytes()):
        assert first_answers(*objects) == expected
        assert all("guarantee" in str(result) for result in objects[-2:])


@pytest.mark.sweep_except("0.1.0-wide", "0.4.0-wide")
@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*-wide.pickle")), ids=lambda path: path.stem
)
def test_every_combiner_and_method_opens_whole(path):
    stored = pickle.loads(path.read_bytes())
    has_same_draws = stored["multinomial"] == multinomial_sample()
    for name, (item, expected) in stored["items"].items():
        if isinstance(item, BaseEstimator):
            assert clone(item).get_params().keys() == item.get_params().keys()
        unknown = {"0.4.0-wide": "of an engine", "0.5.0-wide": "ctc of an"}.get(path.stem)
        if unknown and unknown in name and "reader" in name:
            # The depth of its lists and the padding of its frames were not recorded.
            with pytest.raises(NotFittedError, match="conformalize"):
                answers(item, stored["batch"])
            continue
        found = answers(item, stored["batch"])
        again = pickle.dumps(item)
        assert set(re.findall(rb"skbatchcp\.[a-z_.]+", again)) == {b"skbatchcp._storage"}, (
            name
        )
        assert answers(pickle.loads(again), stored["batch"]) == found, name
        if has_same_draws or "multinomial" not in name:
            assert found == expected, name
            if "details" in stored:
                assert details(item) == stored["details"][name], name
            if "doubts" in stored:
                assert doubts(item) == stored["doubts"][name], name


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_bounds_from_before_the_drift_check_have_no_p_value(release):
    items = pickle.loads((FOLDER / f"{release}-wide.pickle").read_bytes())["items"]
    bounds = [item for item, _ in items.values() if isinstance(item, CountBounds)]
    assert bounds
    assert all(math.isnan(one.drift_pvalue) for one in bounds)
    assert all("not checked" in str(one) for one in bounds)


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_storage, "FORMAT", 99)
        later = pickle.dumps(Simes())
    with pytest.raises(ValueError, match="Upgrade skbatchcp"):
        pickle.loads(later)


def test_a_comparison_opens_before_its_module_is_imported():
    script = (
        "import pickle, sys, skbatchcp;"
        "assert 'skbatchcp.interop' not in sys.modules;"
        "print(pickle.load(sys.stdin.buffer))"
    )
    items = pickle.loads((FOLDER / "0.4.0-wide.pickle").read_bytes())["items"]
    comparison, _ = items["comparison"]
    run = [sys.executable, "-X", "utf8", "-c", script]
    printed = subprocess.check_output(run, input=pickle.dumps(comparison))
    assert printed.decode().split() == str(comparison).split()


def test_an_unfitted_estimator_of_the_first_format_gets_the_new_parameters():
    state = BatchConformalClassifier(alpha=0.2).get_params()
    del state["cv"], state["pool"]
    old = BatchConformalClassifier.__new__(BatchConformalClassifier)
    old.__setstate__(state | {"_sklearn_version": sklearn.__version__})
    assert old.get_params() == BatchConformalClassifier(alpha=0.2).get_params()


@pytest.fixture(params=["0.4.0", "0.5.0"])
def doubtful(request):
    return pickle.loads((FOLDER / f"{request.param}-doubtful.pickle").read_bytes())


def test_stored_pipelines_ask_for_conformalize_where_they_must(doubtful):
    from .write_doubtful import FRESH

    if doubtful["sklearn"] != sklearn.__version__:
        pytest.skip("The file holds objects of another scikit-learn.")
    models, batch = pickle.loads(doubtful["estimators"]), FRESH[0][:3]
    assert b"Sketch" not in pickle.dumps(models)
    assert (models["unseen class"].predict_pvalues(FRESH[0]) == doubtful["pvalues"]).all()
    assert models["auto"].predict_bounds(FRESH[0]).method != "shortcut"
    assert "approximate" in str(predict_batch(models["own options"], batch))
    for name in ("PCA outside", "scaler outside", "tuned"):
        with pytest.raises(NotFittedError, match="conformalize"):
            predict_batch(models[name], batch)
        conformalize(models[name], *FRESH)
    for name in ("plain", "conformalized", "PCA outside", "scaler outside", "tuned"):
        assert "With probability at least" in str(predict_batch(models[name], batch))


def test_stored_readers_check_their_bags_or_wait(doubtful):
    from .write_doubtful import frames, pairs

    reader, bag = doubtful["readers"]["pairs"], pairs(1)[0]
    assert (reader.read(bag).is_accepted == doubtful["accepted"]).all()
    with pytest.raises(ValueError, match="scale of the calibration"):
        reader.read([(text, 100 * score) for text, score in bag])
    padded = doubtful["readers"]["padded frames"]
    with pytest.raises(NotFittedError, match="conformalize"):
        padded.read(frames(0))
    assert len(padded.conformalize(frames(2), ["1"] * 60).read(frames(0))) == 60


def test_sheets_of_earlier_releases_give_the_same_bounds(doubtful):
    from .write_doubtful import INDEXES, pd, plan_of

    for name, (text, bounds) in doubtful["sheets"].items():
        assert (
            plan_of(INDEXES[name]).bounds(pd.read_csv(io.StringIO(text)))["spam"] == bounds
        )


def test_a_stored_reader_with_unread_codes_refuses_only_padded_frames():
    stored = pickle.loads((FOLDER / "0.5.0-frames-wide.pickle").read_bytes())
    reader = stored["items"]["ctc of an engine, weights: reader"][0]
    # This is the reader as format 4 would hold it, had one code been left unread.
    reader._calibration.confidences[0] = -math.inf
    vars(reader._calibration.form)["layout"] = SimpleNamespace(counts=[0, 50, 0, 0, 50])
    reader.__setstate__(reader.__getstate__() | {"_format": 4})
    frames = engine_output("ctc", stored["batch"])
    assert len(reader.read([frames])) == 1
    with pytest.raises(NotFittedError, match="padded with NaN"):
        reader.read([[*frames, [math.nan] * 4]])
