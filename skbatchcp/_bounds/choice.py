"""Checking a method of count bounds, and choosing one from the options and sizes alone."""

from typing import Any

from .._checks import check_choice
from .._constants import LEAST_ROWS_TO_BET
from .._exceptions import SetTooLargeError
from .._procedure import Procedure
from .._traits import Combination
from .targets import Targets

METHODS = ("shortcut", "exact", "rank", "betting", "auto")
#: These test the counts directly, and use no combiner.
DIRECT_METHODS = ("rank", "betting")
MAX_TO_BET_ON = 200


def check_method(method: Any, combination: Combination, by_class: bool) -> None:
    check_choice("method", method, METHODS)
    if method in DIRECT_METHODS and not by_class:
        raise ValueError(
            f"method={method!r} needs calibration='class'. With calibration='full', use "
            "method='shortcut' or 'exact'."
        )
    if method == "shortcut" and not combination.is_monotone:
        kind = "a batch score" if combination.is_batch_score else "not monotone"
        raise ValueError(
            f"method='shortcut' needs a monotone combiner, and {combination.name} "
            f"is {kind}. Use method='exact' or 'rank', or a combiner such as 'simes' or "
            "'fisher'."
        )


def check_size(method: str, targets: Targets) -> None:
    if (
        method == "betting"
        and (size := max(targets.n_classes, len(targets))) > MAX_TO_BET_ON
    ):
        raise SetTooLargeError(
            f"method='betting' takes at most {MAX_TO_BET_ON} classes and as many totals; "
            f"got {size:,}. Use method='rank'."
        )


def method_to_use(method: str, procedure: Procedure, targets: Targets, n_items: int) -> str:
    """Looking at scores, results or known labels here would void the guarantee."""
    if method == "auto":
        method = _automatic(procedure, targets, n_items)
    if method == "betting" and procedure.calibration.counts.min() < LEAST_ROWS_TO_BET:
        return "rank"
    return method


def _automatic(procedure: Procedure, targets: Targets, n_items: int) -> str:
    """The rule that the manual states, from `examples/benchmarks/auto_grid.py`.

    Like the constants in `_constants.py`, its numbers define answers and must not change.
    """
    calibration, n_classes = procedure.calibration, targets.n_classes
    n_rows = int(calibration.counts.min())
    is_small = n_items <= 5 or n_items <= min(14, n_rows / 4)
    if is_small or not calibration.by_class:
        if procedure.combination.is_monotone:
            return "shortcut"
        if not calibration.by_class or n_classes**n_items <= 100_000:
            return "exact"
    if max(n_classes, len(targets)) > MAX_TO_BET_ON:
        return "rank"
    rows_needed = 100 if targets.side == "both" else max(100, 10 * n_classes)
    is_large = n_rows >= rows_needed and n_items >= (30 if n_classes < 10 else 100)
    return "betting" if is_large or targets.has_wide_totals else "rank"
