"""The choice of a reading among an OCR engine's candidate texts, and its calibration.

The guarantee allows any rule that treats each code separately and was fixed before the
calibration labels were seen. So nothing here learns an alphabet or a length from `y`.
"""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from operator import eq, itemgetter
from typing import Any, TypeAlias

import numpy as np
from scipy.stats import binom, mannwhitneyu

from .._inputs.labels import WRAPPING, is_text, materialised, spelling
from .._inputs.rows import check_same_rows, count_rows
from .._inputs.text import Alphabet, each_code
from .._utils.arrays import Array, index_dtype
from .._utils.constants import READING_TOLERANCE
from .._utils.errors import CheckRaisedError, naming_batch, warn
from .._utils.storage import Stored, stored
from .._utils.workers import Workers
from ..constraints._base import (
    Constraint,
    likely_mistakes,
    mean_weight,
    text_weight,
    warn_after_failing,
)
from .bags import one_id_each
from .calibration import warn_about_no_readings, warn_if_all_misread
from .decoders import DecodedBag
from .readings import Readings
from .selection import Selector, Slack

#: Texts with their scores. Those of a list are logs, up to a constant for each code.
Candidates: TypeAlias = Sequence[tuple[str, float]]

# The floor (see `pick`) of a list with one candidate, which has no lower score.
_LONE_FLOOR = -10
# Log odds near 0 inherit the rounding of the scores that they are the difference of.
_SLACK_OF_ODDS = Slack(8 * READING_TOLERANCE, READING_TOLERANCE)
_BACKWARDS_LEVEL = 1e-4


class Form(Stored, ABC):
    """One kind of engine output. A bag must have the same form as the calibration codes."""

    #: Whether each code has a single text, whose score is on an unknown scale.
    has_pairs: bool | None = False
    #: How many codes are worked on at once.
    n_at_once: int

    @abstractmethod
    def parse(self, X: Any, n_ids: int | None) -> tuple["Form", list[Any]]:
        """Return the form as `X` has it, and an entry for each code."""

    @abstractmethod
    def calibrated(self, X: Any, entries: list[Any]) -> "Form":
        """Return the form with all that it must remember of the calibration input."""

    @abstractmethod
    def check(self, X: Any, entries: list[Any]) -> None:
        """Raise an error if a bag is laid out unlike the calibration input."""

    @abstractmethod
    def candidates(self, entries: list[Any]) -> list[Candidates]: ...


@dataclass
class _Picks:
    """For each code: its reading or "", the confidence, and its least likely candidate."""

    texts: list[str]
    confidences: Array
    last_texts: list[str]
    error: Exception | None


@stored
@dataclass(eq=False)
class TextCalibration(Selector):
    """The calibration of an engine that emits whole texts."""

    form: Form
    constraints: tuple[Constraint, ...]
    confidences: Array
    is_wrong: Array

    @classmethod
    def of(
        cls,
        form: Form,
        constraints: tuple[Constraint, ...],
        X: Any,
        y: Any,
        batch_ids: Any,
        workers: Workers,
    ) -> "TextCalibration":
        """Calibrate on all codes, including those that the engine failed to read."""
        X, truths = materialised(X, "X"), _true_texts(y)
        form, entries = form.parse(X, len(truths))
        check_same_rows(entries, len(truths), "y")
        one_id_each(X, batch_ids)
        form = form.calibrated(X, entries)
        picks = _pick_all(form, constraints, entries, workers)
        pairs = zip(picks.texts, truths, strict=True)
        is_wrong = np.array([not text or text != truth for text, truth in pairs])
        _warn_about_picks(picks, constraints, truths, is_wrong)
        return cls(form, constraints, picks.confidences, is_wrong)

    def read(
        self, X: Any, batch_ids: Any, alpha: Fraction, workers: Workers, check_input: bool
    ) -> Readings:
        """Choose a reading for each code of a bag, and select those to accept."""
        X, batch_ids = materialised(X, "X"), materialised(batch_ids, "batch_ids")
        form, entries = self.form.parse(X, count_rows(batch_ids))
        ids = one_id_each(X, batch_ids)
        if check_input:
            form.check(X, entries)
        picks = _pick_all(form, self.constraints, entries, workers)
        points = np.frombuffer(
            "".join(picks.texts).encode("utf-32-le", "surrogatepass"), "<u4"
        )
        used, columns = np.unique(points, return_inverse=True)
        lengths = np.fromiter(map(len, picks.texts), np.int64, len(ids))
        bag = DecodedBag(
            columns.astype(index_dtype(len(used))), lengths, picks.confidences, picks.error
        )
        # An array of strings would drop the character NUL.
        characters = np.array(list(map(chr, used.tolist())), object if 0 in used else "U1")
        usual = Counter(map(len, filter(None, picks.last_texts))).most_common(1)
        fit = likely_mistakes(self.constraints, None, [length for length, _ in usual])
        slack = Slack(0, READING_TOLERANCE) if form.has_pairs else _SLACK_OF_ODDS
        # If no calibration code could be read, they say nothing about codes that can be.
        is_unlike = bag.has_reading & (self.confidences == -np.inf).all()
        return self.select(
            ids, bag, characters, self.constraints, alpha, slack, is_unlike, fit
        )


def pick(
    candidates: Candidates, weight_of: Callable[[str], float], log_mean_weight: float
) -> tuple[str, float]:
    """Return the best valid text of a list and its log odds, or "" and minus infinity.

    A *floor* score represents all texts that are not listed. Without it, a single valid
    candidate would look certain.
    """
    merged: dict[str, float] = {}
    for text, score in candidates:
        merged[text] = _log_sum([merged[text], score]) if text in merged else score
    weights = ((text, weight_of(text)) for text in merged if text)
    valid = {text: merged[text] + math.log(weight) for text, weight in weights if weight}
    if not valid:
        return "", -math.inf
    floor = (min(merged.values()) if len(merged) > 1 else _LONE_FLOOR) + log_mean_weight
    *rivals, best = sorted(valid.values())
    # The first of the near ties is chosen, so that rounding errors cannot change a reading.
    text = min(text for text, score in valid.items() if score >= best - READING_TOLERANCE)
    return text, best - _log_sum([*rivals, floor])


def _log_sum(scores: list[float]) -> float:
    top = max(scores)
    return top + math.log(math.fsum([math.exp(score - top) for score in scores]))


def _pick_all(
    form: Form, constraints: tuple[Constraint, ...], entries: list[Any], workers: Workers
) -> _Picks:
    """Choose the reading of every code, on workers if that is faster."""
    starts = range(0, len(entries), form.n_at_once)
    tasks = [entries[start : start + form.n_at_once] for start in starts]
    parts = workers.map(partial(_pick_some, form, constraints), tasks, threads=False)
    return _Picks(
        [text for part in parts for text in part.texts],
        np.concatenate([part.confidences for part in parts]),
        [text for part in parts for text in part.last_texts],
        next((part.error for part in parts if part.error), None),
    )


def _pick_some(
    form: Form, constraints: tuple[Constraint, ...], entries: list[Any]
) -> _Picks:
    """Choose the readings of the codes of one task."""
    picks = _Picks([], np.full(len(entries), -np.inf), [], None)

    def weight_of(text: str) -> float:
        try:
            return text_weight(constraints, text)
        except CheckRaisedError as error:  # As on a text of the wrong length.
            picks.error = picks.error or error
            return 0

    log_mean_weight = math.log(mean_weight(constraints))
    for at, candidates in enumerate(form.candidates(entries)):
        text, confidence = "", -math.inf
        if not form.has_pairs:
            text, confidence = pick(candidates, weight_of, log_mean_weight)
        elif candidates and candidates[0][0] and weight_of(candidates[0][0]):
            text, confidence = candidates[0]
        picks.texts.append(text)
        picks.confidences[at] = confidence
        picks.last_texts.append(min(candidates, key=itemgetter(1))[0] if candidates else "")
    return picks


def _true_texts(y: Any) -> list[str]:
    """Return each true code as one string, whether it came as text or as labels."""
    texts, as_it_is = [], Alphabet(None)
    for position, code in enumerate(each_code(y, "y")):
        if not isinstance(code, str):
            with naming_batch(position, "code at position"):
                labels = as_it_is.labels(code)
                # A row of a table with one column has the whole code as its one value.
                if len(labels) == 1 and not is_text(labels[0]):
                    as_it_is.labels(labels[0])
                code = "".join(map(spelling, labels))
        texts.append(code.strip(WRAPPING))
    return texts


def _warn_about_picks(
    picks: _Picks, constraints: tuple[Constraint, ...], truths: list[str], is_wrong: Array
) -> None:
    """Warn about likely mistakes in a calibration. `is_wrong` has shape (n_codes,)."""
    has_reading = np.array(list(map(bool, picks.texts)))
    if not has_reading.any():
        if picks.error is not None:
            raise picks.error
        warn_after_failing(constraints, np.zeros(0), None)
        example = next(filter(None, picks.last_texts), "")
        warn_about_no_readings(constraints, f"One candidate is {example!r:.60}.")
    wrong = np.flatnonzero(is_wrong & has_reading)[:1].tolist()
    warn_if_all_misread(
        is_wrong, [text for at in wrong for text in (truths[at], picks.texts[at])]
    )
    if _is_backwards(picks, truths, is_wrong, has_reading):
        warn(
            "The scores seem to fall as a reading gets more confident, as losses and "
            "distances do. A higher score must mean more confident, so change their sign. "
            "The guarantee holds, but little will be accepted.",
            UserWarning,
        )


def _is_backwards(
    picks: _Picks, truths: list[str], is_wrong: Array, has_reading: Array
) -> bool:
    """Whether right readings score lower than wrong ones, or truths come last in a list."""
    is_last = np.array(list(map(eq, picks.last_texts, truths))) & has_reading
    n_last, n_first = int((is_last & is_wrong).sum()), int((~is_last & ~is_wrong).sum())
    if binom.sf(n_last - 1, n_last + n_first, 0.5) < _BACKWARDS_LEVEL:
        return True
    confidences = np.nan_to_num(picks.confidences)
    right, wrong = confidences[~is_wrong], confidences[is_wrong & has_reading]
    if not len(right) or not len(wrong) or right.min() >= wrong.max():
        return False
    return (
        mannwhitneyu(right, wrong, alternative="less", method="asymptotic")[1]
        < _BACKWARDS_LEVEL
    )
