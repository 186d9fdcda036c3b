"""What all constraints have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from .._arrays import Array
from .._storage import Stored
from .._vector_tests.filtered import Restriction


class Constraint(Stored, ABC):
    @abstractmethod
    def _restrict(self, restriction: Restriction, classes: Array, n_items: int) -> None:
        """Add this constraint, for a batch of this size and these classes."""


def check_constraints(constraints: Iterable[Any]) -> tuple[Constraint, ...]:
    """Return the constraints, taken out of any lists."""
    flat: list[Constraint] = []
    for constraint in constraints:
        for one in constraint if isinstance(constraint, list | tuple) else [constraint]:
            if not isinstance(one, Constraint):
                raise TypeError(
                    "where takes constraints from skbatchcp.constraints; got "
                    f"{type(one).__name__}. Wrap a list of codes in OneOf, a dict of "
                    "labels in Known, and a function in Satisfies."
                )
            flat.append(one)
    return tuple(flat)


def restriction_of(
    constraints: Iterable[Constraint], classes: Array, n_items: int
) -> Restriction:
    restriction = Restriction()
    for constraint in constraints:
        constraint._restrict(restriction, classes, n_items)
    return restriction
