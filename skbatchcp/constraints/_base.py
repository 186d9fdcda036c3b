"""What all constraints have in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from itertools import chain, product
from typing import Any

from .._inputs.labels import materialised
from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.storage import Stored
from .._vector_tests.restriction import Restriction

CONTRADICTION = (
    "The constraints must all hold at once, and these cannot. For a choice of formats, "
    "write them as one constraint, such as Matches with a bar between them."
)


class Constraint(Stored, ABC):
    """Base class of the constraints."""

    @abstractmethod
    def _restrict(
        self, restriction: Restriction, classes: Array, n_items: int
    ) -> ValueError | None:
        """Add this constraint to `restriction`, for this length and these classes.

        If the length does not suit the constraint, return an error that says why. A batch
        raises that error, while a reader decodes the code as far as the restriction allows.
        """

    @abstractmethod
    def _weight_of(self, text: str) -> float:
        """Return how common a text is, or 0 if its characters break this constraint."""

    @property
    def _mean_weight(self) -> float:
        return 1

    def _likely_mistakes(self, classes: Array | None, n_items: int) -> Iterable[str]:
        """Describe the signs that the constraint lacks true vectors.

        `classes` is None for texts.
        """
        return ()

    def _mistakes_after_failing(
        self, classes: Array, likeliest: Array | None
    ) -> Iterable[str]:
        """Return further warnings, after a query has found no member.

        The method may try vectors near `likeliest`, which has shape (m,). That is None if
        the query reached the work limit.
        """
        return ()

    def _fit_note(self, classes: Array, sizes: list[int]) -> str | None:
        """Return a note for reports on how well the constraint suits these lengths."""
        return None


def check_constraints(constraints: Iterable[Any]) -> tuple[Constraint, ...]:
    """Check the types of the constraints, and flatten any lists of them."""
    flat: list[Constraint] = []
    for constraint in constraints:
        constraint = materialised(constraint, "where")
        for one in constraint if isinstance(constraint, list | tuple) else [constraint]:
            if not isinstance(one, Constraint):
                raise TypeError(
                    "where takes constraints from skbatchcp.constraints; got "
                    f"{type(one).__name__}. Wrap a list of codes in OneOf, a dict of "
                    "labels in Known, a pattern in Matches, and a function in Satisfies."
                )
            flat.append(one)
    return tuple(flat)


def restriction_of(
    constraints: Sequence[Constraint], classes: Array, n_items: int, is_batch: bool = True
) -> Restriction:
    """Translate constraints into column indices, for vectors of `n_items` labels."""
    restriction = Restriction()
    for constraint in constraints:
        if (
            length_error := constraint._restrict(restriction, classes, n_items)
        ) and is_batch:
            raise length_error
    if is_batch and len(constraints) > 1 and restriction.is_contradictory:
        warn(f"The set is empty. {CONTRADICTION}", UserWarning)
    return restriction


def text_weight(constraints: Iterable[Constraint], text: str) -> float:
    """Return the product of a text's weights, which is 0 if it is not valid."""
    weight = 1.0
    for constraint in constraints:
        if not (weight := weight * constraint._weight_of(text)):
            break
    return weight


def mean_weight(constraints: Iterable[Constraint]) -> float:
    return math.prod(constraint._mean_weight for constraint in constraints)


def fit_notes(
    constraints: Iterable[Constraint], classes: Array, sizes: list[int], whole: str
) -> tuple[str, ...]:
    """Return the notes on how many listed codes fit these classes and lengths."""
    notes = (constraint._fit_note(classes, sizes) for constraint in constraints)
    return tuple(f"{note} {whole}" for note in notes if note)


def likely_mistakes(
    constraints: Iterable[Constraint], classes: Array | None, sizes: Iterable[int]
) -> tuple[str, ...]:
    """Describe each likely mistake in the constraints once, for batches of these sizes."""
    pairs = product(constraints, sorted(set(sizes)))
    found = (one._likely_mistakes(classes, size) for one, size in pairs)
    return tuple(dict.fromkeys(chain.from_iterable(found)))


def refuse_mistakes(
    constraints: Sequence[Constraint], classes: Array, sizes: list[int]
) -> None:
    """A set misses every true vector that a constraint lacks, so raise an error."""
    if constraints and (mistakes := likely_mistakes(constraints, classes, sizes)):
        raise ValueError(
            f"{mistakes[0]} If the list is right, give OneOf check_input=False."
        )


def warn_after_failing(
    constraints: Iterable[Constraint], classes: Array, likeliest: Array | None
) -> None:
    """Warn about likely mistakes in constraints, after a query found no member.

    `likeliest` has shape (m,), or is None if the query reached the work limit.
    """
    for constraint in constraints:
        for mistake in constraint._mistakes_after_failing(classes, likeliest):
            warn(mistake, UserWarning)
