"""Splitting a batch in two, by whether the model puts an item inside a set of classes.

Any split is valid that is made from the model's output alone. A good one puts the items
that truly are inside on one side, so that a sample of each side varies little.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._utils.arrays import Array

_N_BINS = 256
# Models often give round values such as 0.5, up to their last bits. No bin ends at one.
_BIN_OFFSET = (3 - 5**0.5) / 2


@dataclass
class Predictions:
    """What a model says of each item: its probabilities, or just its likeliest class."""

    n_classes: int
    #: Shape `(m, K)`, or `(m,)` with a column for each item.
    values: Array
    #: The items of which the model says nothing, if there are any.
    is_missing: Array | None = None

    @classmethod
    def of(cls, n_classes: int, values: Array) -> "Predictions":
        """Fill in NaN, or the column -1. Any rule that reads the output alone is valid."""
        if values.min() >= 0:
            return cls(n_classes, values)
        if values.ndim == 2:
            is_missing: Any = np.isnan(values)
            return cls(n_classes, np.where(is_missing, 0, values), is_missing.all(axis=1))
        commonest = np.bincount(values[values >= 0], minlength=1).argmax()
        return cls(n_classes, np.where(values < 0, commonest, values), values < 0)

    def take(self, rows: Array) -> "Predictions":
        is_missing = None if self.is_missing is None else self.is_missing[rows]
        return Predictions(self.n_classes, self.values[rows], is_missing)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def has_proba(self) -> bool:
        return self.values.ndim == 2

    @cached_property
    def labels(self) -> Array:
        return self.values.argmax(axis=1) if self.has_proba else self.values

    def split(self, inside: Array) -> Array:
        """Tell which items lean to the classes `inside`. The rest gets the mirror image."""
        if not self.has_proba:
            return inside[self.values]
        if 2 * inside.sum() > len(inside) or (
            2 * inside.sum() == len(inside) and inside[0]
        ):
            return ~self.split(~inside)
        return _higher_group(self._share_of_squares(inside))

    def _share_of_squares(self, inside: Array) -> Array:
        """Squaring lets an item's best class stand out, even from many unlikely ones."""
        if inside.sum() == 1:
            squares = np.square(self.values[:, inside.argmax()], dtype=float)
        else:
            squares = np.einsum("ik,ik,k->i", self.values, self.values, inside * 1.0)
        return squares / self._sums_of_squares

    @cached_property
    def _sums_of_squares(self) -> Array:
        # Unlike squaring and then summing, einsum makes no second copy of the batch.
        sums = np.einsum("ik,ik->i", self.values, self.values, dtype=float)
        return np.where(sums > 0, sums, 1)


def _higher_group(scores: Array) -> Array:
    """Cut scores from 0 to 1 where the two groups' own variance is least (Otsu, 1979)."""
    bins = (scores * _N_BINS + _BIN_OFFSET).astype(np.int64)
    counts = np.bincount(bins, minlength=2).astype(float)
    n_low = counts.cumsum()[:-1]
    sums = (counts * np.arange(len(counts))).cumsum()
    n_high = len(scores) - n_low
    gaps = sums[:-1] * len(scores) - sums[-1] * n_low
    between = gaps**2 / np.maximum(n_low * n_high, 1)
    if not between.any():
        return scores > 0.5 + _BIN_OFFSET / _N_BINS
    return bins > between.argmax()


@dataclass(frozen=True)
class Stratum:
    """Of `size` items, `n_audited` were audited, and `n_found` of those are in the set."""

    size: int
    n_audited: int
    n_found: int

    @property
    def estimate(self) -> float:
        """The number of its items in the set, or 0 without a sample."""
        return self.size * self.n_found / max(self.n_audited, 1)


def strata_of(is_high: Array, items: Array, is_found: Array) -> tuple[Stratum, Stratum]:
    """Tally a split, given the audited items and which of them are in the set."""
    n_high = int(np.count_nonzero(is_high))
    audited = np.bincount(is_high[items], minlength=2).tolist()
    found = np.bincount(is_high[items[is_found]], minlength=2).tolist()
    low = Stratum(len(is_high) - n_high, audited[0], found[0])
    return low, Stratum(n_high, audited[1], found[1])
