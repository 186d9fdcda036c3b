"""The quantities to bound: the totals of some sets of classes, from one side or both."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from .._inputs.labels import as_scalar, check_label_list, encode_choice, is_missing
from .._utils.arguments import check_choice
from .._utils.arrays import Array, distinct_rows, row_keys

SIDES = ("both", "upper", "lower")
#: Lower and upper bounds.
LowerUpper: TypeAlias = tuple[Array, Array]


@dataclass
class Targets:
    """The T totals that are to be bounded.

    `members` is a (T, K) mask of the classes in each total. None makes each class its own
    total.
    """

    n_classes: int
    members: Array | None = None
    side: str = "both"
    #: Whether they were fixed before the batch was seen, so that alpha may be spent only on
    #: them.
    is_chosen_before: bool = True

    def __len__(self) -> int:
        return self.n_classes if self.members is None else len(self.members)

    @property
    def has_wide_totals(self) -> bool:
        """Whether a total has several classes both inside and outside it."""
        sizes = [] if self.members is None else self.members.sum(axis=1).tolist()
        return any(1 < size < self.n_classes - 1 for size in sizes)

    def inside(self, target: int) -> Array:
        """Return the (K,) mask of the classes in one total."""
        if self.members is None:
            return np.arange(self.n_classes) == target
        return self.members[target]

    def totals(self, counts: Array) -> Array:
        """Turn `(..., K)` counts into `(..., T)` totals."""
        return counts if self.members is None else counts @ self.members.T

    def added_up(self, box: LowerUpper, n_items: Array | int) -> LowerUpper:
        """Bound the totals from bounds on every class, which sum to `n_items`.

        For many boxes, of shape `(B, K)`, the sizes have the shape `(B, 1)`.
        """
        lower, upper = map(self.totals, box)
        least_in_all, most_in_all = (ends.sum(axis=-1, keepdims=True) for ends in box)
        return (
            np.maximum(lower, n_items - (most_in_all - upper)),
            np.minimum(upper, n_items - (least_in_all - lower)),
        )

    def tested_sets(self) -> Array:
        """Return the (S, K) masks of the sets whose lower bounds give the requested bounds.

        An upper bound on a total is a lower bound on the other classes.
        """
        inside = np.array([self.inside(target) for target in range(len(self))])
        inside = inside[~inside.all(axis=1)]
        sides = {"lower": [inside], "upper": [~inside], "both": [inside, ~inside]}
        sets = np.vstack(sides[self.side])
        return sets[distinct_rows(sets)[0]]

    def narrowed(
        self, ends: LowerUpper, sets: Array, least: Array, n_items: Array | int
    ) -> LowerUpper:
        """Narrow `(..., T)` bounds by the `(..., S)` least totals of the tested sets."""
        lower, upper = (side.copy() for side in ends)
        least_of = dict(zip(row_keys(sets).tolist(), least.T, strict=True))
        for target, inside in enumerate(map(self.inside, range(len(self)))):
            own = n_items if inside.all() else least_of.get(inside.tobytes(), 0)
            rest = least_of.get((~inside).tobytes(), 0)
            lower[..., target] = np.maximum(lower[..., target], own)
            upper[..., target] = np.minimum(upper[..., target], n_items - rest)
        return lower, upper

    def from_least(
        self, sets: Array, least: Array, sure: LowerUpper, n_items: int
    ) -> LowerUpper | None:
        """Return the (T,) bounds of one batch.

        `sets` is the result of `tested_sets`, and `least` has their (S,) lower bounds.
        `sure` has the bounds that hold without a test. The result is None if no counts are
        possible.
        """
        lower, upper = self.narrowed(sure, sets, least, n_items)
        # The counts of all classes must sum to the size of the batch. Totals need not, as
        # they may overlap.
        if self.members is None and self.side == "both":
            lower, upper = self.added_up((lower, upper), n_items)
        can_sum = self.members is not None or lower.sum() <= n_items <= upper.sum()
        return (lower, upper) if can_sum and (lower <= upper).all() else None

    def as_asked(
        self, ends: LowerUpper | None, mask: Array | None, n_items: int
    ) -> LowerUpper | None:
        """Replace the side that was not requested by its trivial bound. None stays None."""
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

    def trivial(self, mask: Array | None, n_items: int) -> LowerUpper:
        """Return the bounds that need no test, given the labels that items may have."""
        return self.added_up(trivial_box(mask, n_items, self.n_classes), n_items)


def trivial_box(mask: Array | None, n_items: int, n_classes: int) -> LowerUpper:
    """Return the bounds on every class that hold without any test."""
    if mask is None:
        return np.zeros(n_classes, dtype=np.int64), np.full(n_classes, n_items, np.int64)
    return mask[mask.sum(axis=1) == 1].sum(axis=0), mask.sum(axis=0)


@dataclass
class Boxes:
    """Bounds of shape (batches, K) on the count of every class, with the batches' sizes."""

    lower: Array
    upper: Array
    sizes: Array
    #: Where no counts are plausible. Those batches' bounds mean nothing.
    is_empty: Array

    def tightened(self) -> "Boxes":
        """Tighten the bounds by the fact that a batch's counts sum to its size."""
        is_empty = self.is_empty | (self.lower > self.upper).any(axis=1)
        is_empty |= self.lower.sum(axis=1) > self.sizes
        is_empty |= self.upper.sum(axis=1) < self.sizes
        every_class = Targets(self.lower.shape[1])
        lower, upper = every_class.added_up((self.lower, self.upper), self.sizes[:, None])
        return Boxes(lower, upper, self.sizes, is_empty)

    def totals(self, targets: Targets) -> list[LowerUpper | None]:
        """Return each batch's (T,) bounds on the targets, or None if its box is empty."""
        lower, upper = targets.added_up((self.lower, self.upper), self.sizes[:, None])
        return [
            None if is_empty else (lower[at], upper[at])
            for at, is_empty in enumerate(self.is_empty.tolist())
        ]


def check_of(of: Any, side: Any = "both") -> dict[Any, Array] | Array | None:
    """Check all that can be checked without the classes."""
    check_choice("side", side, SIDES)
    if of is None:
        return None
    if not isinstance(of, Mapping):
        hint = "a list of labels, as in ['cat'], or a dict of totals, as in {'pets': [...]}"
        return check_label_list(of, "of", hint)
    if not of:
        raise ValueError("of is empty. Name at least one total, or pass None.")
    totals = {}
    for name, labels in of.items():
        name = as_scalar(name)
        if not isinstance(name, str | Real | np.bool_) or is_missing(name):
            raise ValueError(f"of has a total named {name!r}. Use text or a number.")
        hint = "a list of labels, as in ['cat', 'dog']"
        totals[name] = check_label_list(labels, f"The total {name!r} in of", hint)
    return totals


def labels_in(of: dict[Any, Array] | Array | None) -> list[Any]:
    """Return all the labels that a checked `of` names."""
    lists = of.values() if isinstance(of, dict) else [of]
    return [label for labels in lists if labels is not None for label in labels.tolist()]


def targets_of(of: Any, side: Any, classes: Array) -> tuple[Targets, Array]:
    """Return the targets, and the label or name of each."""
    checked, n_classes = check_of(of, side), len(classes)
    if checked is None:
        return Targets(n_classes, None, side), classes.copy()
    if not isinstance(checked, dict):
        columns = np.array(
            list(dict.fromkeys(encode_choice(checked, classes, "of").tolist()))
        )
        members = columns[:, None] == np.arange(n_classes)
        return Targets(n_classes, members, side), classes[columns]
    members = np.zeros((len(checked), n_classes), dtype=bool)
    for row, (name, labels) in zip(members, checked.items(), strict=True):
        row[encode_choice(labels, classes, f"The total {name!r} in of")] = True
    is_mixed = len(set(map(type, checked))) > 1
    names = np.array(list(checked), dtype=object if is_mixed else None)
    return Targets(n_classes, members, side), names
