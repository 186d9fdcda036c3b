"""The folds of `cv`, in which every row is held out once and groups stay whole."""

import warnings
from collections.abc import Iterable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from sklearn.model_selection import PredefinedSplit

from .._inputs.labels import listed
from .._inputs.rows import take_rows
from .._utils.arrays import Array
from .._utils.checks import check_count
from .._utils.constants import Stream, generator

Folds: TypeAlias = list[tuple[Array, Array]]


def check_cv(cv: Any) -> None:
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        check_count("cv, unless it is None or a splitter,", cv, 2)


def make_folds(
    cv: Any, X: Any, y: Array, groups: list[Array] | None, by_class: bool, seed: int
) -> Folds:
    """Return the training and the held-out rows of each fold, both in rising order."""
    group_of = np.arange(len(y))
    for group, rows in enumerate(groups or []):
        group_of[rows] = group
    if isinstance(cv, Integral):
        strata = y if by_class and groups is None else np.zeros(group_of.max() + 1)
        return _of_rows(_dealt(int(cv), strata, seed), group_of)
    if not hasattr(cv, "split"):
        folds = _checked(listed(cv, "cv"), len(y))
    else:
        folds = _checked(_split(cv, X, y, None if groups is None else group_of), len(y))
    if groups is None or not any(np.isin(group_of[a], group_of[b]).any() for a, b in folds):
        return folds
    if not hasattr(cv, "split") or isinstance(cv, PredefinedSplit):
        raise ValueError(
            "The folds of cv divide some of the calibration_groups. Keep each group in "
            "one fold, or pass an integer as cv."
        )
    # A splitter that ignores groups is given one row of each.
    firsts = np.array([rows[0] for rows in groups])
    of_groups = _split(cv, take_rows(X, firsts), y[firsts], group_of[firsts])
    return _of_rows(_checked(of_groups, len(groups)), group_of)


def _dealt(n_folds: int, strata: Array, seed: int) -> Folds:
    """Shuffle, as tables often come sorted, and deal each stratum out evenly."""
    if len(strata) < n_folds:
        raise ValueError(
            f"cv={n_folds} needs as many samples, or groups; got {len(strata)} samples or "
            "groups. Use fewer folds or more data."
        )
    order = generator(seed, Stream.FOLDS).permutation(len(strata))
    fold_of = np.empty(len(strata), dtype=np.int64)
    fold_of[order[np.argsort(strata[order], kind="stable")]] = (
        np.arange(len(strata)) % n_folds
    )
    return [
        (np.flatnonzero(fold_of != k), np.flatnonzero(fold_of == k)) for k in range(n_folds)
    ]


def _split(splitter: Any, X: Any, y: Array, groups: Array | None) -> list[Any]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The groups parameter is ignored")
            return list(splitter.split(X, y, groups))
    except ValueError as error:
        if groups is None and "groups" in str(error):
            raise ValueError(
                f"{type(splitter).__name__} needs groups. Pass them to fit as "
                "calibration_groups=."
            ) from error
        raise


def _checked(pairs: Iterable[Any], n_rows: int) -> Folds:
    rows = np.arange(n_rows)
    folds = [(np.unique(rows[train]), np.sort(rows[test])) for train, test in pairs]
    held_out = np.sort(np.concatenate([rows[:0], *(test for _, test in folds)]))
    if not np.array_equal(held_out, rows) or any(np.isin(*fold).any() for fold in folds):
        raise ValueError(
            "cv must hold every row out exactly once, and not train on it in that fold. "
            "Use an integer, or a splitter such as StratifiedKFold."
        )
    return folds


def _of_rows(folds: Folds, group_of: Array) -> Folds:
    return [
        (np.flatnonzero(np.isin(group_of, train)), np.flatnonzero(np.isin(group_of, test)))
        for train, test in folds
    ]
