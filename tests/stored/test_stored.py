"""What a release has pickled must open, with the same answers, in every later one.

Each file holds estimators and results with the answers that they gave. Never rewrite one:
when the stored state changes, add a file with `python -m tests.stored.write NAME`.
"""

import math
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest
import sklearn
from sklearn.base import BaseEstimator, clone

from skbatchcp import BatchConformalClassifier, CountBounds
from skbatchcp._utils import storage as _storage
from skbatchcp.combiners import Simes

from .questions import answers, details, doubts, first_answers, multinomial_sample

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
