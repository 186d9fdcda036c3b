"""A list of codes in terms of a model's classes, with checks for mistakes in the list."""

from bisect import bisect_left
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._inputs.labels import UnknownLabelError
from .._inputs.text import Alphabet, texts_of
from .._utils.arrays import Array, index_dtype
from .._utils.words import names_text
from .._vector_tests.restriction import VectorList, distinct_sorted, summed_by_row
from ._code_list import CodeList, sorted_codes

_N_NAMED = 3
_LONG_NUMBER = 5
_MANY_CODES = 30


class MatchedCodes:
    """The codes that these classes can spell. Other codes are left out, and reported."""

    def __init__(self, given: CodeList, classes: Array) -> None:
        self._given = given
        self._classes = classes
        self._alphabet = Alphabet(classes)
        codes = self._cleaned()
        self._column_of = {label: k for k, label in enumerate(classes.tolist())}
        if codes.is_text:
            self._column_of = self._alphabet.column_of
        #: For each length: the symbols' columns, the rows, and their weights.
        self._groups: dict[int, tuple[Array, Array, Array | None]] = {}
        #: For each symbol that is not a class, a code that contains it.
        self._unknown_symbols: dict[Any, Any] = {}
        self._n_unusable = 0
        for length, (symbols, rows) in codes.by_length.items():
            weights = None if codes.weights is None else codes.weights[length]
            self._add(symbols, rows, weights, codes.is_text)
        self._lists: dict[int, VectorList] = {}
        self.nbytes = sum(rows.nbytes for _, rows, _ in self._groups.values())

    @property
    def lengths(self) -> list[int]:
        return sorted(self._groups)

    def of_length(self, n_items: int) -> VectorList | None:
        """Return the codes that fit a batch of this size, if there are any."""
        if n_items not in self._lists:
            is_padded = self._alphabet.blank is not None
            if is_padded and self._groups and self.lengths[0] < n_items:
                columns, rows, weights = self._padded(n_items)
            elif n_items in self._groups:
                columns, rows, weights = self._groups[n_items]
            else:
                return None
            self._lists[n_items] = VectorList(rows, columns, len(self._classes), weights)
        return self._lists[n_items]

    def n_fitting(self, sizes: list[int]) -> int:
        """Count the codes that fit a batch of any of these sizes."""
        is_padded = self._alphabet.blank is not None
        return sum(
            len(rows)
            for length, (_, rows, _) in self._groups.items()
            if length in sizes or (is_padded and length < max(sizes))
        )

    def length_error(self, n_items: int) -> ValueError | None:
        """Return an error if no code has this length, or if some have unknown symbols."""
        symbols = self._given.by_length.get(n_items, [()])[0]
        has_unknown = bool(
            self._unknown_symbols
        ) and not self._unknown_symbols.keys().isdisjoint(symbols)
        if not self._groups:  # A list of which nothing can be spelt suits no length.
            mistakes = (
                [self._unknown_symbols_text()] if has_unknown else self.mistakes(n_items)
            )
            raise UnknownLabelError(" ".join(mistakes))
        if has_unknown:
            return UnknownLabelError(self._unknown_symbols_text())
        if self.of_length(n_items) is not None:
            return None
        return ValueError(
            f"OneOf has no vector of length {n_items}, the size of this batch; its "
            f"lengths are {names_text(self.lengths)}. Check how the items were cut into "
            "batches, and that no leading zeros were lost."
            + (f" {self._unknown_symbols_text()}" if self._unknown_symbols else "")
        )

    def mistakes(self, n_items: int) -> Iterator[str]:
        """Yield the signs that the list may lack codes that the user expects in it."""
        if self._unknown_symbols:
            yield self._unknown_symbols_text()
        if self._has_lost_zeros(n_items):
            yield (
                f"The codes of OneOf look as if they lost their leading zeros: some have "
                f"fewer than {n_items} digits, and none starts with 0. A true code that "
                "is missing from the list is never covered. Read the file as "
                f"text (dtype=str), or repair it with code.zfill({n_items})."
            )

    def _cleaned(self) -> CodeList:
        """Return the list without the white space around its codes."""
        given, alphabet = self._given, self._alphabet
        if not given.is_text:
            return given
        are_labels = given.is_column and not alphabet.can_spell
        if not are_labels:
            alphabet.check_can_spell("OneOf")
            used = {symbol for symbols, _ in given.by_length.values() for symbol in symbols}
            if used.isdisjoint(alphabet.wrapping):
                return given
        texts = [text for group in given.by_length.values() for text in texts_of(*group)]
        weights = np.concatenate([*given.weights.values()]) if given.weights else None
        codes = [[t] if are_labels else t.strip(alphabet.wrapping) for t in texts]
        return sorted_codes(codes, weights)

    def _add(
        self, symbols: list[Any], rows: Array, weights: Array | None, is_text: bool
    ) -> None:
        """Store the (N, length) rows of symbol indices that have no unknown symbol."""
        columns = np.array([self._column_of.get(symbol, -1) for symbol in symbols])
        if (is_unknown := columns < 0).any():
            for place in np.flatnonzero(is_unknown).tolist():
                self._unknown_symbols.setdefault(symbols[place], None)
                if len(self._unknown_symbols) <= _N_NAMED:
                    code = [
                        symbols[at] for at in rows[(rows == place).any(axis=1).argmax()]
                    ]
                    self._unknown_symbols[symbols[place]] = (
                        "".join(code) if is_text else code
                    )
            is_valid = ~is_unknown[rows].any(axis=1)
            self._n_unusable += len(rows) - int(is_valid.sum())
            # Renumbering the other symbols keeps their order, and so that of the rows.
            rows = ((~is_unknown).cumsum() - 1)[rows[is_valid]]
            weights = None if weights is None else weights[is_valid]
            columns = columns[~is_unknown]
        if len(rows):
            columns = columns.astype(index_dtype(len(self._classes)))
            self._groups[rows.shape[1]] = columns, rows, weights

    def _padded(self, n_items: int) -> tuple[Array, Array, Array | None]:
        """Return the columns, (N, n_items) rows and weights of the blank-padded codes."""
        n_classes, blank = len(self._classes), self._alphabet.blank or 0
        groups = [group for length, group in self._groups.items() if length <= n_items]
        vectors = np.vstack(
            [
                np.pad(
                    columns[rows],
                    ((0, 0), (0, n_items - rows.shape[1])),
                    constant_values=blank,
                )
                for columns, rows, _ in groups
            ]
        )
        rows = distinct_sorted(vectors, n_classes)
        parts = [weights for _, _, weights in groups if weights is not None]
        weights = summed_by_row(rows, vectors, np.concatenate(parts)) if parts else None
        return np.arange(n_classes, dtype=index_dtype(n_classes)), rows, weights

    def _has_lost_zeros(self, n_items: int) -> bool:
        """Detect codes that were stored as integers.

        The sign is that none starts with 0, and some are too short.
        """
        spellings = self._alphabet.spellings
        shorter = [length for length in self._groups if length < n_items]
        if not shorter or "0" not in spellings or self._alphabet.blank is not None:
            return False
        # Short numbers often differ in length, and a few may lack a zero by chance.
        if n_items < _LONG_NUMBER and len(self._given) < _MANY_CODES:
            return False
        for length in {*shorter, n_items} & self._groups.keys():
            columns, rows, _ = self._groups[length]
            characters = [spellings[column] for column in columns.tolist()]
            if not all(len(c) == 1 and c.isdigit() for c in characters):
                return False
            if length > 1 and "0" in characters:
                # The rows are sorted, so this need not look at them all.
                zero = characters.index("0")
                first = bisect_left(rows[:, 0], zero)
                if first < len(rows) and rows[first, 0] == zero:
                    return False
        return True

    def _unknown_symbols_text(self) -> str:
        """Describe the symbols of the list that are not classes, with examples."""
        examples = {}
        for symbol, code in list(self._unknown_symbols.items())[:_N_NAMED]:
            position, code = self._given.first_uses.get(symbol, (None, code))
            where = "" if position is None else f" at position {position} of the list"
            examples[f"{code!r:.60}{where}"] = position or 0
        strays = names_text(self._unknown_symbols, 8)
        return (
            f"OneOf has labels that the model does not know: {strays}, "
            f"as in {' and '.join(sorted(examples, key=examples.__getitem__))}. Such codes "
            f"({self._n_unusable:,} in all) can never match. The known classes are "
            f"{names_text(self._classes.tolist())}. Repair or drop those codes, and pass "
            "the column of codes alone."
        )
