"""The parsing of a list of valid codes, before the classes are known."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from .._inputs.labels import (
    WRAPPING,
    as_scalar,
    is_missing,
    is_text,
    materialised,
    spelling,
)
from .._inputs.text import parse_code
from .._utils.arrays import Array
from .._utils.storage import Stored, stored
from .._vector_tests.restriction import distinct_sorted, summed_by_row


@stored
@dataclass(eq=False)
class CodeList(Stored):
    """Distinct codes, sorted within each length."""

    #: For each length, the symbols in use, and rows of positions among them.
    by_length: dict[int, tuple[list[Any], Array]]
    #: Whether the symbols are characters, and not labels.
    is_text: bool
    #: For each length, the weight of each row.
    weights: dict[int, Array] | None = None
    #: Whether each string came alone in a row, so that it may be one whole label.
    is_column: bool = False
    #: Sorting loses the user's order. For messages, these keep the position and the value
    #: of the first code that has each symbol.
    first_uses: dict[Any, tuple[int, Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return sum(len(rows) for _, rows in self.by_length.values())


def parse_codes(vectors: Any, weights: Any = None) -> CodeList:
    """Read strings, sequences of labels, a table, or the rows of a query."""
    if is_text(vectors) or not (isinstance(vectors, Iterable) or hasattr(vectors, "shape")):
        raise ValueError(
            f"OneOf takes a list of vectors; got {vectors!r}. Put one vector in a list."
        )
    codes, is_column = _as_codes(vectors)
    if weights is not None:
        weights = _checked_weights(weights, len(codes))
    found = sorted_codes(codes, weights)
    if not found.by_length:
        raise ValueError("OneOf has no vectors. Pass at least one.")
    found.is_column = is_column
    _note_positions(found, codes)
    return found


def sorted_codes(codes: Any, weights: Array | None) -> CodeList:
    """Sort a matrix of labels, a list of strings, or a list of lists of labels."""
    found = CodeList({}, bool(len(codes)) and isinstance(codes[0], str))
    found.weights = None if weights is None else {}
    for length, places, group in _by_length(codes):
        if isinstance(group, np.ndarray):
            labels = np.unique(group)
            symbols, rows = labels.tolist(), labels.searchsorted(group)
        else:
            symbols, rows = (_coded_text if found.is_text else _coded_labels)(group)
        distinct = distinct_sorted(rows, len(symbols))
        found.by_length[length] = symbols, distinct
        if found.weights is not None and weights is not None:
            found.weights[length] = summed_by_row(distinct, rows, weights[places])
    return found


def _as_codes(vectors: Any) -> tuple[Any, bool]:
    """Return the codes for `sorted_codes`, and whether they were a text column."""
    if hasattr(vectors, "shape"):
        table = np.asarray(vectors)
        is_one_text = table.shape[1:] == (1,) and table.dtype.kind in "UST"
        if table.ndim == 2 and table.size and table.dtype != object and not is_one_text:
            return table, False
        vectors = table.tolist() if table.ndim else [table.item()]
    codes = list(materialised(vectors, "The list of OneOf"))
    if all(issubclass(kind, str) for kind in set(map(type, codes))):
        return codes, False
    codes = [_as_sequence(code, at) for at, code in enumerate(codes)]
    is_column = all(isinstance(code, list) and len(code) <= 1 for code in codes)
    if is_column and any(is_text(code[0]) for code in codes if code):
        values = [code[0] if code else "" for code in codes]
        if all(is_text(value) or is_missing(value) for value in values):
            return [_as_sequence(value, at) for at, value in enumerate(values)], True
    if any(isinstance(code, str) for code in codes):
        return [_as_text(code) for code in codes], False
    return codes, False


def _as_sequence(code: Any, position: int) -> Any:
    """Return one listed code as text or as labels, or say why it is neither."""
    if (parsed := parse_code(code)) is not None:
        return parsed
    code = as_scalar(code)
    where = f"{code!r} at position {position} of the list"
    if is_missing(code):
        raise ValueError(f"OneOf has missing values among its vectors: {where}. Drop them.")
    raise ValueError(
        f"OneOf takes sequences of labels; got {where}. Codes that are stored as "
        "integers lose their leading zeros: pass strings, as in [f'{code:05d}' for code "
        "in codes]. Put a single vector in a list."
    )


def _as_text(code: Any) -> str:
    """Join a code whose labels are single characters."""
    if isinstance(code, str):
        return code
    characters = [spelling(label) for label in code]
    if any(len(character) > 1 for character in characters):
        raise ValueError(
            "OneOf has strings beside labels of several characters. Pass each vector as "
            "a list of labels."
        )
    return "".join(characters)


def _checked_weights(weights: Any, n_codes: int) -> Array:
    """Check a list's weights, and return them in shape (n_codes,), at most 1."""
    hint = "Give each vector a finite number of at least 0, in the order of the list."
    try:
        given = materialised(weights, "weights")
        values = np.ma.filled(np.ma.asarray(given).astype(float), np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"weights has values that are missing or not numbers ({error}). {hint}"
        ) from error
    if values.shape not in ((n_codes,), (n_codes, 1)):
        raise ValueError(
            f"weights has the wrong length: its shape is {values.shape}, for {n_codes:,} "
            f"vectors. {hint}"
        )
    values = values.ravel()
    if (is_bad := ~(np.isfinite(values) & (values >= 0))).any():
        at = int(is_bad.argmax())
        fault = "negative" if values[at] < 0 else "missing or infinite"
        raise ValueError(f"weights has a {fault} value at position {at}. {hint}")
    if n_codes and not values.any():
        raise ValueError("weights are all 0, so no vector is valid. Make some positive.")
    # Only their ratios matter, and this scale keeps sums from overflowing.
    return values / values.max(initial=0)


def _by_length(codes: Any) -> Iterable[tuple[int, Any, Any]]:
    """Yield each positive length, with the positions and the values of its codes."""
    if isinstance(codes, np.ndarray):
        yield codes.shape[1], slice(None), codes
        return
    lengths = np.fromiter(map(len, codes), np.int64, len(codes))
    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        places = np.flatnonzero(lengths == length)
        is_all = len(places) == len(codes)
        if length:
            yield length, places, codes if is_all else [codes[at] for at in places.tolist()]


def _coded_text(texts: list[str]) -> tuple[list[Any], Array]:
    """Return the distinct characters of N texts, and (N, m) indices into them.

    Each text has length m.
    """
    points = np.frombuffer("".join(texts).encode("utf-32-le", "replace"), dtype="<u4")
    is_used = np.zeros(points.max() + 1, dtype=bool)
    is_used[points] = True
    symbols = [chr(point) for point in np.flatnonzero(is_used).tolist()]
    places = (is_used.cumsum() - 1).astype(np.min_scalar_type(len(symbols)))
    return symbols, places[points].reshape(len(texts), -1)


def _coded_labels(vectors: list[list[Any]]) -> tuple[list[Any], Array]:
    """Return the distinct labels of N vectors of length m, and (N, m) indices into them."""
    places: dict[Any, int] = {}
    try:
        codes = [places.setdefault(v, len(places)) for v in chain.from_iterable(vectors)]
    except TypeError as error:
        raise ValueError(f"OneOf takes flat sequences of labels: {error}") from error
    return list(places), np.reshape(codes, (len(vectors), -1))


def _note_positions(found: CodeList, codes: Sequence[Any]) -> None:
    """Record where each symbol first occurs, for error messages."""
    unseen = {symbol for symbols, _ in found.by_length.values() for symbol in symbols}
    cores = codes
    if found.is_text and not unseen.isdisjoint(WRAPPING):
        # White space is a mistake only inside a code.
        cores = [code.strip(WRAPPING) for code in codes]
        unseen = set("".join(cores))
    for position, core in enumerate(cores):
        symbols = parse_code(core)
        if not unseen.isdisjoint(symbols):
            code = str(codes[position]) if found.is_text else symbols
            found.first_uses |= dict.fromkeys(
                unseen.intersection(symbols), (position, code)
            )
            unseen.difference_update(symbols)
            if not unseen:
                return
