import os
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from threadpoolctl import threadpool_limits

os.environ["MPLBACKEND"] = "Agg"
threadpool_limits(1)  # The tests themselves run in parallel.

common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=12, derandomize=True, **common)
settings.register_profile("sweep", max_examples=25, derandomize=True, **common)
settings.register_profile("thorough", max_examples=400, **common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Move all cases of a test to the sweep, except the ids that its marker lists."""
    for item in items:
        marker = item.get_closest_marker("sweep_except")
        if marker and item.callspec.id not in marker.args:
            item.add_marker(pytest.mark.sweep)


@pytest.fixture(autouse=True)
def seeded_global_state():
    """Makes runs repeatable, as `random_state=None` draws from this state."""
    np.random.seed(0)  # noqa: NPY002


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def digits():
    """A trained model, with calibration and test rows that it has not seen."""
    X, y = load_digits(return_X_y=True)
    X, X_rest, y, y_rest = train_test_split(X / 16, y, train_size=400, random_state=0)
    model = LogisticRegression(max_iter=1000).fit(X, y)
    return model, X_rest[:700], y_rest[:700], X_rest[700:], y_rest[700:]
