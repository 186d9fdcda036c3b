"""From a procedure and a batch to `CountBounds`, by the method asked for."""

from typing import Any

import numpy as np

from .._bounds.exact import exact_bounds
from .._bounds.rank import rank_bounds
from .._bounds.shortcut import shortcut_bounds
from .._core.arrays import Array
from .._core.budget import Budget, OverBudget
from .._core.checks import check_choice
from .._core.scores import ScoredRows
from .._exceptions import SetTooLargeError
from .._vector_tests.of_pvalues import CombinerTest
from .._vector_tests.procedure import Procedure, allows_shortcut
from ..combiners import BatchScore, Combiner
from .count_bounds import CountBounds
from .wording import Provenance

METHODS = ("shortcut", "exact", "rank")


def check_method(method: Any, combiner: Combiner | BatchScore, by_class: bool) -> None:
    check_choice("method", method, METHODS)
    if method == "rank" and not by_class:
        raise ValueError(
            "method='rank' needs calibration='class'. With calibration='full', use "
            "method='shortcut' or 'exact'."
        )
    if method == "shortcut" and not allows_shortcut(combiner):
        kind = "a batch score" if isinstance(combiner, BatchScore) else "not monotone"
        raise ValueError(
            f"method='shortcut' needs a monotone combiner, and {type(combiner).__name__} "
            f"is {kind}. Use method='exact' or 'rank', or a combiner such as 'simes' or "
            "'fisher'."
        )


def make_bounds(
    procedure: Procedure, batch: ScoredRows, classes: Array, method: str
) -> CountBounds:
    n_items, alpha = len(batch), float(procedure.alpha)
    test = None if method == "rank" else procedure.test(batch)
    try:
        if test is None:
            ends = rank_bounds(procedure.calibration, batch, alpha)
        elif method == "exact":
            ends = exact_bounds(test, Budget.full())
        else:
            assert isinstance(test, CombinerTest)
            ends = shortcut_bounds(test)
    except OverBudget:
        raise SetTooLargeError(_refusal(method, n_items)) from None
    if ends is not None and not ends[0].sum() <= n_items <= ends[1].sum():
        ends = None
    is_empty = ends is None
    if ends is None:
        guess = batch.proba.argmax(axis=1) if test is None else test.best
        counts = np.bincount(guess, minlength=len(classes))
        ends = counts, counts.copy()
    provenance = Provenance.of(procedure, uses_combiner=test is not None)
    lower, upper = ends
    return CountBounds(
        classes.copy(), lower, upper, alpha, method, n_items, is_empty, provenance
    )


def _refusal(method: str, n_items: int) -> str:
    if method == "exact":
        return (
            f"Exact bounds visit the whole set, and for these {n_items:,} items that is "
            "past the work limit of a few seconds. Use method='shortcut' with a monotone "
            "combiner such as 'simes', or method='rank'."
        )
    return (
        f"Permutation thresholds for {n_items:,} items are past the limit of about 3e9 "
        "for classes times items times n_permutations. Use method='rank', "
        "combiner='simes' or fewer permutations."
    )
