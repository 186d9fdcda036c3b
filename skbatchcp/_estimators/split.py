"""Splitting rows into training and calibration."""

import math
from fractions import Fraction

import numpy as np

from .._utils.arrays import Array, members_of_groups
from .._utils.constants import Stream, generator


def split_rows(
    labels: Array, share: Fraction, by_class: bool, seed: int
) -> tuple[Array, Array]:
    """Return the training rows and the calibration rows, each in rising order.

    By class, every class keeps a row for training. Otherwise the split must not look at
    the labels, or the calibration rows would not be exchangeable with new items.
    """
    shuffled = generator(seed, Stream.SPLIT).permutation(len(labels))
    groups = [shuffled]
    if by_class:
        places = members_of_groups(labels[shuffled], labels.max() + 1)
        groups = [shuffled[group] for group in places]
    is_held_out = np.zeros(len(labels), dtype=bool)
    for rows in groups:
        is_held_out[rows[: _n_held_out(share, len(rows))]] = True
    if not is_held_out.any():
        raise ValueError(
            f"calibration_size={float(share):g} of {len(labels)} samples leaves no "
            "calibration rows (1 sample of each class is kept for training). Pass more "
            "rows, or raise calibration_size."
        )
    return np.flatnonzero(~is_held_out), np.flatnonzero(is_held_out)


def one_row_of_each(groups: list[Array], seed: int) -> Array:
    """Rows of a group depend on each other, so one of them stands for it."""
    places = generator(seed, Stream.GROUP_ROWS).integers([len(rows) for rows in groups])
    return np.array([rows[place] for rows, place in zip(groups, places, strict=True)])


def split_groups(groups: list[Array], share: Fraction, seed: int) -> tuple[Array, Array]:
    """Hold whole groups out, blind to labels and sizes. One row of each calibrates."""
    n_held_out = _n_held_out(share, len(groups))
    if not n_held_out:
        raise ValueError(
            f"calibration_size={float(share):g} of {len(groups)} groups leaves none to "
            "calibrate on. Pass more groups, or raise calibration_size."
        )
    order = generator(seed, Stream.SPLIT).permutation(len(groups))
    train = np.concatenate([groups[group] for group in order[n_held_out:]])
    return np.sort(train), np.sort(one_row_of_each(groups, seed)[order[:n_held_out]])


def held_out_codes(n_codes: int, share: Fraction, seed: int) -> Array:
    """Tell which whole codes calibrate. The split is blind to their labels and lengths."""
    if not (n_held_out := _n_held_out(share, n_codes)):
        raise ValueError(
            f"calibration_size={float(share):g} of {n_codes} codes leaves none to "
            "calibrate on (1 sample is kept for training). Pass more codes, or raise "
            "calibration_size."
        )
    return generator(seed, Stream.SPLIT).permutation(n_codes) < n_held_out


def _n_held_out(share: Fraction, n: int) -> int:
    return min(math.floor(share * n + Fraction(1, 2)), n - 1)
