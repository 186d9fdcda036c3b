"""Detection of rows that are used both to train the model and to calibrate it.

The model does better on a copy of a training row than on a new item, which voids the
guarantee. Rows that are naturally equal are harmless, since new items equal them just as
often. So both checks here compare what they find with what chance would give.
"""

import zlib
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from .._utils.arrays import Array, in_chunks, members_of_groups, spread_rows
from .._utils.errors import warn
from .._utils.storage import Stored, stored
from .._utils.words import names_text

_MAX_COLUMNS = 256
_N_KEPT = 256
_LEAST_ROWS = 10
# Fewer distinct rows do not show whether rows can be equal by nature.
_LEAST_DISTINCT = 4
_LEAST_SHARE = 0.2
_ODD = np.uint64(0x9E3779B97F4A7C15)


def row_hashes(X: Any) -> Array | None:
    """Return a 64-bit hash of each row, in shape (n,), or None if `X` cannot be hashed."""
    if issparse(X):
        rows = csr_array(X)
        terms = _mixed(_bits(rows.data), rows.indices)
        ends = np.concatenate([np.zeros(1, np.uint64), terms.cumsum()])
        return _mixed(np.diff(ends[rows.indptr]), np.zeros(1))
    if (cells := _cells(X)) is None:
        return None
    columns = np.arange(cells.shape[1])
    sums = in_chunks(lambda rows: _mixed(cells[rows], columns).sum(axis=1), *cells.shape)
    return _mixed(sums, np.zeros(1))


def warn_about_copies(X: Any, y: Array, hashes: Array, groups: list[Array] | None) -> None:
    """Warn if some class looks oversampled. `y` and `hashes` have shape (n,).

    Copies within one calibration group are harmless, as the split keeps them together.
    """
    ordered = np.sort(hashes)
    if np.count_nonzero(ordered[1:] == ordered[:-1]) < _LEAST_ROWS:
        return
    rows = np.arange(len(y))
    if groups is not None:
        firsts = [own[np.unique(hashes[own], return_index=True)[1]] for own in groups]
        rows = np.concatenate(firsts)
    classes, columns = np.unique(y[rows], return_inverse=True)
    members = members_of_groups(columns, len(classes))
    is_copied = [_are_copies(X, rows[own], hashes) for own in members]
    if any(is_copied):
        warn(
            f"Many rows of {names_text(classes[is_copied].tolist(), 5)} are repeated, as "
            "after oversampling. Copies of a row then both train and calibrate, which "
            "voids the guarantee. Pass each row once, and resample or weight inside the "
            "wrapped estimator. Or give the copies of a row one id in calibration_groups."
        )


def _are_copies(X: Any, rows: Array, hashes: Array) -> bool:
    """Tell whether the repeats among these rows of one class look like resampling.

    `rows` has their row numbers.
    """
    _, firsts, counts = np.unique(hashes[rows], return_index=True, return_counts=True)
    n_repeats = len(rows) - len(counts)
    has_many = n_repeats >= max(_LEAST_ROWS, _LEAST_SHARE * len(rows))
    if len(counts) < _LEAST_DISTINCT or not has_many:
        return False
    # Resampling treats all rows alike, so its counts vary no more than Poisson's. Among
    # rows that are equal by nature, a few are very common and most are rare.
    if counts.var() > 1.5 * (counts.mean() - 1):
        return False
    # Few possible rows also repeat evenly. Their columns then share values among rows.
    distinct = spread_rows(rows[firsts], 500)
    cells = _cells(X, distinct)
    if cells is None:
        return False
    return bool(_log_chance_of_equal_rows(cells) + np.log(len(counts)) < np.log(0.01))


def _log_chance_of_equal_rows(cells: Array) -> float:
    """Estimate the probability that two rows are equal, from the bits of distinct rows.

    `cells` has shape (n, columns). The columns are taken as independent, except that those
    which follow linearly from the others, as 1 - p does from p, add nothing.
    """
    values = np.nan_to_num(cells.view(float)).clip(-1e100, 1e100)
    chances = []
    for column in values.T:
        distinct, counts = np.unique(column, return_counts=True)
        chance = ((counts**2).sum() - len(column) + 0.01) / len(column) ** 2
        # Rounded values lie on a grid, and cannot be rarer than its points are.
        if len(gaps := np.diff(distinct)) and np.ptp(distinct) < 1e4 * gaps.min():
            steps = gaps / gaps.min()
            if np.abs(steps - np.rint(steps)).max() < 0.01:
                chance = max(chance, 1 / steps.sum())
        chances.append(chance)
    centred = values - values.mean(axis=0)
    centred /= np.maximum(np.abs(centred).max(axis=0), np.finfo(float).smallest_subnormal)
    rank = np.linalg.matrix_rank(centred, tol=1e-4)
    return float(np.log(np.sort(chances)[:rank]).sum())


@stored
@dataclass(eq=False)
class TrainingSketch(Stored):
    """The lowest hashes of the training rows, which are a random sample of them."""

    lowest: Array
    #: The share of the training rows that equal another, as a new row then may by chance.
    share_repeated: float

    @classmethod
    def of(cls, hashes: Array) -> "TrainingSketch":
        """Summarise the (n,) hashes of the training rows."""
        distinct, counts = np.unique(hashes, return_counts=True)
        return cls(distinct[:_N_KEPT].copy(), 1 - float((counts == 1).sum() / len(hashes)))

    def warn_if_seen(self, X: Any) -> None:
        """Warn if far more of these rows were trained on than chance would give."""
        if (hashes := row_hashes(X)) is None:
            return
        is_seen = np.isin(np.unique(hashes[hashes <= self.lowest[-1]]), self.lowest)
        if is_seen.sum() >= _LEAST_ROWS and is_seen.mean() > 0.1 + 2 * self.share_repeated:
            warn(
                "Many of these calibration rows were also training rows, which voids the "
                "guarantee. Calibrate on rows that were not passed to fit."
            )


def _cells(X: Any, rows: Any = slice(None)) -> Array | None:
    """Return the bits of some rows' values, in shape (rows, columns)."""
    with suppress(TypeError, ValueError):  # A model may take input of any kind.
        if issparse(X):
            some = csr_array(X)[rows]
            return _bits(some[:, spread_rows(np.unique(some.indices), 2000)].toarray())
        is_text = isinstance(X, list | tuple) and isinstance(X[0], str)
        values = np.asarray(X, dtype=object if is_text else None)
        values = values.reshape(len(values), -1)
        step = max(1, values.shape[1] // _MAX_COLUMNS)
        return _bits(values[rows, ::step])
    return None


def _bits(values: Array) -> Array:
    """Return a 64-bit integer for each value of an array, in the same shape."""
    if values.dtype.kind in "biuf":
        return values.astype(float, copy=False).view(np.uint64)
    texts = [str(value).encode(errors="replace") for value in values.ravel().tolist()]
    return np.array(list(map(zlib.crc32, texts)), dtype=np.uint64).reshape(values.shape)


def _mixed(bits: Array, columns: Array) -> Array:
    """Scramble the bits of values, in another way for each column."""
    mixed = bits >> np.uint64(31)
    mixed ^= bits
    factors = (columns.astype(np.uint64) + np.uint64(1)) * _ODD
    mixed *= (factors ^ factors >> np.uint64(29)) | np.uint64(1)
    return mixed
