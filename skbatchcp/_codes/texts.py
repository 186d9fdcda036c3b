"""The form "text": a text with its score for each code, or an n-best list of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from .._inputs.columns import given_names
from .._inputs.labels import (
    WRAPPING,
    is_blank,
    is_collection,
    is_missing,
    is_text,
)
from .._inputs.rows import as_list, count_rows, is_table, table_columns
from .._inputs.text import as_str
from .._utils.arrays import Array
from .._utils.constants import LEAST_READ_PROBABILITY, MOST_READ_PROBABILITY
from .._utils.errors import SetTooLargeError, naming_batch
from .._utils.storage import stored
from .._utils.words import names_text
from .candidates import Candidates, Form
from .layout import Layout, layout_of_texts

MAX_CANDIDATES = 1000
MAX_CHARACTERS = 10_000
_SCORE = itemgetter(1)
_WANTED = (
    "CodeReader('text') takes a (text, score) pair for each code, a table of those two "
    "columns, or for each code a list of pairs or a dict from text to score."
)


@stored
@dataclass(frozen=True)
class Texts(Form):
    #: None until some entry has shown it.
    has_pairs: bool | None = None
    #: Whether the scores of lists are probabilities or logs. It is None for pairs.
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
        layout = layout_of_texts(*_described(X, entries))
        if self.has_pairs is not False:
            return replace(self, layout=layout)
        votes = [_are_probabilities(one) for one in entries if any(map(_SCORE, one))]
        return replace(self, has_probabilities=2 * sum(votes) > len(votes), layout=layout)

    def check(self, X: Any, entries: list[Any]) -> None:
        assert self.layout is not None
        names, scores, depths = _described(X, entries)
        if names and self.layout.names and names != self.layout.names:
            raise ValueError(
                f"The bag's columns are {names_text(names)}, but those of the calibration "
                f"were {names_text(self.layout.names)}. Select the same two, or rename "
                "them."
            )
        self.layout.check(self.layout.of_texts(scores, depths))

    def candidates(self, entries: list[Any]) -> list[Candidates]:
        return list(map(_as_logs, entries)) if self.has_probabilities else entries


def _described(X: Any, entries: list[Candidates]) -> tuple[Any, Array, Array]:
    """Return a table's column names, and each non-empty entry's best score and length."""
    names, filled = given_names(X), list(filter(None, entries))
    depths = np.fromiter(map(len, filled), np.int64, len(filled))
    scores = np.fromiter(map(_SCORE, chain.from_iterable(filled)), float)
    best = np.maximum.reduceat(scores, depths.cumsum() - depths)
    return tuple(map(str, names)) if names and len(names) == 2 else None, best, depths


def _rows(X: Any) -> Any:
    """Iterate over the entries of a list, an array, a column or a table."""
    shape: Any = getattr(X, "shape", ())
    if count_rows(X) is None or (is_table(X) and shape[1] > 2):
        raise ValueError(f"{_WANTED} Got {type(X).__name__} of shape {shape}.")
    if is_table(X):
        rows = zip(*table_columns(X), strict=True)
        return (row[0] for row in rows) if shape[1] == 1 else rows
    return X.tolist() if isinstance(X, np.ndarray) else as_list(X)


def _parsed(entry: Any) -> tuple[bool | None, Candidates]:
    """Return whether an entry is a pair, or None if it is empty, and its candidates."""
    if isinstance(entry, Mapping):
        if any(map(is_text, entry.values())):
            raise ValueError(f"{_WANTED} Got {entry!r:.60}. Leave out any other fields.")
        entry = list(entry.items())
    elif not isinstance(entry, tuple | list | np.ndarray):
        if not is_blank(entry):
            raise ValueError(f"{_WANTED} Got {entry!r:.60} alone.")
        entry = ()
    if not len(entry):
        return None, []
    if not isinstance(entry[0], tuple | list | np.ndarray):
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


def _pair(pair: Any) -> tuple[str, float]:
    """Validate one candidate. A missing text becomes "", and a missing score NaN."""
    try:
        text, score = pair
        if type(score) is not float:
            score = (
                math.nan if not is_collection(score) and is_blank(score) else float(score)
            )
        if type(text) is not str:
            if is_collection(text) or not (is_text(text) or is_missing(text)):
                raise TypeError("The first is not a text.")
            text = as_str(text) if is_text(text) else ""
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{_WANTED} Got {pair!r:.60} in place of a text and then its score. Leave out "
            "any other fields, such as boxes, and any further nesting. Read texts that "
            "look like numbers with dtype=str. Matrices suit 'ctc' or 'precomputed'."
        ) from error
    if len(text) > MAX_CHARACTERS:
        raise SetTooLargeError(
            f"A text has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. "
            "Give such a code the empty text."
        )
    return text.strip(WRAPPING), score


def _are_probabilities(pairs: Candidates) -> bool:
    scores = list(map(_SCORE, pairs))
    return bool(scores) and min(scores) >= 0 and 0 < max(scores) <= MOST_READ_PROBABILITY


def _as_logs(pairs: Candidates) -> Candidates:
    return [(text, math.log(max(p, LEAST_READ_PROBABILITY))) for text, p in pairs]
