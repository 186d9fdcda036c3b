"""Skip any test or doctest that needs an optional package which is not installed."""

import pytest

OPTIONAL = {"matplotlib", "pandas", "polars", "pyarrow"}


def missing_package(error):
    """Return the optional package whose absence caused an error, or None."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError):
            package = (error.name or "").partition(".")[0]
            return package if package in OPTIONAL else None
        # doctest wraps the error of an example.
        wrapped = getattr(error, "exc_info", [None, None])[1]
        error = wrapped or error.__cause__
    return None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except Exception as error:
        if package := missing_package(error):
            pytest.skip(f"{package} is not installed")
        raise
