"""Detection of a search whose score does not depend on the sets or bounds it tunes."""

import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from .._utils.errors import warn
from .._utils.words import names_text

# These change the sets and the bounds, and leave the predictions as they are.
_UNSCORED = {
    "alpha",
    "combiner",
    "conformity_score",
    "method",
    "n_permutations",
    "of",
    "side",
}
# These change the split too, so accuracy sees only noise from them.
_UNSCORED |= {"calibration", "pool"}


def unscored_parameters(names: Iterable[str]) -> tuple[str, ...]:
    """Return those of an estimator's parameters that accuracy cannot choose."""
    return tuple(sorted({name.partition("__")[0] for name in names} & _UNSCORED))


def warn_if_scored_by_search(names: Iterable[str]) -> None:
    """Warn if the caller is a search that compares values of these parameters."""
    frame: Any = inspect.currentframe()
    is_called_by_search = False
    while frame := frame.f_back:
        if frame.f_globals.get("__name__", "").startswith("sklearn.model_selection"):
            is_called_by_search = True
            # The search itself is not on the stack of a worker process.
            if hasattr(search := frame.f_locals.get("self"), "param_grid"):
                names = [name for name in names if not _is_fixed(search, name)]
                break
    if is_called_by_search and names:
        _warn_about_blind_search(names)


def _is_fixed(search: Any, name: str) -> bool:
    """Tell whether a grid gives a parameter a single value, so that nothing is chosen."""
    grid = getattr(search, "param_grid", [])
    lists = [
        values
        for part in ([grid] if isinstance(grid, Mapping) else grid)
        for key, values in part.items()
        if name in key.split("__")
    ]
    return list(map(len, lists)) == [1]


def _warn_about_blind_search(names: Iterable[str]) -> None:
    warn(
        f"This search scores predictions, which do not depend on {names_text(names)}. Its "
        "choice among those values is arbitrary: on a tie it takes the first. Pass "
        "scoring=batch_scorers(batch_size) and refit=smallest_with_coverage(0.9), from "
        "skbatchcp.model_selection.",
        UserWarning,
    )


def warn_if_blind(search: Any, prefix: str) -> None:
    """Warn about a fitted search if `score` could not. `prefix` leads to our parameters.

    A named score does not call that method, and the warnings of workers are easily lost.
    """
    scoring = getattr(search, "scoring", None)
    has_workers = getattr(search, "n_jobs", None) not in (None, 1)
    if isinstance(scoring, str) or (scoring is None and has_workers):
        keys = [
            key for key in getattr(search, "best_params_", ()) if key.startswith(prefix)
        ]
        names = unscored_parameters(key.removeprefix(prefix) for key in keys)
        if varied := [name for name in names if not _is_fixed(search, name)]:
            _warn_about_blind_search(varied)
