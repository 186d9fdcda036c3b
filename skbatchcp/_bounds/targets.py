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

    def added_up(self, box: Ends, n_items: int) -> Ends:
        """Bound the totals from bounds on every class, which sum to `n_items`."""
        lower, upper = map(self.totals, box)
        return (
            np.maximum(lower, n_items - (box[1].sum() - upper)),
            np.minimum(upper, n_items - (box[0].sum() - lower)),
        )

    def trivial(self, mask: Array | None, n_items: int) -> Ends:
        """Return the bounds that need no test, given the labels that items may have."""
        return self.added_up(trivial_box(mask, n_items, self.n_classes), n_items)


def trivial_box(mask: Array | None, n_items: int, n_classes: int) -> Ends:
    if mask is None:
        return np.zeros(n_classes, dtype=np.int64), np.full(n_classes, n_items, np.int64)
    return mask[mask.sum(axis=1) == 1].sum(axis=0), mask.sum(axis=0)


def tightened(lower: Array, upper: Array, n_items: int) -> Ends | None:
    """Use that the counts of all classes sum to `n_items`. None is a contradiction."""
    if (lower > upper).any() or not lower.sum() <= n_items <= upper.sum():
        return None
    return Targets(len(lower)).added_up((lower, upper), n_items)
