"""The refusal of rows that both train the model and calibrate it.

The model does better on a copy of a training row than on a new item, which voids the
guarantee. Rows that are equal by nature are harmless, since new items equal them just as
often. So both checks compare what they find with what chance would give.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse
from scipy.special import bdtrc

from .._inputs.rows import column_names, count_rows, table_column, take_rows
from .._utils.arrays import Array, in_chunks, members_of_groups, spread_rows
from .._utils.errors import SKIP_CHECK

_N_QUICK_COLUMNS = 8
_MAX_COLUMNS = 512


@dataclass
class Fingerprints:
    """A hash of each row. They are never pickled, as rows can be guessed from them."""

    hashes: Array
    #: The positions of the columns that were hashed.
    columns: range
    skips_text: bool = False

    @classmethod
    def of(cls, X: Any) -> "Fingerprints":
        """Hash a few columns if they have measurements that tell the rows apart, or all."""
        table = _as_table(X)
        columns = range(table.shape[1])
        if not issparse(table):
            few = spread_rows(columns, _N_QUICK_COLUMNS)
            hashes = _hashes(table, few, skips_text=True)
            if _has_measurements(table, few) and len(_counts(hashes)) > 0.99 * len(hashes):
                return cls(hashes, few, skips_text=True)
            columns = spread_rows(columns, _MAX_COLUMNS)
        return cls(_hashes(table, columns), columns)

    def refuse_copies(self, X: Any, y: Array, groups: Array | None) -> None:
        """Raise an error if the rows of some class look copied.

        Copies within one of the (n,) `groups` are harmless, as the split keeps them
        together.
        """
        if len(_counts(self.hashes)) > len(y) - 10:
            return
        rows = np.arange(len(y))
        if groups is not None:
            rows = np.unique(self.hashes + groups.astype(np.uint64), return_index=True)[1]
        classes, labels = np.unique(y[rows], return_inverse=True)
        by_class = [rows[own] for own in members_of_groups(labels, len(classes))]
        counts = [_counts(self.hashes[own]) for own in by_class]
        # Copies share their label, while rows that are equal by nature often do not.
        n_conflicts = sum(map(len, counts)) - len(_counts(self.hashes[rows]))
        if 20 * n_conflicts > sum((one > 1).sum() for one in counts):
            return
        for label, own, count in zip(classes.tolist(), by_class, counts, strict=True):
            has_many = len(own) - len(count) >= max(10, 0.15 * len(own))
            if has_many and (count > 1).sum() >= 5 and not self._are_natural(X, own):
                raise ValueError(
                    f"The {len(own):,} rows of the class {label!r} are repeats of only "
                    f"{len(count):,}, as after oversampling or a join. Copies of a row "
                    "would both train and calibrate, which voids the guarantee. Pass each "
                    "row once, and resample or weight inside the wrapped estimator, or "
                    "give the copies of a row one id in calibration_groups. If the rows "
                    f"are independent and equal by nature, {SKIP_CHECK}"
                )

    def _are_natural(self, X: Any, rows: Array) -> bool:
        """Tell whether chance can explain the repeats among these rows of one class."""
        _, firsts, counts = np.unique(self.hashes[rows], True, return_counts=True)
        # By nature, most rows are unique and a few are very common. Copying is more even.
        repeated, most = counts[counts > 1], counts.max()
        chance_of_most = len(counts) * (len(repeated) / len(counts)) ** (most - 1)
        is_uneven = chance_of_most < 0.01 and 2 * np.median(repeated) <= most
        if is_uneven and (4 * len(repeated) < len(counts) or 7 * most > counts.sum()):
            return True
        table = take_rows(_as_table(X), rows[firsts])
        # Where rows are equal by chance, many more are equal in all but a few columns.
        for some in np.array_split(self.columns, min(4, len(self.columns))):
            part = _hashes(table, range(some[0], some[-1] + 1, self.columns.step))
            part_agrees = _n_pairs(part) / (len(part) ** 2 / 2)
            if 20 * part_agrees * _n_pairs(self.hashes[rows[firsts]] - part) > sum(
                counts > 1
            ):
                return True
        # The weights of a wide sparse table, such as tf-idf, only encode a text.
        is_encoded = issparse(table) and table.shape[1] > _N_QUICK_COLUMNS
        if not is_encoded and _has_measurements(
            table, spread_rows(self.columns, _N_QUICK_COLUMNS)
        ):
            return False
        # A few texts are very common, and one or two rounded columns have few values.
        is_narrow = table.shape[1] <= 2 and _column(table, 0).dtype.kind in "biuf"
        return is_narrow or counts.std() > 1.2 * counts.mean()

    def refuse_seen(self, X: Any) -> None:
        """Raise an error if far more rows of `X` are among these than chance would give."""
        table = _as_table(X)
        if table.shape[1] <= max(self.columns, default=0):
            return
        distinct, counts = np.unique(self.hashes, return_counts=True)
        new = _hashes(table, self.columns, self.skips_text)
        n_seen = np.isin(distinct[counts == 1], new).sum()
        # By Good and Turing's estimate, a new row equals one that occurred once with
        # probability 2 * (the number that occurred twice) / n.
        share = 2 * len(new) / (2 * len(new) + len(self.hashes))
        if n_seen >= 10 and bdtrc(n_seen - 1, n_seen + np.sum(counts == 2), share) < 0.001:
            raise ValueError(
                f"At least {n_seen:,} of these {len(new):,} calibration rows were used for "
                "training or tuning, which voids the guarantee. Calibrate on rows that "
                f"were not passed to fit. If they are new and equal by nature, {SKIP_CHECK}"
            )


def _as_table(X: Any) -> Any:
    """Return whatever a model takes as something with rows and columns."""
    if issparse(X) or column_names(X) is not None:
        return X.tocsr() if issparse(X) else X
    with suppress(TypeError, ValueError):
        is_text = isinstance(X, list | tuple) and isinstance(X[0], str)
        return np.asarray(X, dtype=object if is_text else None).reshape(
            count_rows(X) or 0, -1
        )
    return np.fromiter(X, object)[:, None]


def _column(table: Any, position: int) -> Array:
    if isinstance(table, np.ndarray):
        return table[:, position]
    if issparse(table):
        return table[:, [position]].toarray().ravel()
    return np.asarray(table_column(table, position))


def _has_measurements(table: Any, columns: range) -> bool:
    """Tell whether one of these columns has floats that are not rounded."""
    head = take_rows(table, np.arange(min(50, table.shape[0])))
    values = [_column(head, at) for at in columns]
    return any(
        one.dtype.kind == "f" and not np.allclose(one, one.round(4), 0, 1e-6, True)
        for one in values
    )


def _hashes(table: Any, columns: range, skips_text: bool = False) -> Array:
    """Return the sum of a 64-bit hash of each cell in these columns, in shape (n,)."""
    factors = np.zeros(table.shape[1], dtype=np.uint64)
    factors[columns] = (
        np.random.default_rng(0).integers(2**63, size=len(factors))[columns] | 1
    )
    if issparse(table):
        bits = _bits(table.data), table.indices, table.indptr
        return csr_array(bits, shape=table.shape) @ factors
    if isinstance(table, np.ndarray) and table.dtype.kind in "biuf":
        some = slice(columns.start, columns.stop, columns.step)
        return in_chunks(lambda at: _bits(table[at, some]) @ factors[some], *table.shape)
    hashes = np.zeros(table.shape[0], dtype=np.uint64)
    head = take_rows(table, np.arange(1))
    for at in columns:
        if not skips_text or _column(head, at).dtype.kind in "biuf":
            hashes += _bits(_column(table, at)) * factors[at]
    return hashes


def _bits(values: Array) -> Array:
    """Return an integer for each value. The last bits of floats vary, and are dropped."""
    if values.dtype.kind not in "biuf":
        return np.fromiter(map(hash, map(str, values.tolist())), np.int64).view(np.uint64)
    bits = values.astype(float, copy=False).view(np.uint64) >> np.uint64(20)
    return bits ^ bits >> np.uint64(22)


def _counts(hashes: Array) -> Array:
    return np.unique(hashes, return_counts=True)[1]


def _n_pairs(hashes: Array) -> float:
    counts = _counts(hashes)
    return float(counts @ (counts - 1) / 2)
