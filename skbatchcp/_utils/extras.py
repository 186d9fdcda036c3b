"""Late imports of optional packages."""

from importlib import import_module
from typing import Any


def import_extra(module: str, extra: str, feature: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {package}, which comes with the extra skbatchcp[{extra}]. "
            f"Install it with: pip install {package}"
        ) from error
