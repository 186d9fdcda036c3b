"""Warnings about a procedure that is unproven, or cannot be informative."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from .._calibration.calibration import Calibration
from .._counts.methods.method import Method
from .._inputs.labels import names_text
from .._search.procedure import Procedure
from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.exact import draws_needed, floor_times

# Up to about here, whole sets of the likelihood ratio are within reach.
_FEW_ITEMS = 30
_N_NAMED = 5


def warn_about_rows(
    procedure: Procedure, classes: Array, n_items: int = 1, uses_combiner: bool = True
) -> None:
    """Warn where no p-value can be small enough to rule a label out."""
    calibration, alpha = procedure.calibration, procedure.alpha
    # Simes and its kin compare the smallest p-value with about alpha / m.
    n_shares = n_items if procedure.is_ladder_test else 1
    needed = math.ceil(n_shares / alpha) - 1
    fewest = int(calibration.pool_sizes.min())
    batch = f" in a batch of {n_items}" if n_shares > 1 else ""
    goal = f"rule out a single label{batch} at alpha={float(alpha):g}"
    if fewest < needed:
        need = f"rows are needed, and there are {fewest}"
        cure = "Add calibration rows or raise alpha"
        if calibration.by_class:
            short = names_text(classes[calibration.counts < needed].tolist(), _N_NAMED)
            need = f"rows are needed in each class; these have as few as {fewest}: {short}"
        if 1 < n_shares <= _FEW_ITEMS and fewest >= 1 / alpha - 1:
            cure += ", or use combiner='lrt'"
        if calibration.by_class and len(calibration.labels) >= needed and uses_combiner:
            cure += (
                ". calibration='full' has enough rows, but is valid only if the items "
                "are drawn like the calibration rows, with no shift in class frequencies"
            )
        cause = f"Too little calibration data to {goal}: {needed} calibration {need}"
    elif (
        uses_combiner
        and procedure.is_ladder_test
        and (tied := _too_tied(calibration, alpha / n_shares))
    ):
        cause = (
            f"The model's probabilities tie too much to {goal}: too many calibration rows "
            f"share the worst score for {names_text(classes[tied].tolist(), _N_NAMED)}"
        )
        cure = "Use a model with smoother probabilities, such as a forest for a tree"
        if _aps_is_to_blame(calibration, alpha / n_shares):
            cause = (
                f"The scores of conformity_score='aps' tie too much to {goal}: an item's "
                "least probable label always gets the same worst score"
            )
            cure = "Use conformity_score='lac'"
        if n_items <= _FEW_ITEMS:
            cure += ", or combiner='lrt' (for bounds, on a small batch with method='exact')"
    else:
        return
    valid = "This costs no coverage" if procedure.caveat else "The guarantee holds"
    warn(f"{cause}. {valid}, but the answer may be uninformative. {cure}.")


def _too_tied(calibration: Calibration, level: Fraction) -> list[int]:
    n_tied = calibration.n_tied_at_worst
    if not n_tied.any():
        return []
    return np.flatnonzero(
        1 + n_tied > floor_times(calibration.denominators, level)
    ).tolist()


def _aps_is_to_blame(calibration: Calibration, level: Fraction) -> bool:
    rows = calibration.rows
    if rows.stored_scores is None or rows.is_users_score:
        return False
    return not _too_tied(
        replace(calibration, rows=replace(rows, stored_scores=None)), level
    )


def warn_about_fallback(method: Method, calibration: Calibration, classes: Array) -> None:
    short = names_text(classes[calibration.counts < method.least_rows].tolist(), _N_NAMED)
    warn(
        f"{method.name.capitalize()} needs {method.least_rows} calibration rows in each "
        f"class, and these have fewer: {short}. {method.fallback.capitalize()} bounds are "
        "returned instead, at the same alpha. Add rows."
    )


def warn_about_threshold(procedure: Procedure) -> None:
    name, alpha = procedure.combination.name, procedure.alpha
    if not procedure.is_proven:
        warn(
            f"No theorem covers {name} with threshold='alpha' under this calibration, "
            "so coverage is not guaranteed. Use threshold='auto' or 'permutation'."
        )
    if procedure.uses_permutations and not draws_needed(procedure.n_permutations, alpha):
        warn(
            f"n_permutations={procedure.n_permutations} is too few to reject anything "
            f"at alpha={float(alpha):g}, so every vector is accepted. At least "
            f"{math.ceil(1 / alpha) - 1} permutations are needed."
        )
