"""The table of the methods of bounds, the checks that use it, and the rule of "auto".

The rule depends only on options and sizes. Using scores, results or known labels would void
the guarantee.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..._search.queries import exact_size
from ..._utils.arguments import check_choice
from ..._utils.constants import LEAST_ROWS_TO_BET
from ..._utils.errors import SetTooLargeError
from ..._utils.work import QUICK
from ..._vector_tests.base import VectorTest
from ..._vector_tests.procedure import Procedure
from ..._vector_tests.statistic import Statistic
from ..targets import Targets
from .betting.shaving import betting_bounds
from .confusion import confusion_bounds
from .exact import exact_bounds, item_set_bounds
from .method import Method
from .rank import rank_bounds
from .shortcut import shortcut_bounds

AUTO = "auto"
# Up to these sizes, the bounds of a set come from its members.
_MOST_EXACT_ITEMS, _MOST_EXACT_VECTORS = 20, 150**12
_LONGEST_EXACT_LIST = 100_000
_ANY_CALIBRATION = dict.fromkeys(("class", "pooled", "full"), math.inf)

SHORTCUT = Method(
    "shortcut",
    shortcut_bounds,
    _ANY_CALIBRATION,
    combiner="monotone",
    serves_sets=True,
)
EXACT = Method(
    "exact",
    exact_bounds,
    _ANY_CALIBRATION,
    combiner="any",
    serves_sets=True,
)
#: It stands in for the exact bounds of a set at the work limit.
ITEM_SETS = replace(EXACT, name="item sets", bound=item_set_bounds)
RANK = Method("rank", rank_bounds, {"class": math.inf}, serves_sets=True)
BETTING = Method(
    "betting",
    betting_bounds,
    {"class": 200},
    most_totals=200,
    hint="Use method='rank'.",
    least_rows=LEAST_ROWS_TO_BET,
    fallback="rank",
)
CONFUSION = Method(
    "confusion",
    confusion_bounds,
    {"class": 2, "full": 1000},
    most_totals=1000,
    hint=(
        "Under label shift it needs two classes, so use method='auto' or audit_bounds. "
        "With calibration='full' it takes more, but then class frequencies must not shift."
    ),
    takes_known=False,
)

METHODS = {m.name: m for m in (SHORTCUT, EXACT, RANK, BETTING, CONFUSION)}


def check_method(name: Any, statistic: Statistic, calibration: str) -> None:
    """Check all that can be checked without the classes."""
    more = ". For an audit, see audit_bounds"
    if check_choice("method", name, [*METHODS, AUTO], more) == AUTO:
        return
    method = METHODS[name]
    usable = [
        other
        for other in METHODS.values()
        if calibration in other.most_classes and can_combine(other, statistic)
    ]
    if calibration == "pooled" and calibration not in method.most_classes:
        raise ValueError(
            f"method={name!r} needs each class to be calibrated on its own rows, and here "
            f"some classes are pooled. Use method={_either(usable)}, or fit with pool=None."
        )
    if calibration not in method.most_classes:
        raise ValueError(
            f"method={name!r} needs calibration={next(iter(method.most_classes))!r}. With "
            f"calibration={calibration!r}, use method={_either(usable)}."
        )
    if not can_combine(method, statistic):
        kind = "a batch score" if statistic.is_batch_score else "not monotone"
        raise ValueError(
            f"method={name!r} needs a monotone combiner, and {statistic.name} is {kind}. "
            f"Use method={_either(usable)}, or a combiner such as 'simes' or 'fisher'."
        )


def check_size(name: str, calibration: str, targets: Targets) -> None:
    """Raise an error if there are more classes or totals than the method accepts."""
    method = METHODS.get(name)
    if method is None or method.takes(calibration, targets.n_classes, len(targets)):
        return
    limit = f"{method.most_classes[calibration]:g} classes with calibration={calibration!r}"
    found = targets.n_classes
    if method.takes(calibration, targets.n_classes):
        limit = f"{method.most_totals:g} totals"
        found = len(targets)
    raise SetTooLargeError(
        f"method={name!r} takes at most {limit}; got {found:,}. {method.hint}"
    )


def known_refused(subject: str) -> ValueError:
    """Return the error for `known` beside a method that cannot use it."""
    others = _either(method for method in METHODS.values() if method.takes_known)
    return ValueError(
        f"{subject} does not take known. Bound from the labels of a random sample alone, "
        f"as audit_bounds does, or pass any labels as known, with method={others}."
    )


def can_combine(method: Method, statistic: Statistic) -> bool:
    return method.combiner != "monotone" or statistic.is_monotone


def _either(methods: Iterable[Method]) -> str:
    return " or ".join(repr(method.name) for method in methods)


def method_for_batch(
    name: str, procedure: Procedure, targets: Targets, n_items: int
) -> Method:
    method = _automatic(procedure, targets, n_items) if name == AUTO else METHODS[name]
    has_rows = procedure.calibration.counts.min() >= method.least_rows
    return method if has_rows else METHODS[method.fallback]


def method_for_set(name: Any, test: VectorTest) -> Method | None:
    """Return the method for the bounds of a set, or None if they need another test.

    The shortcut and the exact bounds both contain the counts of every member, so the choice
    between them may depend on the set. Any other choice may depend only on sizes.
    """
    offered = [method.name for method in METHODS.values() if method.serves_sets]
    more = ". Other bounds come from BoundsEstimator and the function count_bounds"
    if check_choice("method", name, [AUTO, *offered], more) != AUTO:
        check_method(name, test.statistic, test.calibration.kind)
        return METHODS[name]
    if can_combine(SHORTCUT, test.statistic):
        is_exact = test.restriction.has_filters and exact_size(test, QUICK) is not None
        return EXACT if is_exact else SHORTCUT
    is_listed = any(len(codes) <= _LONGEST_EXACT_LIST for codes in test.restriction.lists)
    is_short = (
        test.n_items <= _MOST_EXACT_ITEMS
        and test.n_classes**test.n_items <= _MOST_EXACT_VECTORS
    )
    return EXACT if is_short or is_listed else None


def _automatic(procedure: Procedure, targets: Targets, n_items: int) -> Method:
    """Choose a method, by a rule tuned with `examples/benchmarks/auto_grid.py`."""
    calibration, n_classes = procedure.calibration, targets.n_classes
    n_rows = int(calibration.counts.min())
    # A total over many classes costs rank and betting bounds more than it does the
    # shortcut.
    longest = max(14, 3 * math.sqrt(n_classes) * targets.has_wide_totals)
    is_small = n_items <= max(5, min(longest, n_rows / 4))
    can_rank = RANK.takes(calibration.kind, n_classes)
    if is_small or not can_rank or not procedure.is_automatic:
        if can_combine(SHORTCUT, procedure.statistic):
            return SHORTCUT
        if not can_rank or (is_small and n_classes**n_items <= 100_000):
            return EXACT
    is_fixed = targets.is_chosen_before or targets.members is None
    if not is_fixed or not BETTING.takes(calibration.kind, n_classes, len(targets)):
        return RANK
    if targets.side != "both":
        is_large = n_rows >= max(50, 10 * n_classes) and n_items >= 15
    elif len(targets) == 1 and n_classes > 2:
        is_large = n_rows > 20 and n_items >= 15
    else:
        is_large = n_rows >= 50 and n_items >= (15 if n_classes < 10 else 100)
    return BETTING if is_large or targets.has_wide_totals else RANK
