"""Decoding with no list and no check, where each character is read on its own."""

import numpy as np

from .._utils.arrays import Array
from .decoded import Decoded, relative_to_best


def decode_freely(mask: Array | None, tolerance: float, proba: Array) -> Decoded:
    ratios = relative_to_best(proba, mask)
    columns = (ratios >= 1 - tolerance).argmax(axis=2)
    np.put_along_axis(ratios, columns[..., None], 0, axis=2)
    # Against the reading's 1, all vectors together weigh the product of 1 + the others.
    log_total = np.log1p(ratios.sum(axis=2)).sum(axis=1)
    # This is -log(total - 1), in a form that neither overflows nor cancels.
    with np.errstate(divide="ignore"):
        return Decoded(columns, -log_total - np.log(-np.expm1(-log_total)))
