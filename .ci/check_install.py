"""Try an install that has no extras, from a folder outside the checkout."""

import runpy
from importlib.resources import files

import skbatchcp.interop

assert "site-packages" in skbatchcp.__file__
assert files("skbatchcp").joinpath("py.typed").is_file()
one_set = runpy.run_path("zip_code.py")["one_set"]
for call, extra in ((one_set.plot, "plot"), (one_set.to_frame, "pandas")):
    try:
        call()
    except ImportError as error:
        assert f"skbatchcp[{extra}]" in str(error)
    else:
        raise AssertionError(f"The extra {extra} is installed.")
