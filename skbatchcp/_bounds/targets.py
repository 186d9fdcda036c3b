"""What is to be bounded: the totals of some sets of classes, from one side or both."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._arrays import Array

SIDES = ("both", "upper", "lower")
#: Lower and upper bounds.
Ends: TypeAlias = tuple[Array, Array]


@dataclass
class Targets:
    """`members` is a `(T, K)` mask of the classes in each total; None is every class."""

    n_classes: int
    members: Array | None = None
    side: str = "both"
    #: Whether they were fixed before the batch was seen, so that alpha may favour them.
    is_chosen_before: bool = True

    def __len__(self) -> int:
        return self.n_classes if self.members is None else len(self.members)

    @property
    def has_wide_totals(self) -> bool:
        """Whether a total has several classes both inside and outside it."""
        sizes = [] if self.members is None else self.members.sum(axis=1).tolist()
        return any(1 < size < self.n_classes - 1 for size in sizes)

    def inside(self, target: int) -> Array:
        if self.members is None:
            return np.arange(self.n_classes) == target
        return self.members[target]

    def totals(self, counts: Array) -> Array:
        """Turn `(..., K)` counts into `(..., T)` totals."""
        return counts if self.members is None else counts @ self.members.T

    def added_up(self, box: Ends, n_items: Array | int) -> Ends:
        """Bound the totals from bounds on every class, which sum to `n_items`.

        For many boxes, of shape `(B, K)`, the sizes have the shape `(B, 1)`.
        """
        lower, upper = map(self.totals, box)
        least_in_all, most_in_all = (ends.sum(axis=-1, keepdims=True) for ends in box)
        return (
            np.maximum(lower, n_items - (most_in_all - upper)),
            np.minimum(upper, n_items - (least_in_all - lower)),
        )

    def as_asked(self, ends: Ends | None, mask: Array | None, n_items: int) -> Ends | None:
        """Make the side that was not asked for trivial. None is a contradiction."""
        if ends is None:
            return None
        lower, upper = ends
        if self.members is None and not lower.sum() <= n_items <= upper.sum():
            return None
        if self.side == "upper":
            lower = self.trivial(mask, n_items)[0]
        elif self.side == "lower":
            upper = self.trivial(mask, n_items)[1]
        return lower.astype(np.int64), upper.astype(np.int64)

    def trivial(self, mask: Array | None, n_items: int) -> Ends:
        """Return the bounds that need no test, given the labels that items may have."""
        return self.added_up(trivial_box(mask, n_items, self.n_classes), n_items)


def trivial_box(mask: Array | None, n_items: int, n_classes: int) -> Ends:
    if mask is None:
        return np.zeros(n_classes, dtype=np.int64), np.full(n_classes, n_items, np.int64)
    return mask[mask.sum(axis=1) == 1].sum(axis=0), mask.sum(axis=0)


@dataclass
class Boxes:
    """For each of many batches, a lower and an upper bound on the count of every class."""

    lower: Array
    upper: Array
    sizes: Array
    #: Where no counts are plausible. Those batches' bounds mean nothing.
    is_empty: Array

    def tightened(self) -> "Boxes":
        """Use that a batch's counts sum to its size."""
        is_empty = self.is_empty | (self.lower > self.upper).any(axis=1)
        is_empty |= self.lower.sum(axis=1) > self.sizes
        is_empty |= self.upper.sum(axis=1) < self.sizes
        every_class = Targets(self.lower.shape[1])
        lower, upper = every_class.added_up((self.lower, self.upper), self.sizes[:, None])
        return Boxes(lower, upper, self.sizes, is_empty)

    def totals(self, targets: Targets) -> list[Ends | None]:
        lower, upper = targets.added_up((self.lower, self.upper), self.sizes[:, None])
        return [
            None if is_empty else (lower[at], upper[at])
            for at, is_empty in enumerate(self.is_empty.tolist())
        ]
