"""Choosing and running a method of count bounds."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._checks import check_choice
from .._exceptions import SetTooLargeError
from .._procedure import Procedure
from .._pvalues.scores import ScoredRows
from .._resources.budget import Budget, OverBudget
from .._traits import Combination
from .._vector_tests.of_pvalues import CombinerTest
from .exact import exact_bounds
from .rank import rank_bounds
from .shortcut import shortcut_bounds

METHODS = ("shortcut", "exact", "rank")


def check_method(method: Any, combination: Combination, by_class: bool) -> None:
    check_choice("method", method, METHODS)
    if method == "rank" and not by_class:
        raise ValueError(
            "method='rank' needs calibration='class'. With calibration='full', use "
            "method='shortcut' or 'exact'."
        )
    if method == "shortcut" and not combination.is_monotone:
        kind = "a batch score" if combination.is_batch_score else "not monotone"
        raise ValueError(
            f"method='shortcut' needs a monotone combiner, and {combination.name} "
            f"is {kind}. Use method='exact' or 'rank', or a combiner such as 'simes' or "
            "'fisher'."
        )


def bound_counts(
    procedure: Procedure, batch: ScoredRows, method: str
) -> tuple[Array, Array, bool]:
    """Return lower and upper bounds, and whether they are the guess of an empty result."""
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
    if ends is not None:
        return ends[0].astype(np.int64), ends[1].astype(np.int64), False
    guess = batch.proba.argmax(axis=1) if test is None else test.best
    counts = np.bincount(guess, minlength=batch.proba.shape[1]).astype(np.int64)
    return counts, counts.copy(), True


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
