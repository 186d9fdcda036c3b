"""What all decoders of characters take and give, and the one that needs no search.

A valid code scores the sum of its characters' log probabilities, plus its log weight. The
*reading* is the best one. Its *confidence* is its score, less the log of the summed
exponentials of the others' scores. Any approximation keeps the guarantee, as long as each
code is decoded alike and alone: nothing may depend on the other codes or on a clock.

Nor may the reading depend on a model's last bits, which can differ between calibration and
bag. So of the codes within a `tolerance` of the best, the first by its columns is read.
Readers that were stored without a tolerance have 0, and keep the order of their search.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._utils.arrays import Array, index_dtype
from .._utils.constants import LEAST_READ_PROBABILITY

NO_READING = -1


@dataclass
class Decoded:
    """Codes of one length. One with no reading has `NO_READING` and confidence -inf."""

    columns: Array
    confidences: Array
    #: What a user's check raised, if it did. Such a code has no reading.
    error: Exception | None = None

    @classmethod
    def unread(cls, proba: Array) -> "Decoded":
        columns = np.full(proba.shape[:2], NO_READING, dtype=index_dtype(proba.shape[2]))
        return cls(columns, np.full(len(proba), -np.inf))


#: From probabilities of shape `(codes, positions, K)`.
Decoder: TypeAlias = Callable[[Array], Decoded]
Checks: TypeAlias = Sequence[Callable[[Array], bool]]


def relative_to_best(proba: Array, mask: Array | None = None) -> Array:
    """Scale each character so that its best allowed label has 1, and a forbidden one 0.

    That moves all scores of a code alike, so its reading and confidence stay.
    """
    ratios = np.maximum(proba, LEAST_READ_PROBABILITY, dtype=float, order="C")
    if mask is not None:
        ratios *= mask
    ratios /= ratios.max(axis=2, keepdims=True)
    return ratios


def decode_freely(mask: Array | None, tolerance: float, proba: Array) -> Decoded:
    ratios = relative_to_best(proba, mask)
    columns = (ratios >= 1 - tolerance).argmax(axis=2)
    np.put_along_axis(ratios, columns[..., None], 0, axis=2)
    # Against the reading's 1, all vectors together weigh the product of 1 + the others.
    log_total = np.log1p(ratios.sum(axis=2)).sum(axis=1)
    # This is -log(total - 1), in a form that neither overflows nor cancels.
    with np.errstate(divide="ignore"):
        return Decoded(columns, -log_total - np.log(-np.expm1(-log_total)))
