"""A list of the valid vectors."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.labels import WRAPPING, spelling
from .._utils.arrays import Array
from .._utils.cache import Cache
from .._utils.storage import stored
from .._vector_tests.restriction import Restriction
from ._base import Constraint
from ._code_list import CodeList, parse_codes
from ._matched_codes import MatchedCodes


@stored
@dataclass(init=False, eq=False, repr=False)
class OneOf(Constraint):
    """The constraint that the vector is in a list, such as the list of valid zip codes.

    Build it once and reuse it. The list is sorted on construction, so that a search
    examines only a small part of it.

    .. versionadded:: 0.2.0

    Parameters
    ----------
    vectors : list of strings or of sequences, 2-D array, or one column of strings
        They may differ in length, and duplicates count once. A string is a sequence of
        characters, each matched with ``str(label)``, so "08604" suits integer labels.
        White space around it is dropped, unless it is a label. If "" or " " is a class,
        it pads short vectors on the right.
    weights : array-like of shape (len(vectors),), default=None
        How common each vector is, on any scale, in the order of `vectors`. Duplicates add
        up. Only :class:`~skbatchcp.CodeReader` uses the weights, and it never returns a
        vector of weight 0. Do not estimate them from the calibration codes.

        .. versionadded:: 0.3.0
    check_input : bool, default=True
        Whether a set refuses a list that seems to have lost its leading zeros, or that has
        codes of other lengths with labels that are not classes.

        .. versionadded:: 0.6.0

    See Also
    --------
    Allowed : A pattern, where a list would be too long.
    Satisfies : A rule, such as a check digit.

    Examples
    --------
    >>> from skbatchcp import batch_set
    >>> from skbatchcp.constraints import OneOf
    >>> s = batch_set([[0.5, 0.5]] * 100, [0, 1] * 50, [[0.5, 0.5]] * 2)
    >>> s.where(OneOf(["01", "110"])).only().tolist()
    [0, 1]
    """

    _codes: CodeList
    _is_checked: bool = True

    def __init__(
        self,
        vectors: Iterable[ArrayLike],
        weights: ArrayLike | None = None,
        *,
        check_input: bool = True,
    ) -> None:
        self._codes, self._is_checked = parse_codes(vectors, weights), check_input

    def __repr__(self) -> str:
        n_vectors = len(self._codes)
        weighted = "" if self._codes.weights is None else ", with weights"
        return f"OneOf({n_vectors:,} vector{'s' * (n_vectors != 1)}{weighted})"

    def _restrict(
        self, restriction: Restriction, classes: Array, n_items: int
    ) -> ValueError | None:
        matched = self._matched(classes)
        if (codes := matched.of_length(n_items)) is None:
            restriction.allow_nothing(classes, n_items)
        else:
            restriction.lists.append(codes)
        return matched.length_error(n_items)

    def _weight_of(self, text: str) -> float:
        return self._text_weights.get(text, 0)

    @cached_property
    def _mean_weight(self) -> float:
        return sum(self._text_weights.values()) / len(self._text_weights)

    @cached_property
    def _text_weights(self) -> dict[str, float]:
        """The weight of each listed code, by its text."""
        weights: dict[str, float] = {}
        for length, (symbols, rows) in self._codes.by_length.items():
            spelt = np.array(list(map(spelling, symbols)), dtype=object)[rows].tolist()
            given = None if self._codes.weights is None else self._codes.weights[length]
            for at, text in enumerate("".join(row).strip(WRAPPING) for row in spelt):
                weights[text] = (
                    1 if given is None else weights.get(text, 0) + given.item(at)
                )
        return weights

    def _likely_mistakes(self, classes: Array | None, n_items: int) -> Iterator[str]:
        if classes is None:  # Texts may have any characters, so the list's own all count.
            used = {one for symbols, _ in self._codes.by_length.values() for one in symbols}
            classes = np.array([*used - set(WRAPPING) | {"0"}], dtype=object)
        return self._matched(classes).mistakes(n_items) if self._is_checked else iter(())

    def _fit_note(self, classes: Array, sizes: list[int]) -> str:
        n_fitting = self._matched(classes).n_fitting(sizes)
        return f"{n_fitting:,} of the {len(self._codes):,} listed codes fit"

    def _matched(self, classes: Array) -> MatchedCodes:
        key = classes.dtype, *classes.tolist()
        return self._cache.get(key, partial(MatchedCodes, self._codes, classes))

    @cached_property
    def _cache(self) -> Cache:
        return Cache()
