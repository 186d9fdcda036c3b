"""The calibration of a reader on probabilities of characters, and its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .._calibration.precision import ROUNDINGS, coarser_rounding, rounding_of
from .._calibration.pvalues import ScoredRows
from .._inputs.probabilities import refuse_missing
from .._utils.arrays import Array, spread_rows
from .._utils.constants import READING_TOLERANCE
from .._utils.errors import SKIP_CHECK, warn
from .._utils.storage import Stored, stored
from .._utils.words import names_text
from .._utils.workers import Workers
from ..constraints._base import (
    CONTRADICTION,
    Constraint,
    fit_notes,
    likely_mistakes,
    restriction_of,
    warn_after_failing,
)
from .bags import CTC_HINT, Truths
from .decoded import Decoder
from .decoders import DecodedBag, decode_bag, decoder_for
from .readings import Readings
from .selection import Selector, Slack

# Confidences this close are ties, even where the probabilities are exact.
_LEAST_SLACK = 1e-9
_CELLS_KEPT = 2000
_CELLS_CHECKED = 50_000
_ASSEMBLY = (
    "Pass batch_ids with whole labelled codes, or build such codes from labelled "
    "characters with skbatchcp.datasets.assemble_codes."
)
_NEARLY_ALL = 0.9
_LEAST_CODES = 10


@stored
@dataclass(eq=False)
class Codebook(Stored):
    """The valid codes. New codes must be decoded exactly as the calibration codes were."""

    classes: Array
    constraints: tuple[Constraint, ...]
    #: If the model lacks some classes, the (K,) mask of those that it was trained on. The
    #: others occur only in calibration codes, so reading them would favour those codes over
    #: new ones.
    is_trained: Array | None = None

    def decode(self, proba: Array, lengths: Array, workers: Workers) -> DecodedBag:
        """Decode codes with these (n_codes,) lengths from (lengths.sum(), K) rows."""
        if proba.size and np.isnan(proba.min()):
            is_partial: Any = np.isnan(proba).any(axis=1) & ~np.isnan(proba).all(axis=1)
            if is_partial.mean() > 0.5:  # This is a top-k table, and not a failed model.
                refuse_missing(np.where(is_partial[:, None], proba, 0), "X")
        return decode_bag(proba, lengths, self._decoder, workers)

    def _decoder(self, length: int) -> Decoder:
        """Return the decoder for codes of one length, which is built on first use."""
        if length not in self._decoders:
            restriction = restriction_of(
                self.constraints, self.classes, length, is_batch=False
            )
            if self.is_trained is not None:
                restriction.allow_only(np.tile(self.is_trained, (length, 1)))
            self._decoders[length] = decoder_for(restriction, length, READING_TOLERANCE)
        return self._decoders[length]

    @cached_property
    def _decoders(self) -> dict[int, Decoder]:
        return {}


@stored
@dataclass(eq=False)
class CodeCalibration(Selector):
    """The calibration of a model that gives probabilities for each character."""

    codebook: Codebook
    confidences: Array
    is_wrong: Array
    #: The lengths that codes with a valid reading had, and the longest of any code.
    lengths: Array
    longest: int
    #: A few rows of probabilities, which show their precision.
    sample: ScoredRows

    @classmethod
    def of(
        cls,
        codebook: Codebook,
        proba: Array,
        lengths: Array,
        truths: Truths,
        workers: Workers,
    ) -> "CodeCalibration":
        """Calibrate on all codes, including the misread ones.

        `proba` has shape (lengths.sum(), K), with the characters of one code after another.
        """
        columns = truths.columns(codebook.classes)
        bag = codebook.decode(proba, lengths, workers)
        if not bag.has_reading.any():
            _explain_no_readings(codebook, bag, proba)
        is_wrong = bag.differs_from(columns, truths.lengths)
        codes = np.flatnonzero(is_wrong & bag.has_reading)[:1]
        example = truths.texts(codes) + Truths(
            codebook.classes[bag.columns], lengths
        ).texts(codes)
        warn_if_all_misread(is_wrong, example, CTC_HINT)
        readable = np.unique(lengths[bag.has_reading])
        sample = _sample(proba, _CELLS_KEPT)
        return cls(
            codebook, bag.confidences, is_wrong, readable, int(lengths.max()), sample
        )

    def read(
        self,
        ids: Array,
        proba: Array,
        lengths: Array,
        alpha: Fraction,
        workers: Workers,
        is_precomputed: bool,
        check_input: bool,
    ) -> Readings:
        """Decode a bag, and select the readings to accept.

        `ids` and `lengths` have shape (n_codes,), and `proba` has shape (lengths.sum(), K).
        """
        if self.longest == 1 < lengths.max():
            raise ValueError(
                "This reader was calibrated on single characters, which say nothing of how "
                f"often a code of {lengths.max()} is misread. {_ASSEMBLY}"
            )
        sample = _sample(proba, _CELLS_CHECKED)
        if is_precomputed and len(sample) and len(self.sample):
            proba = self._with_same_precision(proba, sample.proba, check_input)
        bag = self.codebook.decode(proba, lengths, workers)
        # Rounding errors in each character move the scores of the reading and of its
        # rivals.
        tolerance = max(self.sample.tolerance, sample.tolerance)
        slack = _LEAST_SLACK + 2 * self.longest * tolerance
        is_of_new_length = bag.has_reading & ~np.isin(lengths, self.lengths)
        classes, constraints = self.codebook.classes, self.codebook.constraints
        fit = fit_notes(
            constraints, classes, np.unique(lengths).tolist(), "the bag's lengths"
        )
        # A stray code of the wrong length says nothing of a list, so take the usual length.
        usual = int(np.bincount(lengths[lengths > 0], minlength=1).argmax())
        fit += likely_mistakes(constraints, classes, [usual])
        return self.select(
            ids, bag, classes, constraints, alpha, Slack(slack), is_of_new_length, fit
        )

    def _with_same_precision(self, proba: Array, sample: Array, check_input: bool) -> Array:
        """Round a bag as the calibration codes are, and refuse one that is rounded more."""
        coarser = coarser_rounding(self.sample.proba, sample) if check_input else None
        if coarser and coarser != ROUNDINGS[-1]:  # The tolerance covers single precision.
            raise ValueError(
                f"The bag's probabilities are rounded to {coarser.name}, and those of the "
                "calibration codes are not, which moves its confidences. Keep the full "
                "precision on both sides, or round both alike. If they are alike, "
                f"{SKIP_CHECK}"
            )
        own = rounding_of(self.sample.proba)
        return proba if own is None or own == ROUNDINGS[-1] else own(proba.astype(float))


def _sample(proba: Array, n_cells: int) -> ScoredRows:
    """Return evenly spaced rows of (n, K) probabilities, about `n_cells` in all."""
    rows = spread_rows(proba, max(20, n_cells // proba.shape[1]))
    return ScoredRows.of(rows[~np.isnan(rows).any(axis=1)], "lac")


def _explain_no_readings(codebook: Codebook, bag: DecodedBag, proba: Array) -> None:
    if bag.error is not None:
        raise bag.error
    likeliest = proba[: bag.lengths.max()].argmax(axis=1)
    warn_after_failing(codebook.constraints, codebook.classes, likeliest)
    lengths = f"Their lengths are {names_text(np.unique(bag.lengths).tolist())}."
    hint = _ASSEMBLY if bag.lengths.max() == 1 else CTC_HINT
    warn_about_no_readings(codebook.constraints, f"{lengths} {hint}")


def warn_about_no_readings(constraints: Sequence[Constraint], evidence: str) -> None:
    message = (
        f"No calibration code has a valid reading, so nothing will be accepted. {evidence} "
        "Check the constraints, and that no leading zeros were lost."
    )
    warn(f"{message} {CONTRADICTION}" if len(constraints) > 1 else message)


def warn_if_all_misread(is_wrong: Array, example: list[str], hint: str = "") -> None:
    """Warn if nearly all codes are misread. `example` has a truth and its reading."""
    if example and len(is_wrong) >= _LEAST_CODES and is_wrong.mean() >= _NEARLY_ALL:
        warn(
            f"{is_wrong.sum():,} of the {len(is_wrong):,} calibration codes are misread, "
            f"so next to nothing will be accepted: the truth {example[0]!r:.60} is read as "
            f"{example[1]!r:.60}. Check the order of the codes and of the classes, the "
            "letter case, leading zeros, and whether the model emits blanks or end tokens "
            f"that the truths lack. {hint}".strip(),
            UserWarning,
        )
