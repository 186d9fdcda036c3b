"""Splitting rows into training and calibration: once, or in the folds of `cv`."""

import math
import warnings
from collections.abc import Iterable
from fractions import Fraction
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
from sklearn.model_selection import PredefinedSplit

from .._inputs.labels import materialised
from .._inputs.rows import take_rows
from .._utils.arguments import check_count
from .._utils.arrays import Array, members_of_groups
from .._utils.constants import Stream, generator


def split_rows(
    labels: Array, share: Fraction, is_stratified: bool, seed: int
) -> tuple[Array, Array]:
    """Return the training rows and the calibration rows, each in ascending order.

    `labels` has shape (n,), with column indices, and `share` is the fraction to hold out.
    In a stratified split, every class keeps a row for training. Otherwise the split must
    not depend on the labels, or the calibration rows would not be exchangeable with new
    items.
    """
    shuffled = generator(seed, Stream.SPLIT).permutation(len(labels))
    groups = [shuffled]
    if is_stratified:
        places = members_of_groups(labels[shuffled], labels.max() + 1)
        groups = [shuffled[group] for group in places]
    is_held_out = np.zeros(len(labels), dtype=bool)
    for rows in groups:
        is_held_out[rows[: _n_held_out(share, len(rows))]] = True
    _check_held_out(is_held_out.sum(), share, len(labels), "samples")
    return np.flatnonzero(~is_held_out), np.flatnonzero(is_held_out)


def one_row_of_each(groups: list[Array], seed: int) -> Array:
    """Choose one random row number from each group, in shape (n_groups,)."""
    places = generator(seed, Stream.GROUP_ROWS).integers([len(rows) for rows in groups])
    return np.array([rows[place] for rows, place in zip(groups, places, strict=True)])


def split_groups(groups: list[Array], share: Fraction, seed: int) -> tuple[Array, Array]:
    """Return the training rows, and one calibration row from each held-out group.

    The split does not depend on the labels or on the sizes of the groups.
    """
    n_held_out = _n_held_out(share, len(groups))
    _check_held_out(n_held_out, share, len(groups), "groups")
    order = generator(seed, Stream.SPLIT).permutation(len(groups))
    train = np.concatenate([groups[group] for group in order[n_held_out:]])
    return np.sort(train), np.sort(one_row_of_each(groups, seed)[order[:n_held_out]])


def held_out_codes(n_codes: int, share: Fraction, seed: int) -> Array:
    """Return an (n_codes,) mask of the calibration codes, chosen at random."""
    n_held_out = _n_held_out(share, n_codes)
    _check_held_out(n_held_out, share, n_codes, "codes")
    return generator(seed, Stream.SPLIT).permutation(n_codes) < n_held_out


def _check_held_out(n_held_out: int, share: Fraction, n: int, units: str) -> None:
    if not n_held_out:
        raise ValueError(
            f"calibration_size={float(share):g} of {n} {units} leaves no calibration rows "
            f"(training keeps at least 1 sample). Pass more {units}, or raise "
            "calibration_size."
        )


def _n_held_out(share: Fraction, n: int) -> int:
    return min(math.floor(share * n + Fraction(1, 2)), n - 1)


Folds: TypeAlias = list[tuple[Array, Array]]


def check_cv(cv: Any) -> None:
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        check_count("cv, unless it is None or a splitter,", cv, 2)


def make_folds(
    cv: Any, X: Any, y: Array, groups: list[Array] | None, is_stratified: bool, seed: int
) -> Folds:
    """Return the training and the held-out rows of each fold, both in rising order."""
    group_of = np.arange(len(y))
    for group, rows in enumerate(groups or []):
        group_of[rows] = group
    if isinstance(cv, Integral):
        strata = y if is_stratified and groups is None else np.zeros(group_of.max() + 1)
        return _of_rows(_dealt(int(cv), strata, seed), group_of)
    if not hasattr(cv, "split"):
        folds = _checked(materialised(cv, "cv"), len(y))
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
    """Return shuffled folds that share out each value of the (n,) `strata` evenly."""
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
    """Return a splitter's pairs of training and test rows.

    `y` and `groups` have shape (n,).
    """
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
    """Return the folds as row numbers, if they hold every row out exactly once."""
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
    """Convert folds of groups to folds of rows. `group_of` has shape (n,)."""
    return [
        (np.flatnonzero(np.isin(group_of, train)), np.flatnonzero(np.isin(group_of, test)))
        for train, test in folds
    ]
