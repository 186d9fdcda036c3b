"""From the name that a user gave to the method that runs, and the rules of "auto".

The rules look at options and sizes. Looking at scores, results or known labels would void
the guarantee. Like the constants in `_constants.py`, their numbers define answers.
"""

from typing import Any

from ..._search.procedure import Procedure
from ..._search.questions import quick_size
from ..._utils.checks import check_choice
from ..._vector_tests.base import VectorTest
from ..targets import Targets
from .method import Method
from .table import AUTO, BETTING, EXACT, RANK, SHORTCUT, TABLE, can_combine, check_method


def method_for_batch(
    name: str, procedure: Procedure, targets: Targets, n_items: int
) -> Method:
    method = _automatic(procedure, targets, n_items) if name == AUTO else TABLE[name]
    has_rows = procedure.calibration.counts.min() >= method.least_rows
    return method if has_rows else TABLE[method.fallback]


def method_for_set(name: Any, test: VectorTest) -> Method:
    """Here "auto" keeps to the set. Both of its choices contain the counts of every member,
    so it may look at how much work the set is."""
    offered = [method.name for method in TABLE.values() if method.serves_sets]
    more = ". Other bounds come from BoundsEstimator and the function count_bounds"
    if check_choice("method", name, [AUTO, *offered], more) != AUTO:
        check_method(name, test.combination, test.calibration.kind)
        return TABLE[name]
    if not can_combine(SHORTCUT, test.combination):
        return EXACT
    would_ignore_filters = test is not test.unfiltered and not SHORTCUT.takes_filters
    return EXACT if would_ignore_filters and quick_size(test) is not None else SHORTCUT


def _automatic(procedure: Procedure, targets: Targets, n_items: int) -> Method:
    """The rule that the manual states, from `examples/benchmarks/auto_grid.py`."""
    calibration = procedure.calibration
    n_classes = targets.n_classes
    n_rows = int(calibration.counts.min())
    is_small = n_items <= 5 or n_items <= min(14, n_rows / 4)
    can_rank = RANK.takes(calibration.kind, n_classes)
    if is_small or not can_rank:
        if can_combine(SHORTCUT, procedure.combination):
            return SHORTCUT
        if not can_rank or n_classes**n_items <= 100_000:
            return EXACT
    if not BETTING.takes(calibration.kind, n_classes, len(targets)):
        return RANK
    rows_needed = 100 if targets.side == "both" else max(100, 10 * n_classes)
    is_large = n_rows >= rows_needed and n_items >= (30 if n_classes < 10 else 100)
    return BETTING if is_large or targets.has_wide_totals else RANK
