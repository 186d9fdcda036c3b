"""Splitting rows into training and calibration."""

import math
from fractions import Fraction

import numpy as np

from .._arrays import Array, members_of_groups
from .._frozen import Stream, generator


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
        nearest = math.floor(share * len(rows) + Fraction(1, 2))
        is_held_out[rows[: min(nearest, len(rows) - 1)]] = True
    if not is_held_out.any():
        raise ValueError(
            f"calibration_size={float(share):g} of {len(labels)} samples leaves no "
            "calibration rows (1 sample of each class is kept for training). Pass more "
            "rows, or raise calibration_size."
        )
    return np.flatnonzero(~is_held_out), np.flatnonzero(is_held_out)
