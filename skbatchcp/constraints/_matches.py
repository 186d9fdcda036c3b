"""A regular expression that the whole code must match."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import partial

from .._inputs.text import Alphabet
from .._utils.arrays import Array
from .._utils.errors import ParameterError
from .._utils.storage import stored
from .._vector_tests.restriction import Restriction
from ._base import Constraint


@stored
@dataclass(init=False, eq=False, repr=False)
class Matches(Constraint):
    r"""The constraint that the labels, joined as text, fully match a regular expression.

    It works wherever :class:`Satisfies` does, and within the same limits.

    .. versionadded:: 0.4.0

    Parameters
    ----------
    pattern : str or re.Pattern
        Constraints must all hold, so write a choice of formats with a bar inside one
        pattern, as in ``r"[0-9]{5}|[0-9]{5}-[0-9]{4}"``. Prefer ``[0-9]`` to ``\d``, which
        takes the digits of any script. Nested repeats, as in ``([0-9]+)+``, can take
        exponential time on a text that nearly matches.

    See Also
    --------
    Allowed : A choice of labels for each item, which prunes the search of a set.
    Satisfies : Any other rule.

    Examples
    --------
    >>> from skbatchcp import batch_set
    >>> from skbatchcp.constraints import Matches
    >>> s = batch_set([[0.5, 0.5]] * 100, [0, 1] * 50, [[0.5, 0.5]] * 2)
    >>> s.where(Matches("00|1.")).vectors().tolist()
    [[0, 0], [1, 0], [1, 1]]
    """

    _pattern: re.Pattern[str]

    def __init__(self, pattern: str | re.Pattern[str]) -> None:
        if not isinstance(getattr(pattern, "pattern", pattern), str):
            raise ParameterError(
                f"Matches takes one regular expression, as text; got {pattern!r:.60}. Join "
                "alternatives with a bar, as in 'a|b'."
            )
        try:
            self._pattern = re.compile(pattern)
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(
                f"{pattern!r} is not a valid regular expression: {error}. Put a backslash "
                "before a character that stands for itself, as re.escape does."
            ) from error

    def __repr__(self) -> str:
        pattern = self._pattern
        if pattern.flags == re.UNICODE:  # That is the default for text.
            return f"Matches(r'{pattern.pattern}')"
        return f"Matches({pattern!r})"

    def _restrict(self, restriction: Restriction, classes: Array, n_items: int) -> None:
        restriction.checks.append(partial(self._holds, Alphabet(classes)))

    def _weight_of(self, text: str) -> float:
        return self._pattern.fullmatch(text) is not None

    def _holds(self, alphabet: Alphabet, columns: Array) -> bool:
        text = "".join([alphabet.spellings[column] for column in columns.tolist()])
        # Spaces at the end may be the padding of a short code.
        return bool(self._weight_of(text) or self._weight_of(text.rstrip(" ")))
