"""A user's own check of a vector."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._inputs.labels import as_scalar
from .._utils.arrays import Array
from .._utils.errors import CheckRaisedError
from .._utils.storage import stored
from .._utils.words import names_text
from .._vector_tests.restriction import Restriction
from ._base import Constraint

_TEXT_HINT = "To hand it text, write Satisfies(lambda y: check(''.join(map(str, y))))."
_MAX_PROBES = 500


@stored
@dataclass(init=False, eq=False, repr=False)
class Satisfies(Constraint):
    """The constraint that a function of the whole vector is true, such as a check digit.

    It cannot prune the search, and its calls count towards the work limit. One query makes
    at most 100,000 calls, however long they take.

    A :class:`~skbatchcp.CodeReader` calls it on the 64 likeliest vectors of each code, and
    on the 1,024 likeliest if none of those passes. Together with a list, it is called once
    on each listed code. For the texts of an OCR engine, it receives the characters of each
    candidate.

    .. versionadded:: 0.2.0

    Parameters
    ----------
    function : callable
        From one array of labels, of shape (m,), to True or False; the match of a regular
        expression counts as True. Define it at the top of a module if the set is to be
        pickled.

    See Also
    --------
    OneOf, Allowed : Constraints that prune the search, and so are quicker.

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

    def _weight_of(self, text: str) -> float:
        return self._holds(np.array(list(text)), np.arange(len(text)))

    def _holds(self, classes: Array, columns: Array) -> bool:
        """Call the user's function on a vector of shape (m,), and validate its result."""
        try:
            verdict = as_scalar(self._function(classes[columns]))
        except Exception as error:
            raise CheckRaisedError(
                f"The function of {self} raised {error!r} on the vector "
                f"[{names_text(classes[columns].tolist())}]. It gets one array of labels, "
                f"and must return True or False for every vector. {_TEXT_HINT}"
            ) from error
        if not isinstance(verdict, bool | np.bool_ | re.Match):
            hint = "Return True or False, as in `total % 10 == 0`."
            if verdict is None:
                hint = (
                    "If None means false, as for a regular expression that does not "
                    "match, wrap the call in bool(...). Otherwise a return is missing."
                )
            raise ValueError(
                f"The function of {self} returned {verdict!r:.60}, which is not a truth "
                f"value. {hint}"
            )
        self._verdicts.add(bool(verdict))
        return bool(verdict)

    @cached_property
    def _verdicts(self) -> set[bool]:
        """The answers that the function has ever given."""
        return set()

    @cached_property
    def _probed_lengths(self) -> set[int]:
        return set()

    def _mistakes_after_failing(
        self, classes: Array, likeliest: Array | None
    ) -> Iterator[str]:
        if self._verdicts == {False} and likeliest is not None:
            self._probe(classes, likeliest)
        if self._verdicts == {False}:
            yield (
                f"No vector that was tried passes {self}. Its function gets an array of "
                f"labels, and many validators reject all that is not text. {_TEXT_HINT}"
            )

    def _probe(self, classes: Array, likeliest: Array) -> None:
        """Try vectors near `likeliest`, to see whether the check rejects everything."""
        if len(likeliest) in self._probed_lengths:
            return
        self._probed_lengths.add(len(likeliest))
        rng = np.random.default_rng(0)
        vector = likeliest
        for _ in range(_MAX_PROBES):
            with suppress(ValueError):  # It may raise an error on arbitrary vectors.
                self._holds(classes, vector)
            if True in self._verdicts:
                return
            # Changing only two labels keeps most of any format that the check requires.
            vector = likeliest.copy()
            vector[rng.integers(len(vector), size=2)] = rng.integers(len(classes), size=2)
