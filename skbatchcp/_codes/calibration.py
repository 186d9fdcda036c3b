"""The calibration of a reader on probabilities of characters, and its warnings."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import compress

import numpy as np

from .._calibration.precision import warn_about_precision_of_codes
from .._calibration.pvalues import ScoredRows
from .._inputs.labels import typed_form
from .._inputs.probabilities import PASS_CLASSES, refuse_missing, warn_about_order
from .._utils.arrays import Array, spread_rows
from .._utils.errors import warn
from .._utils.storage import Stored, stored
from .._utils.words import counted, names_text
from .._utils.workers import Workers
from ..constraints._base import (
    CONTRADICTION,
    Constraint,
    fit_notes,
    restriction_of,
    warn_about_constraints,
    warn_after_failing,
)
from .bags import CTC_HINT, Truths
from .decoded import Decoder
from .decoders import DecodedBag, decode_bag, decoder_for, has_nan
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
# An engine seldom errs on this most confident fraction of codes, so errors there suggest y.
_SURE_SHARE = 0.25
_SHARE_IN_FORM = 0.03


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
    tolerance: float = 0

    def decode(self, proba: Array, lengths: Array, workers: Workers) -> DecodedBag:
        """Decode codes with these (n_codes,) lengths from (lengths.sum(), K) rows."""
        if proba.size and np.isnan(proba.min()):
            _warn_about_nan(proba, lengths)
        return decode_bag(proba, lengths, self._decoder, workers)

    def _decoder(self, length: int) -> Decoder:
        """Return the decoder for codes of one length, which is built on first use."""
        if length not in self._decoders:
            restriction = restriction_of(
                self.constraints, self.classes, length, is_batch=False
            )
            if self.is_trained is not None:
                restriction.allow_only(np.tile(self.is_trained, (length, 1)))
            self._decoders[length] = decoder_for(restriction, length, self.tolerance)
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
        _warn_about_constraints(codebook, bag)
        is_wrong = bag.differs_from(columns, truths.lengths)
        is_aligned = (lengths == truths.lengths) & ~has_nan(proba, lengths)
        warn_about_order(
            proba[is_aligned.repeat(lengths)],
            columns[is_aligned.repeat(truths.lengths)],
            codebook.classes,
            PASS_CLASSES,
        )
        codes = np.flatnonzero(is_wrong)
        readings = Truths(codebook.classes[bag.columns], lengths).texts(codes)
        warn_about_misreadings(
            truths.texts(codes),
            [
                text if has else ""
                for text, has in zip(readings, bag.has_reading[codes].tolist(), strict=True)
            ],
            are_sure(bag.confidences)[codes],
            len(lengths),
            truths.has_leading_zeros,
            CTC_HINT,
        )
        readable = np.unique(lengths[bag.has_reading])
        sample = _sample(proba, _CELLS_KEPT)
        return cls(
            codebook, bag.confidences, is_wrong, readable, int(lengths.max()), sample
        )

    def read(
        self, ids: Array, proba: Array, lengths: Array, alpha: Fraction, workers: Workers
    ) -> Readings:
        """Decode a bag, and select the readings to accept.

        `ids` and `lengths` have shape (n_codes,), and `proba` has shape (lengths.sum(), K).
        """
        if self.longest == 1 < lengths.max():
            raise ValueError(
                "This reader was calibrated on single characters, which say nothing of how "
                f"often a code of {lengths.max()} is misread. {_ASSEMBLY}"
            )
        bag = self.codebook.decode(proba, lengths, workers)
        sample = _sample(proba, _CELLS_CHECKED)
        # Rounding errors in each character move the scores of the reading and of its
        # rivals.
        tolerance = max(self.sample.tolerance, sample.tolerance)
        slack = _LEAST_SLACK + 2 * self.longest * tolerance
        is_of_new_length = bag.has_reading & ~np.isin(lengths, self.lengths)
        _warn_about_constraints(self.codebook, bag)
        _warn_about_lengths(lengths[is_of_new_length])
        if len(sample) and len(self.sample):
            warn_about_precision_of_codes(self.sample, sample)
        classes, constraints = self.codebook.classes, self.codebook.constraints
        fit = fit_notes(
            constraints, classes, np.unique(lengths).tolist(), "the bag's lengths"
        )
        return self.select(
            ids, bag, classes, constraints, alpha, Slack(slack), is_of_new_length, fit
        )


def _sample(proba: Array, n_cells: int) -> ScoredRows:
    """Return evenly spaced rows of (n, K) probabilities, about `n_cells` in all."""
    rows = spread_rows(proba, max(20, n_cells // proba.shape[1]))
    return ScoredRows.of(rows[~np.isnan(rows).any(axis=1)], "lac")


def _warn_about_nan(proba: Array, lengths: Array) -> None:
    """Warn about the codes that have NaN among their (lengths.sum(), K) rows."""
    is_nan = np.isnan(proba)
    is_partial = is_nan.any(axis=1, keepdims=True) & ~is_nan.all(axis=1, keepdims=True)
    if is_partial.mean() > 0.5:  # This is a top-k table, and not a failure of the model.
        refuse_missing(np.where(is_partial, proba, 0), "X")
    warn(
        f"The probabilities of {counted(int(has_nan(proba, lengths).sum()), 'code')} have "
        "NaN. Such a code has no reading: in a bag it is deferred, and in calibration it "
        "counts as misread. Keep it in both.",
        UserWarning,
    )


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


def _warn_about_constraints(codebook: Codebook, bag: DecodedBag) -> None:
    # A stray code of the wrong length says nothing of a list, so take the usual length.
    usual = int(np.bincount(bag.lengths[bag.lengths > 0], minlength=1).argmax())
    warn_about_constraints(codebook.constraints, codebook.classes, [usual])
    warn_about_failed_check(bag.error)


def warn_about_failed_check(error: Exception | None) -> None:
    if error is not None:
        warn(f"Codes on which a check fails count as unreadable. {error}", UserWarning)


def _warn_about_lengths(lengths: Array) -> None:
    if len(lengths):
        warn(
            "No readable calibration code has the length "
            f"{names_text(np.unique(lengths).tolist())}, so codes of that length are not "
            "accepted. Calibrate on the same mix of lengths, and check that no leading "
            "zeros were lost."
        )


def warn_about_misreadings(
    truths: Sequence[str],
    readings: Sequence[str],
    is_sure: Array,
    n_codes: int,
    has_leading_zeros: bool,
    hint: str = "",
) -> None:
    """Warn where the truths, and not the readings, seem to be at fault.

    `truths`, `readings` and `is_sure` are those of the misread codes, with "" for no
    reading. `n_codes` counts all the calibration codes.
    """
    pairs = [pair for pair in zip(truths, readings, strict=True) if pair[1]]
    too_long = [
        (truth, reading) for truth, reading in pairs if len(reading) > len(truth) > 0
    ]
    padded = [pair for pair in too_long if pair[0].zfill(len(pair[1])) == pair[1]]
    if not has_leading_zeros and len(padded) > max(1, len(too_long) / 2):
        warn(
            "The true codes look as if they lost their leading zeros: none starts with 0, "
            f"and {_beside(*padded[0])}. Such codes count as misread, so fewer are "
            "accepted. Read the file as text (dtype=str), or repair it with zfill.",
            UserWarning,
        )
    elif pairs and len(truths) >= _NEARLY_ALL * n_codes and n_codes >= _LEAST_CODES:
        warn(
            f"{len(truths):,} of the {n_codes:,} calibration codes are misread, so next to "
            f"nothing will be accepted: {_beside(*pairs[0])}. Check the order of the codes "
            "and of the classes, the letter case, leading zeros, and whether the model "
            f"emits blanks or end tokens that the truths lack. {hint}".strip(),
            UserWarning,
        )
    else:
        sure = list(compress(zip(truths, readings, strict=True), is_sure))
        alike = [pair for pair in sure if pair[1] and _differ_in_form(*pair)]
        if len(alike) >= max(5, len(sure) / 2, _SHARE_IN_FORM * _SURE_SHARE * n_codes):
            truth, reading = alike[0]
            if unicodedata.normalize("NFC", truth) == unicodedata.normalize("NFC", reading):
                truth, reading = ascii(truth)[1:-1], ascii(reading)[1:-1]
            warn(
                f"{len(alike):,} of the surest readings differ from their truths only in "
                f"form: {_beside(truth, reading)}. They count as misread, so fewer codes "
                "are accepted. If they are right, write the truths and the readings in one "
                "form: the same letter case, spaces, punctuation, zeros and Unicode "
                "normalisation.",
                UserWarning,
            )


def are_sure(confidences: Array) -> Array:
    """Mark the most confident codes. Among equal confidences, take the earlier ones."""
    places = np.argsort(-confidences, kind="stable").argsort()
    return places < _SURE_SHARE * len(confidences)


def _differ_in_form(truth: str, reading: str) -> bool:
    one, other = (
        unicodedata.normalize("NFKC", text).casefold() for text in (truth, reading)
    )
    is_same_number = typed_form(one) == typed_form(other)
    return is_same_number or [*filter(str.isalnum, one)] == [*filter(str.isalnum, other)]


def _beside(truth: str, reading: str) -> str:
    return f"the truth {truth!r:.60} is read as {reading!r:.60}"
