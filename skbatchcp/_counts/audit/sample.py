"""The bounds from a labelled sample, after stratifying the batch by the model's output.

Any split into two strata is valid if it depends only on the model's output. A good split
puts the items that belong to the target on one side, so that the sample of each side varies
little.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from ..._calibration.mix import nearest_with_sum
from ..._inputs.item_labels import NO_LABEL
from ..._utils.arrays import Array
from ..._utils.errors import SetTooLargeError
from ..hypergeometric import Hypergeometric
from ..methods.method import Answer
from ..targets import LowerUpper, Targets
from .least_total import Stratum, least_total

_N_BINS = 256
# Models often give round values such as 0.5, up to their last bits. No bin ends at one.
_BIN_OFFSET = (3 - 5**0.5) / 2
_MOST_TARGETS = 1000


@dataclass
class Predictions:
    """A model's output for each item: its probabilities, or only its predicted class."""

    n_classes: int
    #: Shape `(m, K)`, or `(m,)` with a column for each item.
    values: Array
    #: The (m,) mask of the items without a prediction, or None if there are none.
    is_missing: Array | None = None

    @classmethod
    def of(cls, n_classes: int, values: Array) -> "Predictions":
        """Fill in missing predictions (NaN or -1).

        Any rule that ignores the labels is valid.
        """
        if values.min() >= 0:
            return cls(n_classes, values)
        if values.ndim == 2:
            is_missing: Any = np.isnan(values)
            return cls(n_classes, np.where(is_missing, 0, values), is_missing.all(axis=1))
        commonest = np.bincount(values[values >= 0], minlength=1).argmax()
        return cls(n_classes, np.where(values < 0, commonest, values), values < 0)

    def take(self, rows: Array) -> "Predictions":
        """Select the predictions of some rows."""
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
        """Return the (m,) mask of the items that are likely to be in a set of classes.

        `inside` is the (K,) mask of that set.

        The complement of `inside` gets the complementary split.
        """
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
    """Split (m,) scores in [0, 1] to minimise the variance within groups (Otsu, 1979)."""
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


def strata_of(
    is_high: Array, items: Array, labels: Array, inside: Array
) -> tuple[Stratum, Stratum]:
    """Count both strata of the (m,) mask `is_high`.

    `items` has the positions of the n audited items, and `labels` their columns or
    `NO_LABEL`. `inside` is the (K,) mask of the set.
    """
    n_high = int(np.count_nonzero(is_high))
    is_blank = labels == NO_LABEL
    masks = slice(None), inside[labels] & ~is_blank, is_blank
    counts = [np.bincount(is_high[items[mask]], minlength=2).tolist() for mask in masks]
    low, high = map(Stratum, [len(is_high) - n_high, n_high], *counts)
    return low, high


@dataclass
class Audit:
    """A batch, the positions of a sample of it, and their columns or `NO_LABEL`."""

    predictions: Predictions
    items: Array
    labels: Array
    _strata: dict[bytes, tuple[Stratum, Stratum]] = field(default_factory=dict, init=False)

    def strata(self, inside: Array) -> tuple[Stratum, Stratum]:
        """Return the strata for a (K,) mask of classes.

        They are cached, because a split reads the whole batch.
        """
        if (key := inside.tobytes()) not in self._strata:
            is_high = self.predictions.split(inside)
            self._strata[key] = strata_of(is_high, self.items, self.labels, inside)
        return self._strata[key]

    @property
    def filled(self) -> Array:
        return self.labels[self.labels != NO_LABEL]

    def found(self, targets: Targets) -> Array:
        return targets.totals(np.bincount(self.filled, minlength=targets.n_classes))


def audit_answer(audit: Audit, targets: Targets, alpha: float) -> Answer:
    n_items = len(audit.predictions)
    estimate = np.array([_estimate(audit, targets.inside(t)) for t in range(len(targets))])
    return answer_of(audit_ends(audit, targets, alpha), estimate, targets, n_items)


def answer_of(
    ends: LowerUpper | None, estimate: Array, targets: Targets, n_items: int
) -> Answer:
    """Clip the (T,) estimate to the bounds. None gives those that need no test."""
    is_empty, ends = ends is None, ends or targets.trivial(None, n_items)
    if targets.members is None:
        return Answer(*ends, nearest_with_sum(estimate, *ends, n_items), is_empty, n_items)
    return Answer(*ends, np.clip(estimate, *ends), is_empty, n_items)


def audit_ends(audit: Audit, targets: Targets, alpha: float) -> LowerUpper | None:
    distribution = Hypergeometric(n_items := len(audit.predictions))
    return ends_of_strata(audit.strata, audit.filled, n_items, targets, alpha, distribution)


def ends_of_strata(
    strata_of_set: Callable[[Array], tuple[Stratum, Stratum]],
    labels: Array,
    n_items: int,
    targets: Targets,
    alpha: float,
    distribution: Hypergeometric,
) -> LowerUpper | None:
    """Return the (T,) lower and upper bounds, or None if they cannot sum to `n_items`.

    `strata_of_set` maps a (K,) mask of classes to its two strata, and `labels` has the
    column of each audited item. The tested sets share `alpha` equally.
    """
    sets = targets.tested_sets()

    @cache  # Rare classes often have the same tallies.
    def bound(strata: tuple[Stratum, Stratum]) -> int:
        return least_total(strata, alpha / len(sets), distribution)

    least = np.array([bound(strata_of_set(inside)) for inside in sets], dtype=np.int64)
    # On a side that is not tested, only the labels themselves bound the count.
    found = targets.totals(np.bincount(labels, minlength=targets.n_classes))
    return targets.from_least(sets, least, (found, found + n_items - len(labels)), n_items)


def _estimate(audit: Audit, inside: Array) -> float:
    """Scale each stratum's sample up. For one without a sample, count the predictions."""
    total = 0.0
    for side, stratum in enumerate(audit.strata(inside)):
        if n_labelled := stratum.n_audited - stratum.n_blank:
            total += stratum.size * stratum.n_found / n_labelled
        else:
            is_high = audit.predictions.split(inside)
            total += np.count_nonzero(inside[audit.predictions.labels[is_high == side]])
    return total


def check_audit_size(targets: Targets) -> None:
    if len(targets) > _MOST_TARGETS:
        raise SetTooLargeError(
            f"An audit bounds at most {_MOST_TARGETS} classes or totals; got "
            f"{len(targets):,}. Name the classes or totals that you need in of."
        )
