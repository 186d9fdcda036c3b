"""The table of the methods of bounds, and the checks that read it."""

import math
from collections.abc import Iterable
from typing import Any

from .._checks import check_choice
from .._constants import LEAST_ROWS_TO_BET
from .._exceptions import SetTooLargeError
from .._traits import Combination
from .betting import betting_bounds
from .exact import exact_bounds
from .method import Method
from .rank import rank_bounds
from .shortcut import shortcut_bounds
from .targets import Targets

AUTO = "auto"
_ANY_CALIBRATION = {"class": math.inf, "full": math.inf}

SHORTCUT = Method(
    "shortcut",
    shortcut_bounds,
    _ANY_CALIBRATION,
    combiner="monotone",
    serves_sets=True,
    suits_small_batches=True,
)
EXACT = Method(
    "exact",
    exact_bounds,
    _ANY_CALIBRATION,
    combiner="any",
    takes_filters=True,
    serves_sets=True,
)
RANK = Method("rank", rank_bounds, {"class": math.inf}, serves_sets=True)
BETTING = Method(
    "betting",
    betting_bounds,
    {"class": 200},
    most_totals=200,
    cure="Use method='rank'.",
    least_rows=LEAST_ROWS_TO_BET,
    fallback="rank",
)

TABLE = {method.name: method for method in (SHORTCUT, EXACT, RANK, BETTING)}


def check_method(name: Any, combination: Combination, calibration: str) -> None:
    """Check all that can be checked without the classes."""
    if check_choice("method", name, [*TABLE, AUTO]) == AUTO:
        return
    method = TABLE[name]
    usable = [
        other
        for other in TABLE.values()
        if calibration in other.most_classes and can_combine(other, combination)
    ]
    if calibration not in method.most_classes:
        raise ValueError(
            f"method={name!r} needs calibration={next(iter(method.most_classes))!r}. With "
            f"calibration={calibration!r}, use method={_either(usable)}."
        )
    if not can_combine(method, combination):
        kind = "a batch score" if combination.is_batch_score else "not monotone"
        raise ValueError(
            f"method={name!r} needs a monotone combiner, and {combination.name} is {kind}. "
            f"Use method={_either(usable)}, or a combiner such as 'simes' or 'fisher'."
        )


def check_size(name: str, calibration: str, targets: Targets) -> None:
    method = TABLE.get(name)
    if method is None or method.takes(calibration, targets.n_classes, len(targets)):
        return
    limit = f"{method.most_classes[calibration]:g} classes"
    if math.isfinite(method.most_totals):
        limit += f" and {method.most_totals:g} totals"
    raise SetTooLargeError(
        f"method={name!r} takes at most {limit} with calibration={calibration!r}; got "
        f"{targets.n_classes:,} classes, and {len(targets):,} to bound. {method.cure}"
    )


def check_takes_known(name: str) -> None:
    if name in TABLE and not TABLE[name].takes_known:
        others = _either(method for method in TABLE.values() if method.takes_known)
        raise ValueError(
            f"method={name!r} does not take known. Use method={others}, or pass the labels "
            "of a random sample as audit."
        )


def can_combine(method: Method, combination: Combination) -> bool:
    return method.combiner != "monotone" or combination.is_monotone


def _either(methods: Iterable[Method]) -> str:
    return " or ".join(repr(method.name) for method in methods)
