"""The interface of the decoders of characters, and the decoder for unconstrained codes.

The score of a valid code is the sum of its characters' log probabilities, plus its log
weight. The *reading* is the valid code with the highest score. Its *confidence* is its log
odds against all other valid codes. Any approximation keeps the guarantee, as long as each
code is decoded separately and in the same way: nothing may depend on the other codes or on
a clock.

The reading must not depend on rounding errors either, as those can differ between
calibration and bag. So among the codes within a `tolerance` of the best, the first in
column order is chosen.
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
    """The readings of codes of one length.

    `columns` has shape (codes, positions), and `confidences` has shape (codes,). A code
    without a reading has the columns `NO_READING` and the confidence -inf.
    """

    columns: Array
    confidences: Array
    #: What a user's check raised, if it did. Such a code has no reading.
    error: Exception | None = None

    @classmethod
    def unread(cls, proba: Array) -> "Decoded":
        """Give no reading to any code of the (codes, positions, K) probabilities."""
        columns = np.full(proba.shape[:2], NO_READING, dtype=index_dtype(proba.shape[2]))
        return cls(columns, np.full(len(proba), -np.inf))


#: From probabilities of shape `(codes, positions, K)`.
Decoder: TypeAlias = Callable[[Array], Decoded]
Checks: TypeAlias = Sequence[Callable[[Array], bool]]


def relative_to_best(proba: Array, mask: Array | None = None) -> Array:
    """Divide (codes, positions, K) probabilities by each character's best allowed one.

    Labels outside the (positions, K) `mask` get 0. The scaling shifts all scores of a code
    equally, so its reading and its confidence do not change.
    """
    ratios = np.maximum(proba, LEAST_READ_PROBABILITY, dtype=float, order="C")
    if mask is not None:
        ratios *= mask
    ratios /= ratios.max(axis=2, keepdims=True)
    return ratios


def decode_freely(mask: Array | None, tolerance: float, proba: Array) -> Decoded:
    """Decode (codes, positions, K) probabilities that have no constraint except a mask."""
    ratios = relative_to_best(proba, mask)
    columns = (ratios >= 1 - tolerance).argmax(axis=2)
    np.put_along_axis(ratios, columns[..., None], 0, axis=2)
    # Against the reading's 1, all vectors together weigh the product of 1 + the others.
    log_total = np.log1p(ratios.sum(axis=2)).sum(axis=1)
    # This is -log(total - 1), in a form that neither overflows nor cancels.
    with np.errstate(divide="ignore"):
        return Decoded(columns, -log_total - np.log(-np.expm1(-log_total)))
