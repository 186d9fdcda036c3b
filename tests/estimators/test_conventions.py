"""What users of scikit-learn expect: passed-through methods, tags, help and examples."""

import inspect
from importlib import import_module

import numpy as np
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.utils import get_tags

import skbatchcp
from skbatchcp import BatchConformalClassifier, BoundsEstimator, CodeReader
from skbatchcp.datasets import make_gaussian_classes

X, Y = make_gaussian_classes([60, 60, 60], snr=3, random_state=0)
MODULES = [skbatchcp, import_module("skbatchcp.interop")]
MODULES += filter(
    inspect.ismodule, (getattr(skbatchcp, name) for name in skbatchcp.__all__)
)
PUBLIC = [getattr(module, name) for module in MODULES for name in module.__all__]
PUBLIC = [one for one in PUBLIC if not inspect.ismodule(one)]


@pytest.mark.parametrize("kind", [BatchConformalClassifier, BoundsEstimator])
@pytest.mark.parametrize("method", ["predict_log_proba", "decision_function"])
@pytest.mark.parametrize("model", [None, FrozenEstimator(LogisticRegression().fit(X, Y))])
def test_methods_of_the_model_are_passed_through(kind, method, model):
    wrapper = kind(model).fit(X, Y)
    expected = getattr(wrapper.estimator_, method)(X)
    assert np.array_equal(getattr(wrapper, method)(X), expected)


def test_methods_that_the_model_lacks_are_absent():
    forest = BatchConformalClassifier(RandomForestClassifier())
    assert hasattr(forest, "predict_log_proba")
    assert not hasattr(forest, "decision_function")
    assert not hasattr(BatchConformalClassifier("precomputed"), "predict_log_proba")


@pytest.mark.parametrize("method", ["predict_log_proba", "decision_function"])
def test_a_class_without_training_rows_keeps_its_column(method):
    rows = np.r_[:60, 60, 120:180]
    models = (
        BatchConformalClassifier(calibration="full", random_state=seed).fit(
            X[rows], Y[rows]
        )
        for seed in range(20)
    )
    model = next(one for one in models if len(one.estimator_.classes_) == 2)
    scores = getattr(model, method)(X)
    assert (
        scores[:, 1] == (-np.inf if method == "decision_function" else np.log(1 / 61))
    ).all()
    assert np.array_equal(scores.argmax(axis=1), model.predict(X))


def test_the_readers_tags_describe_its_input():
    text, ctc = (get_tags(CodeReader(form)).input_tags for form in ("text", "ctc"))
    assert (text.string, text.three_d_array, text.allow_nan) == (True, False, True)
    assert (ctc.string, ctc.three_d_array, ctc.two_d_array) == (False, True, False)
    assert not get_tags(CodeReader()).input_tags.string


@pytest.mark.parametrize("public", PUBLIC, ids=lambda one: one.__name__)
def test_a_public_name_has_an_example_and_readable_signatures(public):
    assert ">>>" in public.__doc__
    members = (
        inspect.getmembers(public, inspect.isfunction) if inspect.isclass(public) else []
    )
    functions = [one for name, one in members if name == "__init__" or name[0] != "_"]
    for function in functions if inspect.isclass(public) else [public]:
        if function.__module__.startswith("skbatchcp"):
            assert "numpy." not in str(inspect.signature(function))
