"""A user's own check of a vector."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._arrays import Array
from .._inputs.labels import names_text, plain
from .._storage import stored
from .._vector_tests.filtered import Restriction
from ._base import Constraint


@stored
@dataclass(init=False, eq=False, repr=False)
class Satisfies(Constraint):
    """A function of the whole vector is true, as for a check digit.

    It cannot prune the search, and its calls count against the work limit: one question
    makes at most 100,000, and gives them 15 seconds.

    Parameters
    ----------
    function : callable
        From one array of labels, of shape (m,), to True or False. Define it at the top of
        a module if the set is to be pickled.

    Examples
    --------
    >>> from skbatchcp import batch_set
    >>> from skbatchcp.constraints import Satisfies
    >>> s = batch_set([[0.5, 0.5]] * 100, [0, 1] * 50, [[0.5, 0.5]] * 2)
    >>> s.where(Satisfies(lambda y: y.sum() % 2 == 0)).vectors().tolist()
    [[0, 0], [1, 1]]
    """

    _function: Callable[[Array], Any]

    def __init__(self, function: Callable[[Array], Any]) -> None:
        if not callable(function):
            raise TypeError(
                "Satisfies takes a function from a vector to True or False; got "
                f"{type(function).__name__}. For a list of valid vectors, use OneOf."
            )
        self._function = function

    def __repr__(self) -> str:
        name = getattr(self._function, "__name__", type(self._function).__name__)
        return f"Satisfies({name})"

    def _restrict(self, restriction: Restriction, classes: Array, n_items: int) -> None:
        restriction.checks.append(partial(self._holds, classes))

    def _holds(self, classes: Array, columns: Array) -> bool:
        try:
            verdict = plain(self._function(classes[columns]))
        except Exception as error:
            raise ValueError(
                f"The function of {self} raised {error!r} on the vector "
                f"[{names_text(classes[columns].tolist())}]. It gets one array of labels, "
                "and must return True or False for every vector."
            ) from error
        if not isinstance(verdict, bool | np.bool_):
            raise ValueError(
                f"The function of {self} returned {verdict!r:.60}, which is not a truth "
                "value. Return True or False, as in `total % 10 == 0`."
            )
        return bool(verdict)
