"""Noticing that codes are misread for a cause that the user can mend."""

from collections.abc import Sequence

from .._utils.errors import warn

_NEARLY_ALL = 0.9
_LEAST_CODES = 10


def warn_about_misreadings(
    truths: Sequence[str], readings: Sequence[str], n_codes: int, has_leading_zeros: bool
) -> None:
    """`truths` and `readings` are those of the misread codes, with "" for no reading."""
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
            "emits blanks or end tokens that the truths lack.",
            UserWarning,
        )


def _beside(truth: str, reading: str) -> str:
    return f"the truth {truth!r:.60} is read as {reading!r:.60}"
