"""Running a method of count bounds."""

import numpy as np

from .._arrays import Array
from .._exceptions import SetTooLargeError
from .._procedure import Procedure
from .._pvalues.scores import ScoredRows
from .._resources.budget import Budget, OverBudget
from .._vector_tests.filtered import Restriction
from .._vector_tests.of_pvalues import CombinerTest
from .betting import betting_bounds
from .choice import DIRECT_METHODS
from .exact import exact_bounds
from .rank import rank_box
from .shortcut import shortcut_bounds
from .targets import Ends, Targets


def bound_counts(
    procedure: Procedure,
    batch: ScoredRows,
    method: str,
    targets: Targets,
    restriction: Restriction,
) -> tuple[Ends, bool]:
    """Return lower and upper bounds, and whether they are the guess of an empty result."""
    n_items, mask = len(batch), restriction.mask
    test = None if method in DIRECT_METHODS else procedure.test(batch, restriction)
    try:
        if mask is not None and not mask.any(axis=1).all():
            ends = None
        elif test is None:
            ends = _direct_bounds(procedure, batch, method, targets, mask)
        elif method == "exact":
            ends = exact_bounds(test, targets, Budget.full())
        else:
            assert isinstance(test.unfiltered, CombinerTest)
            ends = shortcut_bounds(test.unfiltered, targets)
    except OverBudget:
        raise SetTooLargeError(_refusal(procedure, method, n_items)) from None
    if ends is None or (
        targets.members is None and not ends[0].sum() <= n_items <= ends[1].sum()
    ):
        guess = _likeliest_labels(batch, mask) if test is None else test.best
        totals = targets.totals(np.bincount(guess, minlength=targets.n_classes))
        return (totals.astype(np.int64), totals.astype(np.int64)), True
    lower, upper = ends
    if targets.side != "both":
        least, most = targets.trivial(mask, n_items)
        lower, upper = (least, upper) if targets.side == "upper" else (lower, most)
    return (lower.astype(np.int64), upper.astype(np.int64)), False


def _direct_bounds(
    procedure: Procedure,
    batch: ScoredRows,
    method: str,
    targets: Targets,
    mask: Array | None,
) -> Ends | None:
    calibration, alpha = procedure.calibration, float(procedure.alpha)
    if method == "betting":
        return betting_bounds(calibration, batch, alpha, targets, mask)
    tested = targets if targets.is_chosen_before else Targets(targets.n_classes)
    box = rank_box(calibration, batch, alpha, tested, mask)
    return box and targets.added_up(box, len(batch))


def _likeliest_labels(batch: ScoredRows, mask: Array | None) -> Array:
    return (batch.proba if mask is None else np.where(mask, batch.proba, -1)).argmax(axis=1)


def _refusal(procedure: Procedure, method: str, n_items: int) -> str:
    cures = ["method='rank'"] * procedure.calibration.by_class
    if method == "exact":
        if procedure.combination.is_monotone and not procedure.uses_permutations:
            cures.append("method='shortcut'")
        else:
            cures.append("method='shortcut' after a change to combiner='simes'")
        return (
            f"Exact bounds visit the whole set, and for these {n_items:,} items that is "
            f"past the work limit of a few seconds. Use {', or '.join(cures)}."
        )
    return (
        f"Permutation thresholds for {n_items:,} items are past the limit of about 3e9 "
        "for classes times items times n_permutations. Use "
        f"{', '.join([*cures, 'combiner=' + repr('simes')])} or fewer permutations."
    )
