"""The form "text": a text with its score for each code, or an n-best list of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from numbers import Real
from operator import itemgetter
from typing import Any

import numpy as np

from .._inputs.labels import (
    WRAPPING,
    as_cell,
    as_scalar,
    is_blank,
    is_collection,
    is_missing,
    is_text,
)
from .._inputs.probabilities import are_positions, column_names
from .._inputs.rows import as_python, count_rows, table_columns
from .._inputs.text import as_str
from .._utils.arrays import Array
from .._utils.constants import LEAST_READ_PROBABILITY, MOST_READ_PROBABILITY
from .._utils.errors import SetTooLargeError, naming_batch
from .._utils.storage import stored
from .candidates import Candidates, Form
from .layout import Layout

MAX_CANDIDATES = 1000
MAX_CHARACTERS = 10_000
_SCORE = itemgetter(1)
_SEQUENCES = (tuple, list)
_WANTED = (
    "CodeReader('text') takes a (text, score) pair for each code, a table of those two "
    "columns, or for each code a list of pairs or a dict from text to score."
)


@stored
@dataclass(frozen=True)
class Texts(Form):
    #: None until some entry has shown it.
    has_pairs: bool | None = None
    #: Whether the scores of lists are probabilities or logs. It is None for readers from
    #: before 0.5.0, which must keep deciding that for each list.
    has_probabilities: bool | None = None
    layout: Layout | None = None
    n_at_once = 20_000

    @classmethod
    def of(cls, classes: Any) -> "Texts":
        if classes is not None:
            raise ValueError(
                "classes names the columns of a matrix, and texts have none. Leave "
                "classes=None, and say what is valid with where=Matches(...)."
            )
        return cls()

    def parse(self, X: Any, n_ids: int | None) -> tuple[Form, list[Any]]:
        """Return the form, and a list of (text, score) pairs for each code."""
        entries: list[Candidates] = []
        has_pairs, rows = self.has_pairs, _rows(X)
        try:
            for entry in rows:
                is_pair, candidates = _parsed(entry)
                has_pairs = is_pair if has_pairs is None else has_pairs
                if is_pair not in (has_pairs, None):
                    raise ValueError(
                        "Pairs and lists do not mix, within a call or between calibration "
                        "and bag, as their scores differ in meaning. Give every code a "
                        "pair, or every code a list, as in calibration. To change from one "
                        "to the other, calibrate again."
                    )
                entries.append(candidates)
        except ValueError:
            with naming_batch(len(entries), "code at position"):
                raise
        return replace(self, has_pairs=has_pairs), entries

    def calibrated(self, X: Any, entries: list[Any]) -> Form:
        layout = Layout.of(*_described(X, entries))
        if self.has_pairs is not False:
            return replace(self, layout=layout)
        votes = [_are_probabilities(one) for one in entries if any(map(_SCORE, one))]
        return replace(self, has_probabilities=2 * sum(votes) > len(votes), layout=layout)

    def doubts(self, X: Any, entries: list[Any]) -> list[str]:
        return [] if self.layout is None else self.layout.doubts(*_described(X, entries))

    def candidates(self, entries: list[Any]) -> list[Candidates]:
        if self.has_pairs or self.has_probabilities is False:
            return entries
        return [
            _as_logs(one) if self.has_probabilities or _are_probabilities(one) else one
            for one in entries
        ]


def _described(X: Any, entries: list[Candidates]) -> tuple[Any, Array, Array]:
    """Return a table's column names, and each non-empty entry's best score and length."""
    names, filled = column_names(X), list(filter(None, entries))
    depths = np.fromiter(map(len, filled), np.int64, len(filled))
    scores = np.fromiter(map(_SCORE, chain.from_iterable(filled)), float)
    best = np.maximum.reduceat(scores, depths.cumsum() - depths)
    is_named = names is not None and len(names) == 2 and not are_positions(names)
    return tuple(map(str, names or ())) if is_named else None, best, depths


def _rows(X: Any) -> Any:
    """Iterate over the entries of a list, an array or any kind of table."""
    shape: Any = getattr(X, "shape", ())
    if count_rows(X) is None or (len(shape) == 2 and shape[1] > 2 and not _has_lists(X)):
        raise ValueError(f"{_WANTED} Got {type(X).__name__} of shape {shape}.")
    if hasattr(X, "columns"):
        rows = zip(*table_columns(X), strict=True)
    else:
        rows = X.tolist() if isinstance(X, np.ndarray) else as_python(X)
    return (row[0] for row in rows) if shape[1:] == (1,) else rows


def _has_lists(X: Any) -> bool:
    """NumPy makes a matrix of lists of pairs that are all as long."""
    return isinstance(X, np.ndarray) and bool(len(X)) and is_collection(X[0, 0])


def _parsed(entry: Any) -> tuple[bool | None, Candidates]:
    """Return whether an entry is a pair, or None if it is empty, and its candidates."""
    if not isinstance(entry, _SEQUENCES):
        entry = _as_list(entry)
    if len(entry) == 1 and not _is_pair(entry[0]):
        return _parsed(entry[0])  # An engine may wrap the result for each image in a list.
    if not entry:
        return None, []
    first = entry[0]
    if type(first) is not str and count_rows(first) in (0, 1):
        first = as_cell(first)  # A wrapped text is a text, and not a candidate.
    if isinstance(first, str) or not (is_collection(first) or isinstance(first, Mapping)):
        text, score = _pair(entry)
        return (True, [(text, score)]) if text and not math.isnan(score) else (None, [])
    if len(entry) > MAX_CANDIDATES:
        raise SetTooLargeError(
            f"A list has {len(entry):,} candidates, and the limit is {MAX_CANDIDATES:,}. "
            "Keep the best ten of every code."
        )
    # What is impossible, or has no score, is left out.
    pairs = [_pair(one) for one in entry if one is not None]
    return False, [(text, min(score, 1e300)) for text, score in pairs if score > -math.inf]


def _as_list(entry: Any) -> list[Any]:
    """Convert a dict, an array or a blank to the list that it stands for."""
    if isinstance(entry, Mapping):
        if not all(
            score is None or isinstance(as_cell(score), Real) for score in entry.values()
        ):
            raise ValueError(f"{_WANTED} Got a record, {entry!r:.60}: pick its two fields.")
        return list(entry.items())
    entry = as_scalar(entry)
    if is_collection(entry):
        return list(entry.tolist() if hasattr(entry, "tolist") else entry)
    if not is_blank(entry):
        raise ValueError(f"{_WANTED} Got {entry!r:.60} alone.")
    return []


def _is_pair(value: Any) -> bool:
    """Tell a candidate from an empty result or a list of candidates."""
    if isinstance(value, Mapping) or not is_collection(value):
        return not isinstance(value, Mapping) and not is_blank(value)
    if count_rows(value) == 1:
        return False
    first = next(iter(value), ())
    return not is_collection(first) or (count_rows(first) == 1 and is_text(as_cell(first)))


def _pair(pair: Any) -> tuple[str, float]:
    """Validate one candidate. A missing text becomes "", and a missing score NaN."""
    if not isinstance(pair, _SEQUENCES):
        is_ordered = is_collection(pair) and not isinstance(pair, Mapping)
        pair = list(pair) if is_ordered else [pair]
    if len(pair) != 2:
        hint = ""
        if pair and isinstance(pair[0], Real):
            hint = " Matrices suit 'ctc' or 'precomputed'."
        elif any(map(is_collection, pair)):
            hint = " Leave out any box of coordinates, and keep the text and its score."
        raise ValueError(f"{_WANTED} Got {pair!r:.60}.{hint}")
    text, score = pair
    if type(text) is not str:
        if not is_text(text := as_cell(text)) and (
            is_collection(text) or not is_missing(text)
        ):
            hint = (
                "Texts that are stored as numbers have lost their zeros: read them as text "
                "(dtype=str)."
            )
            if is_collection(text):
                hint = "Leave out any box of coordinates, and give each text its score."
            elif is_text(score):
                hint = "Swap the two."
            raise ValueError(
                f"Got {text!r:.60} in place of a text, which comes before its score. {hint}"
            )
        text = as_str(text) if is_text(text) else ""
    if len(text) > MAX_CHARACTERS:
        raise SetTooLargeError(
            f"A text has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. "
            "Give such a code the empty text."
        )
    try:
        is_number = (
            type(score) is float
            or is_collection(score := as_cell(score))
            or not is_blank(score)
        )
        return text.strip(WRAPPING), float(score) if is_number else math.nan
    except (TypeError, ValueError) as error:
        raise ValueError(f"{_WANTED} Got {score!r:.60} in place of a score.") from error


def _are_probabilities(pairs: Candidates) -> bool:
    scores = list(map(_SCORE, pairs))
    return bool(scores) and min(scores) >= 0 and 0 < max(scores) <= MOST_READ_PROBABILITY


def _as_logs(pairs: Candidates) -> Candidates:
    return [(text, math.log(max(p, LEAST_READ_PROBABILITY))) for text, p in pairs]
