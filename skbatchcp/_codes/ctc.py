"""The form "ctc": a model's frames, and the beam search that makes candidates of them.

This is the prefix search of Hannun, Maas, Jurafsky and Ng (2014), for many codes at once. A
prefix has two masses: that of its paths which end in a blank, and that of the others.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from sklearn.exceptions import NotFittedError

from .._inputs.labels import (
    WRAPPING,
    as_cell,
    as_scalar,
    is_blank,
    is_collection,
    is_missing,
    is_text,
    spelling,
)
from .._inputs.probabilities import unmasked
from .._inputs.rows import as_list, count_rows
from .._utils.arrays import Array
from .._utils.constants import CTC_BEAM, CTC_SYMBOLS, MOST_READ_PROBABILITY
from .._utils.errors import SKIP_CHECK, SetTooLargeError, naming_batch
from .._utils.storage import stored
from .bags import without_padding
from .candidates import Candidates, Form
from .layout import Layout, kinds_of_frames

MAX_FRAMES = 5000
MAX_COLUMNS = 200_000
_FRAMES_AT_ONCE = 20_000
_TIED = 1e-6
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_WHERE_THE_BLANK_IS = (
    "PP-OCR, EasyOCR and PyTorch's CTCLoss put it first, as in ['', *characters], and "
    "TensorFlow puts it last. PP-OCR also adds a space as its last column."
)


@stored
@dataclass(frozen=True)
class Frames(Form):
    #: The text of each column: "" for the blank, and None for what cannot occur.
    classes: tuple[str | None, ...]
    #: The number of frames, if all calibration codes had the same.
    n_frames: int | None = None
    layout: Layout | None = None
    #: Whether the calibration, from before 0.6.0, may have skipped codes with NaN padding.
    may_lack_padded: bool = False
    n_at_once = 256

    @classmethod
    def of(cls, classes: Any) -> "Frames":
        """Validate the argument `classes`, and return the form that it describes."""
        given = list(classes) if is_text(classes) or is_collection(classes) else []
        texts = tuple(
            None if is_missing(one) else spelling(one) for one in map(as_scalar, given)
        )
        is_named = any(
            text and text.strip("<>[]_").lower() in ("blank", "ctcblank") for text in texts
        )
        if "" not in texts or is_named:
            raise ValueError(
                "CodeReader('ctc') needs classes=, a list with the text of each column, in "
                f'which the blank is "" and has no name. {_WHERE_THE_BLANK_IS}'
            )
        if len(texts) > MAX_COLUMNS:
            raise SetTooLargeError(
                f"classes has {len(texts):,} columns, and the limit is {MAX_COLUMNS:,}. "
                "Keep those that a code can have."
            )
        return cls(texts)

    def parse(self, X: Any, n_ids: int | None) -> tuple[Form, list[Any]]:
        """Return the form, and a (frames, K) matrix for each code."""
        shape = tuple(getattr(X, "shape", ()))
        if count_rows(X) is None or len(shape) not in (0, 1, 3):
            raise ValueError(
                "CodeReader('ctc') takes an array of shape (codes, frames, columns), or a "
                f"list of matrices; got {type(X).__name__} of shape {shape}. Put one "
                "code's matrix in a list. Texts suit CodeReader('text')."
            )
        if len(shape) == 3 and shape[0] != n_ids == shape[1]:
            raise ValueError(_swapped(shape))
        matrices = []
        for position, entry in enumerate(as_list(X)):
            with naming_batch(position, "code at position"):
                matrices.append(self._matrix(entry))
        return self, matrices

    def calibrated(self, X: Any, entries: list[Any]) -> Form:
        lengths = set(map(len, entries))
        n_frames = max(lengths) if len(lengths) == 1 else None
        return replace(self, n_frames=n_frames, layout=Layout(kinds_of_frames(entries)))

    def check(self, X: Any, entries: list[Any]) -> None:
        assert self.layout is not None
        # A bag may have as many codes as the calibration had frames, so this can be
        # skipped.
        shape = tuple(getattr(X, "shape", ()))
        if len(shape) == 3 and shape[1] != self.n_frames == shape[0]:
            raise ValueError(f"{_swapped(shape)} If the axes are right, {SKIP_CHECK}")
        self.layout.check(kinds_of_frames(entries))

    def candidates(self, entries: list[Any]) -> list[Candidates]:
        """Run the beam search, on codes of similar length together."""
        frames = [self._likeliest(matrix) for matrix in entries]
        order = sorted(range(len(frames)), key=lambda at: -len(frames[at][0]))
        found: list[Candidates] = [[] for _ in frames]
        while order and (longest := len(frames[order[0]][0])):
            n_at_once = _FRAMES_AT_ONCE // longest
            some, order = order[:n_at_once], order[n_at_once:]
            spellings, logs = _search([frames[at] for at in some])
            for at, row, scores in zip(some, spellings, logs.tolist(), strict=True):
                found[at] = [
                    (spelt.translate(self._symbols).strip(WRAPPING), score)
                    for spelt, score in zip(row, scores, strict=True)
                    if score > -math.inf
                ]
        return found

    def _matrix(self, entry: Any) -> Array:
        """Validate one code's entry, and return it in shape (frames, K)."""
        if count_rows(cell := as_cell(entry)) is None and is_blank(cell):
            return np.zeros((0, len(self.classes)))
        try:
            matrix = unmasked(entry)
            matrix = matrix if matrix.dtype.kind == "f" else matrix.astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The frames must be a matrix of numbers: {error}. Texts suit "
                "CodeReader('text')."
            ) from error
        if matrix.ndim == 3 and len(matrix) == 1:  # An engine's batch of one image.
            matrix = matrix[0]
        if matrix.ndim != 2 or matrix.shape[1] != len(self.classes):
            raise ValueError(
                f"The matrix has the shape {matrix.shape}, and needs a row for each frame "
                f"and a column for each of the {len(self.classes):,} classes, the blank "
                f"among them. {_WHERE_THE_BLANK_IS} Texts suit CodeReader('text')."
            )
        if len(matrix) > MAX_FRAMES:
            raise SetTooLargeError(
                f"The matrix has {len(matrix):,} frames, and the limit is {MAX_FRAMES:,}. "
                "Cut recordings into codes."
            )
        frames = without_padding(matrix)
        if self.may_lack_padded and len(frames) < len(matrix):
            raise NotFittedError(
                "The frames are padded with NaN, and this reader was stored when such "
                "codes did not count in calibration. Call conformalize on labelled codes."
            )
        return frames

    @cached_property
    def _symbols(self) -> list[str]:
        """The distinct texts. The blank is symbol 0."""
        return list(dict.fromkeys(["", *filter(None, self.classes)]))

    @cached_property
    def _merger(self) -> csr_array:
        """A row for each symbol, which adds up its columns."""
        symbol_of = {text: symbol for symbol, text in enumerate(self._symbols)}
        columns = [at for at, text in enumerate(self.classes) if text is not None]
        symbols = [symbol_of[text] for text in self.classes if text is not None]
        shape = len(symbol_of), len(self.classes)
        return csr_array((np.ones(len(columns), np.float32), (symbols, columns)), shape)

    def _likeliest(self, matrix: Array) -> tuple[Array, Array, Array]:
        """Return the blank's (frames,) probabilities, and the likeliest other symbols.

        The symbols and their probabilities have shape (frames, width), or broadcast to it.
        """
        merged = (self._merger @ _probabilities(matrix).T).T
        blanks, proba = merged[:, 0], merged[:, 1:]
        if proba.shape[1] <= CTC_SYMBOLS:
            return blanks, np.arange(1, merged.shape[1]), proba
        proba, frames = proba.copy(), np.arange(len(merged))
        symbols = np.empty((len(merged), CTC_SYMBOLS), dtype=np.int64)
        for turn in range(CTC_SYMBOLS):  # On wide matrices, this beats a partition.
            symbols[:, turn] = proba.argmax(axis=1)
            proba[frames, symbols[:, turn]] = -1
        return blanks, symbols + 1, np.take_along_axis(merged, symbols + 1, axis=1)


def _swapped(shape: tuple[int, ...]) -> str:
    return (
        f"X has the shape {shape}, so its frames seem to be on the first axis, as PyTorch "
        "has them. Pass X.swapaxes(0, 1), or a list of the codes' matrices."
    )


def _probabilities(matrix: Array) -> Array:
    """Convert one code's (frames, K) logits or probabilities to probabilities.

    Padding rows are dropped, and a code that has NaN gets no frames.
    """
    matrix = matrix.astype(np.result_type(matrix, np.float32), copy=False)
    lows, highs = matrix.min(axis=1), matrix.max(axis=1)
    if not (highs < np.inf).all():
        return matrix[:0]
    # A row with one value throughout pads a short code, unless it is an even distribution.
    is_frame = lows != highs
    if not is_frame.all():
        even = 1 / matrix.shape[1]
        is_even = np.isclose(lows, even, 0.01) | np.isclose(lows, math.log(even), 0.001)
        is_frame |= is_even
    if not is_frame.all():
        matrix, lows, highs = matrix[is_frame], lows[is_frame], highs[is_frame]
    if (lows >= 0).all() and (highs <= MOST_READ_PROBABILITY).all():
        return matrix
    odds = np.exp(matrix - highs[:, None])
    odds /= odds.sum(axis=1, keepdims=True)
    return odds


def _search(codes: list[tuple[Array, Array, Array]]) -> tuple[list[list[str]], Array]:
    """Run the beam search on results of `Frames._likeliest`, which come longest first.

    For each code, this returns `CTC_BEAM` strings whose code points are symbols. It also
    returns their log probabilities, in shape (codes, CTC_BEAM).
    """
    lengths = np.array([len(blanks) for blanks, _, _ in codes])
    n_codes, n_frames, width = len(codes), lengths[0], codes[0][2].shape[1]
    blanks = np.zeros((n_frames, n_codes, 1))
    # One more symbol, which has probability 0, stands for any that a frame does not list.
    symbols = np.zeros((n_frames, n_codes, width + 1), dtype=np.int64)
    proba = np.zeros(symbols.shape)
    for at, (length, code) in enumerate(zip(lengths.tolist(), codes, strict=True)):
        blanks[:length, at, 0], symbols[:length, at, 1:], proba[:length, at, 1:] = code

    beam = _Beam(n_codes)
    sources = np.tile(np.arange(CTC_BEAM, dtype=np.int8), (n_frames, n_codes, 1))
    added = np.zeros(sources.shape, dtype=np.uint32)
    for frame in range(n_frames):
        live = np.s_[frame, : np.count_nonzero(lengths > frame)]
        sources[live], added[live] = beam.advance(blanks[live], symbols[live], proba[live])

    spelt = np.empty((n_codes, CTC_BEAM, n_frames), dtype=np.uint32)
    places = np.tile(np.arange(CTC_BEAM), (n_codes, 1))
    for frame in reversed(range(n_frames)):
        spelt[:, :, frame] = np.take_along_axis(added[frame], places, axis=1)
        places = np.take_along_axis(sources[frame], places, axis=1)
    with np.errstate(divide="ignore"):
        logs = np.log(beam.after_blank + beam.after_symbol) + beam.log_scales
    return spelt.view(f"U{n_frames}")[:, :, 0].tolist(), logs


def _heaviest(masses: Array) -> Array:
    """Return the columns of the `CTC_BEAM` largest masses in each row, in rising order.

    Among near ties the first columns are kept. `argpartition` would choose differently on
    each processor, and so would the last bits of `exp`.
    """
    least = np.partition(masses, -CTC_BEAM, axis=1)[:, -CTC_BEAM, None]
    is_kept = masses >= least * (1 - _TIED)
    if len(rows := np.flatnonzero(is_kept.sum(axis=1, dtype=np.int16) > CTC_BEAM)):
        is_clear = masses[rows] > least[rows] * (1 + _TIED)
        is_tied = is_kept[rows] & ~is_clear
        room = CTC_BEAM - is_clear.sum(axis=1, keepdims=True)
        is_kept[rows] = is_clear | (is_tied & (is_tied.cumsum(axis=1) <= room))
    return np.flatnonzero(is_kept).reshape(-1, CTC_BEAM) % masses.shape[1]


class _Beam:
    """The prefixes of many codes, as hashes. Those with no mass have the hash 0."""

    def __init__(self, n_codes: int) -> None:
        self.after_blank, self.after_symbol = np.zeros((2, n_codes, CTC_BEAM))
        self.log_scales = np.zeros((n_codes, 1))
        self._hashes = np.zeros((n_codes, CTC_BEAM), dtype=np.uint64)
        self._parents = np.ones((n_codes, CTC_BEAM), dtype=np.uint64)
        self._lasts = np.zeros((n_codes, CTC_BEAM), dtype=np.int64)
        self.after_blank[:, 0], self._hashes[:, 0] = 1, 2

    def advance(self, blanks: Array, symbols: Array, proba: Array) -> tuple[Array, Array]:
        """Process one frame of the first n codes.

        `blanks` has shape (n, 1), and `symbols` and `proba` have shape (n, width). The
        results have shape (n, CTC_BEAM), with each new prefix's position in the old beam
        and its added symbol.
        """
        n, width = symbols.shape
        codes, places = np.arange(n)[:, None], np.arange(CTC_BEAM)
        hashes, parents, lasts = self._hashes[:n], self._parents[:n], self._lasts[:n]
        totals = self.after_blank[:n] + self.after_symbol[:n]
        own = (lasts[:, :, None] == symbols[:, None]).argmax(axis=2)
        longer = totals[:, :, None] * proba[:, None]
        # A repeated symbol lengthens a prefix only after a blank, and else goes on.
        longer[codes, places, own] = self.after_blank[:n] * proba[codes, own]
        after_symbol = self.after_symbol[:n] * proba[codes, own]
        # A prefix that is in the beam takes over what its parent would grow into.
        parent_at = (parents[:, :, None] == hashes[:, None]).argmax(axis=2)
        own *= hashes[codes, parent_at] == parents
        after_symbol += longer[codes, parent_at, own]
        longer[codes, parent_at, own] = 0
        # The symbol 0 has probability 0, so its place holds the prefix that stays as it is.
        longer[:, :, 0] = totals * blanks + after_symbol

        masses = longer.reshape(n, -1)
        kept = _heaviest(masses)
        masses = masses[codes, kept]
        sources, slots = np.divmod(kept, width)
        added, stays = symbols[codes, slots], slots == 0
        # Rescaling keeps long codes from underflowing.
        scales = np.maximum(masses.max(axis=1, keepdims=True), 1e-300)
        self.log_scales[:n] += np.log(scales)
        self.after_blank[:n] = stays * (totals * blanks)[codes, sources] / scales
        self.after_symbol[:n] = (
            np.where(stays, after_symbol[codes, sources], masses) / scales
        )
        old = hashes[codes, sources]
        new = ((old ^ old >> np.uint64(29)) + added.astype(np.uint64)) * _HASH_FACTOR
        parents[:] = np.where(masses > 0, np.where(stays, parents[codes, sources], old), 1)
        lasts[:] = np.where(stays, lasts[codes, sources], added)
        hashes[:] = np.where(stays, old, new) * (masses > 0)
        return sources, added
