"""Choose a decoder for each length of code, and run the decoders over a bag of codes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._utils.arrays import Array, at_labels, index_dtype, members_of_groups
from .._utils.constants import LONGEST_CHECKED_CODE
from .._utils.errors import CheckRaisedError
from .._utils.workers import Workers
from .._vector_tests.restriction import Restriction
from .checked import decode_with_checks, passing
from .decoded import NO_READING, Decoded, Decoder, decode_freely
from .list_beam import ListDecoder

_CODES_PER_TASK = 1000
_CELLS_PER_TASK = 1 << 20


def decoder_for(restriction: Restriction, length: int, tolerance: float) -> Decoder:
    """Return the decoder that finds the best valid code of this length."""
    mask = restriction.mask
    if restriction.leaves_no_label:
        return Decoded.unread
    if restriction.lists:
        return _list_decoder(restriction, tolerance)
    if not restriction.checks:
        return partial(decode_freely, mask, tolerance)
    if length > LONGEST_CHECKED_CODE:
        return Decoded.unread
    return partial(decode_with_checks, restriction.checks, mask, tolerance)


def _list_decoder(restriction: Restriction, tolerance: float) -> Decoder:
    """Apply the other constraints to the list once, and search only the valid codes."""
    vectors = min(restriction.lists, key=len).vectors
    weights = np.prod([codes.weights_of(vectors) for codes in restriction.lists], axis=0)
    if restriction.mask is not None:
        weights *= at_labels(restriction.mask, vectors).all(axis=1)
    valid = np.flatnonzero(weights)
    if restriction.checks:
        try:
            valid = valid[passing(restriction.checks, vectors[valid])]
        except CheckRaisedError as error:
            return partial(_unread_because, error)
    if not len(valid):
        return Decoded.unread
    return ListDecoder(vectors[valid], weights[valid], tolerance)


def _unread_because(error: Exception, proba: Array) -> Decoded:
    decoded = Decoded.unread(proba)
    decoded.error = error
    return decoded


@dataclass
class DecodedBag:
    """The readings of a bag of codes, which may differ in length.

    `columns` has shape (lengths.sum(),), and holds the characters of all codes,
    concatenated. `lengths` and `confidences` have shape (n_codes,).
    """

    columns: Array
    lengths: Array
    confidences: Array
    error: Exception | None = None

    @property
    def has_reading(self) -> Array:
        """Whether a valid code was found, with shape (n_codes,)."""
        # The appended 0 keeps the index in range when the last code is empty.
        starts = self.lengths.cumsum() - self.lengths
        return (self.lengths > 0) & (np.append(self.columns, 0)[starts] != NO_READING)

    def differs_from(self, truths: Array, lengths: Array) -> Array:
        """Tell which codes are misread, given the concatenated truths and their lengths."""
        is_wrong = ~self.has_reading | (self.lengths != lengths)
        read = self.columns[~is_wrong.repeat(self.lengths)]
        codes = np.flatnonzero(~is_wrong).repeat(lengths[~is_wrong])
        is_wrong[codes[read != truths[~is_wrong.repeat(lengths)]]] = True
        return is_wrong


def decode_bag(
    proba: Array, lengths: Array, decoder_of: Callable[[int], Decoder], workers: Workers
) -> DecodedBag:
    """Decode codes with these (n_codes,) lengths from (lengths.sum(), K) probabilities.

    A code that has NaN is not decoded, and so has no reading.
    """
    n_classes = proba.shape[1]
    starts = lengths.cumsum() - lengths
    # Codes of one length are decoded together. Those with NaN join the skipped length 0.
    distinct, groups = np.unique(lengths * ~has_nan(proba, lengths), return_inverse=True)
    parts = []
    for length, codes in zip(
        distinct, members_of_groups(groups, len(distinct)), strict=True
    ):
        if length:
            stride = np.clip(_CELLS_PER_TASK // (length * n_classes), 1, _CODES_PER_TASK)
            parts += np.split(codes, range(stride, len(codes), stride))
    rows = [starts[codes, None] + np.arange(lengths[codes[0]]) for codes in parts]
    decoders = {length: decoder_of(length) for length in distinct.tolist() if length}
    tasks = [_stacked(proba, of_part) for of_part in rows]
    done = workers.map(partial(_decode, decoders), tasks, threads=False)

    columns = np.full(len(proba), NO_READING, dtype=index_dtype(n_classes))
    bag = DecodedBag(columns, lengths, np.full(len(lengths), -np.inf))
    for codes, of_part, decoded in zip(parts, rows, done, strict=True):
        bag.columns[of_part] = decoded.columns
        bag.confidences[codes] = decoded.confidences
        bag.error = bag.error or decoded.error
    return bag


def has_nan(proba: Array, lengths: Array) -> Array:
    """Tell which codes have NaN in some row."""
    found = np.zeros(len(lengths), dtype=bool)
    if np.isnan(proba.min(initial=0)):
        found[np.arange(len(lengths)).repeat(lengths)[np.isnan(proba).any(axis=1)]] = True
    return found


def _stacked(proba: Array, rows: Array) -> Array:
    """Return `proba[rows]`, without a copy where the rows are one run."""
    first = rows[0, 0]
    if rows[-1, -1] - first + 1 == rows.size:
        return proba[first : first + rows.size].reshape(*rows.shape, -1)
    return proba[rows]


def _decode(decoders: dict[int, Decoder], proba: Array) -> Decoded:
    return decoders[proba.shape[1]](proba)
