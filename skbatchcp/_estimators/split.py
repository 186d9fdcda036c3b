"""Splitting rows into training and calibration: once, or in the folds of `cv`."""

import math
import warnings
from collections.abc import Iterable
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from sklearn.model_selection import PredefinedSplit, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from .._inputs.labels import materialised
from .._utils.arguments import check_count
from .._utils.arrays import Array, members_of_groups
from .._utils.constants import Stream, generator


def held_out(strata: Array, share: Fraction, seed: int, units: str = "samples") -> Array:
    """Return an (n,) mask of a random `share` of the units with each value of `strata`.

    Every stratum keeps a unit for training. Unless each class is calibrated alone, there
    must be one stratum, or the calibration rows would not be exchangeable with new items.
    """
    shuffled = generator(seed, Stream.SPLIT).permutation(len(strata))
    is_held_out = np.zeros(len(strata), dtype=bool)
    for places in members_of_groups(strata[shuffled], strata.max() + 1):
        size = min(math.floor(share * len(places) + Fraction(1, 2)), len(places) - 1)
        is_held_out[shuffled[places[:size]]] = True
    if not is_held_out.any():
        raise ValueError(
            f"calibration_size={float(share):g} of {len(strata)} {units} leaves no "
            f"calibration rows (training keeps at least 1 sample). Pass more {units}, or "
            "raise calibration_size."
        )
    return is_held_out


def held_out_groups(groups: Array, share: Fraction, seed: int) -> Array:
    """Return a mask of the held-out groups, chosen without regard to labels or sizes."""
    return held_out(np.zeros(groups.max() + 1, dtype=int), share, seed, "groups")


def held_out_codes(n_codes: int, share: Fraction, seed: int) -> Array:
    """Return an (n_codes,) mask of the calibration codes, chosen at random."""
    size = held_out(np.zeros(n_codes, dtype=int), share, seed, "codes").sum()
    return generator(seed, Stream.SPLIT).permutation(n_codes) < size


def one_row_of_each(groups: Array, seed: int) -> Array:
    """Return a mask with one random row of each of the (n,) numbered groups."""
    sizes = np.bincount(groups)
    places = sizes.cumsum() - sizes + generator(seed, Stream.GROUP_ROWS).integers(sizes)
    return np.isin(np.arange(len(groups)), groups.argsort(kind="stable")[places])


Folds: TypeAlias = list[tuple[Array, Array]]


def make_folds(
    cv: Any, X: Any, y: Array, groups: Array | None, strata: Array, seed: int
) -> Folds:
    """Return the training and the held-out rows of each fold, which keep groups whole."""
    units = np.arange(len(y)) if groups is None else groups
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        # Unlike StratifiedKFold, dealing the rows out takes classes of any size.
        strata = strata if groups is None else np.zeros(units.max() + 1)
        n_folds = check_count("cv, unless it is None or a splitter,", cv, 2)
        if len(strata) < n_folds:
            raise ValueError(
                f"cv={n_folds} needs as many samples, or groups; got {len(strata)} samples "
                "or groups. Use fewer folds or more data."
            )
        order = generator(seed, Stream.FOLDS).permutation(len(strata))
        dealt = order[strata[order].argsort(kind="stable")].argsort() % n_folds
        cv = PredefinedSplit(dealt[units])
    splitter, rows = check_cv(materialised(cv, "cv")), np.arange(len(y))
    if groups is None and get_routing_for_object(splitter).consumes("split", ["groups"]):
        raise ValueError(
            f"{type(cv).__name__} needs groups. Pass calibration_groups= to fit."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The groups parameter is ignored")
        folds = [(rows[train], rows[test]) for train, test in splitter.split(X, y, groups)]
    tested = np.sort(np.concatenate([rows[:0], *(test for _, test in folds)]))
    if not np.array_equal(tested, rows) or any(np.isin(*fold).any() for fold in folds):
        raise ValueError(
            "cv must hold every row out exactly once, and not train on it in that fold. "
            "Use an integer, or a splitter such as StratifiedKFold."
        )
    if any(np.isin(units[train], units[test]).any() for train, test in folds):
        if isinstance(cv, PredefinedSplit) or not hasattr(cv, "split"):
            raise ValueError(
                "The folds of cv divide some of the calibration_groups. Keep each group in "
                "one fold, or pass an integer as cv."
            )
        # The splitter ignores groups, so deal them into as many folds.
        return make_folds(min(len(folds), units.max() + 1), X, y, groups, strata, seed)
    return folds
