"""Optional packages. A test that calls into a missing one is skipped."""

from importlib import import_module
from importlib.util import find_spec

import pytest


class Missing:
    """Stands in for a package, so that a test module can name its contents on import."""

    def __init__(self, package):
        self._package = package

    def __getattr__(self, name):
        if name.startswith("_"):  # pytest inspects the globals of a test module.
            raise AttributeError(name)
        return self

    def __call__(self, *args, **kwargs):
        pytest.skip(f"{self._package} is not installed", allow_module_level=True)


def optional(module):
    package = module.partition(".")[0]
    return import_module(module) if find_spec(package) else Missing(package)


pd = optional("pandas")
pl = optional("polars")
pa = optional("pyarrow")
plt = optional("matplotlib.pyplot")
