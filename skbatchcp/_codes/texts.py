"""The form "text": a text with its score for each code, or an n-best list of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._inputs.labels import (
    WRAPPING,
    as_scalar,
    is_blank,
    is_collection,
    is_missing,
    is_text,
)
from .._inputs.rows import as_python, count_rows, table_columns
from .._inputs.text import as_str
from .._utils.constants import LEAST_READ_PROBABILITY, MOST_READ_PROBABILITY
from .._utils.errors import SetTooLargeError, naming_batch
from .._utils.storage import stored
from .candidates import Candidates, Form

MAX_CANDIDATES = 1000
MAX_CHARACTERS = 10_000
_WANTED = (
    "CodeReader('text') takes a (text, score) pair for each code, a table of those two "
    "columns, or for each code a list of pairs or a dict from text to score."
)


@stored
@dataclass(frozen=True)
class Texts(Form):
    #: None until some entry has shown it.
    has_pairs: bool | None = None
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
                        "list, even of one pair, or give every code a pair."
                    )
                entries.append(candidates)
        except ValueError:
            with naming_batch(len(entries), "code at position"):
                raise
        return Texts(has_pairs), entries

    def candidates(self, entries: list[Any]) -> list[Candidates]:
        return entries


def _rows(X: Any) -> Any:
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
    if isinstance(entry, Mapping):
        if not all(
            score is None or isinstance(as_scalar(score), Real) for score in entry.values()
        ):
            raise ValueError(f"{_WANTED} Got a record, {entry!r:.60}: pick its two fields.")
        entry = list(entry.items())
    elif not isinstance(entry, tuple | list):
        entry = as_scalar(entry)
        if not is_collection(entry):
            if is_blank(entry):
                return None, []
            raise ValueError(f"{_WANTED} Got {entry!r:.60} alone.")
        entry = entry.tolist() if hasattr(entry, "tolist") else list(entry)
    if not entry:
        return None, []
    if isinstance(entry[0], str) or not (
        is_collection(entry[0]) or isinstance(entry[0], Mapping)
    ):
        text, score = _pair(entry)
        return (True, [(text, score)]) if text and not math.isnan(score) else (None, [])
    if len(entry) > MAX_CANDIDATES:
        raise SetTooLargeError(
            f"A list has {len(entry):,} candidates, and the limit is {MAX_CANDIDATES:,}. "
            "Keep the best ten of every code."
        )
    return False, _as_logs(list(map(_pair, entry)))


def _pair(pair: Any) -> tuple[str, float]:
    if not isinstance(pair, tuple | list):
        is_ordered = is_collection(pair) and not isinstance(pair, Mapping)
        pair = list(pair) if is_ordered else [pair]
    if len(pair) != 2:
        hint = " Matrices suit 'ctc' or 'precomputed'." * isinstance(
            pair[0] if pair else "", Real
        )
        raise ValueError(f"{_WANTED} Got {pair!r:.60}.{hint}")
    text, score = pair
    if type(text) is not str:
        if not is_text(text := as_scalar(text)) and not is_missing(text):
            raise ValueError(
                f"Got {text!r:.60} in place of a text, which comes before its score. Texts "
                "that are stored as numbers have lost their zeros: read them as text "
                "(dtype=str)."
            )
        text = as_str(text) if is_text(text) else ""
    if len(text) > MAX_CHARACTERS:
        raise SetTooLargeError(
            f"A text has {len(text):,} characters, and the limit is {MAX_CHARACTERS:,}. "
            "Give such a code the empty text."
        )
    try:
        is_number = type(score) is float or not is_blank(score := as_scalar(score))
        return text.strip(WRAPPING), float(score) if is_number else math.nan
    except (TypeError, ValueError) as error:
        raise ValueError(f"{_WANTED} Got {score!r:.60} in place of a score.") from error


def _as_logs(pairs: list[tuple[str, float]]) -> Candidates:
    """Leave out what is impossible or has no score, and take the logs of probabilities."""
    pairs = [(text, min(score, 1e300)) for text, score in pairs if score > -math.inf]
    scores = [score for _, score in pairs]
    if scores and min(scores) >= 0 and 0 < max(scores) <= MOST_READ_PROBABILITY:
        return [(text, math.log(max(p, LEAST_READ_PROBABILITY))) for text, p in pairs]
    return pairs
