"""The sets of many batches, as a dict and as tables."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._calibration.pvalues import ScoredRows
from .._inputs.rows import check_same_index, pandas_index
from .._inputs.text import encode_column
from .._reports.by_batch import (
    FOR_EACH_BATCH,
    N_ROWS_SHOWN,
    ResultsByBatch,
    first_of,
    id_column,
    id_text,
    new_report,
)
from .._reports.report import DataFrame, Report
from .._search.batches import Batches
from .._search.queries import LABELS, SUMMARY, rough_summary, size_as_float
from .._utils.arrays import Array
from .._utils.errors import import_extra
from .._utils.storage import stored
from .._utils.words import batch_text, names_text
from .._utils.work import QUICK
from .batch_set import BatchSet, answers_of, are_covered, sets_of
from .report import short_size_text, short_vector_text
from .tables import item_columns, joined_labels, label_tuples, warn_if_inexact

_SIZES_NOT_EXACT = (
    "Their sets are too large to count, so n_vectors is an estimate, inf or NaN"
)


@stored
@dataclass(init=False, eq=False, repr=False)
class SetsByBatch(ResultsByBatch[BatchSet]):
    """The sets of many batches: a dict from id to :class:`BatchSet`, with tables.

    Get one from :meth:`BatchConformalClassifier.predict_batches`. Each batch has its own
    guarantee, so up to a share alpha of the sets can miss their true label vectors.

    The tables use the estimator's `n_jobs` and `verbose`. Their work is limited for each
    set, to about a second. A set that needs more is marked as not exact, and is never
    dropped. If you delete a batch from the dict, its rows leave the tables too.

    .. versionadded:: 0.5.0

    See Also
    --------
    BatchConformalClassifier.predict_batches : Makes these.
    BoundsByBatch : The count bounds of many batches.

    Examples
    --------
    >>> from skbatchcp import BatchConformalClassifier
    >>> proba_cal = [[0.9, 0.1], [0.4, 0.6], [0.2, 0.8], [0.6, 0.4]] * 25
    >>> y_cal = ["cat", "cat", "dog", "dog"] * 25
    >>> clf = BatchConformalClassifier("precomputed").fit(proba_cal, y_cal)
    >>> X = [[0.95, 0.05], [0.1, 0.9], [0.55, 0.45]]
    >>> sets = clf.predict_batches(X, ["north", "south", "north"])
    >>> sets["north"].size
    2
    >>> sets.item_sets().tolist()
    [[True, False], [False, True], [True, True]]
    >>> sets.covers(["cat", "cat", "dog"]).tolist()
    [True, False]
    """

    #: The ids as `predict_batches` gave them, their numbers of items, and the row of X of
    #: each item, batch after batch. A dict that a user builds has none of these.
    _ids: list[Any] | None = None
    _sizes: Array | None = None
    _rows: Array | None = None
    #: The pandas index of the rows, if they had one.
    _index: Any = None
    #: The number of rows of X whose batches were deleted before this was pickled.
    _n_dropped: int = 0

    def to_frame(self) -> DataFrame:
        """Return a table with a row for each batch.

        Returns
        -------
        pandas.DataFrame
            "batch" is the id and "n_items" the number of items. "n_vectors" is the size of
            the set, as a float. Where "is_exact" is False, it is an estimate, infinity or
            NaN. "likeliest" is the member that the model finds likeliest, as a tuple. It is
            None if the set is empty or no member was found.

        Warns
        -----
        WorkLimitWarning
            Once, if some sizes are not exact.
        """
        pandas, first = import_extra("pandas"), first_of(self)
        sizes, likeliest = zip(*answers_of(list(self.values()), SUMMARY), strict=True)
        n_vectors = np.array(list(map(size_as_float, sizes)))
        is_exact = np.array([type(size) is int for size in sizes]) & np.isfinite(n_vectors)
        n_items = self._batch_sizes()
        is_found = np.array([vector is not None for vector in likeliest])
        found = np.concatenate([n_items[:0], *compress(likeliest, is_found)])
        tuples = label_tuples(first.classes, found, n_items * is_found)
        tuples[~is_found] = None
        columns = {
            "batch": id_column(self),
            "n_items": n_items,
            "n_vectors": n_vectors,
            "is_exact": is_exact,
            "likeliest": tuples,
        }
        frame = pandas.DataFrame(columns)
        frame.attrs.update(first._provenance.attrs(first._drift_of_call))
        warn_if_inexact(is_exact, _SIZES_NOT_EXACT)
        return frame

    def to_item_frame(self) -> DataFrame:
        """Return a table with a row for each row of `X`, in its order.

        The labels of a batch's items hold jointly: with the guaranteed probability, each of
        its items has its true label among them. Not every combination of them is a member.

        Returns
        -------
        pandas.DataFrame
            It has the pandas index of `X`, or else that of `batch_ids`. "batch" is the id,
            and "prediction" the model's most probable class. "labels" is a tuple of the
            labels that some member gives the item, likeliest first, and "n_labels" is their
            number. "is_exact" is False where a label was kept because the work limit was
            reached.

            An item's only label can differ from its prediction, as the test also weighs
            the calibration rows and any constraints. So a prediction is confirmed only if
            "labels" equals ``(prediction,)``, and not whenever "n_labels" is 1.

        Warns
        -----
        WorkLimitWarning
            Once, if some rows are not exact.
        """
        pandas, first = import_extra("pandas"), first_of(self)
        sizes = self._batch_sizes()
        rows = self._item_rows(sizes)
        order = rows.argsort(kind="stable")
        probas, sets = [one._batch.proba for one in self.values()], list(self.values())
        columns = item_columns(first.classes, probas, answers_of(sets, LABELS))
        batches = id_column(self, np.arange(len(self)).repeat(sizes)[order])
        columns = {"batch": batches} | {
            name: column[order] for name, column in columns.items()
        }
        frame = pandas.DataFrame(columns, self._index_of(rows[order]))
        frame.attrs.update(first._provenance.attrs(first._drift_of_call))
        return frame

    def item_sets(self) -> Array:
        """Tell which labels each row of `X` has in some member of its batch's set.

        Returns
        -------
        ndarray of bool of shape (n, K)
            The rows follow `X`, and the columns follow ``classes_``.

        Warns
        -----
        WorkLimitWarning
            Once, if some labels were kept because the work limit was reached.
        """
        if not self:
            return np.zeros((0, 0), dtype=bool)
        sizes = self._batch_sizes()
        order = self._item_rows(sizes).argsort(kind="stable")
        return joined_labels(answers_of(list(self.values()), LABELS))[0][order]

    def covers(self, y: ArrayLike) -> Array:
        """Tell for each batch whether its set contains the true label vector.

        Parameters
        ----------
        y : array-like of shape (n,)
            A label for each row of `X`, in the same order. A label that the model does not
            know counts as a miss. A missing label, or one of another type than the classes,
            raises an error.

        Returns
        -------
        ndarray of bool of shape (n_batches,)
            In the order of the dict, and of :meth:`to_frame`.
        """
        columns = encode_column(y, first_of(self).classes, self._n_rows())
        if (index := pandas_index(y)) is not None and self._rows is not None:
            check_same_index(self._index, index[np.sort(self._rows)], "y")
        return are_covered(
            list(self.values()), columns[self._item_rows(self._batch_sizes())]
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the ids and the row names of batches that were deleted."""
        state = super().__getstate__()
        if self._ids is not None and self._sizes is not None and self._rows is not None:
            is_kept = np.array([key in self for key in self._ids])
            if not is_kept.all():
                rows = self._rows[is_kept.repeat(self._sizes)]
                index = self._index_of(np.sort(rows)) if self._index is not None else None
                for clean in ("remove_unused_levels", "remove_unused_categories"):
                    index = getattr(index, clean)() if hasattr(index, clean) else index
                state |= {"_ids": list(compress(self._ids, is_kept)), "_rows": rows}
                state |= {"_sizes": self._sizes[is_kept], "_index": index}
                state["_n_dropped"] = self._n_rows() - len(rows)
        return state

    def _index_of(self, rows: Array) -> Any:
        """Return the pandas index of these ascending rows of X."""
        if self._index is None or self._rows is None:
            return None if len(rows) == self._n_rows() else rows
        if len(rows) == len(self._index):
            return self._index
        return self._index[np.sort(self._rows).searchsorted(rows)]

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # Unpickled sets share no state. Join them again, as they answer much faster
        # together.
        first = next(iter(self.values()), None)
        if not isinstance(first, BatchSet):
            return
        alike = {key: one for key, one in self.items() if first._has_same_source(one)}
        rows = ScoredRows.joined([one._batch for one in alike.values()])
        sizes = np.array([one.batch_size for one in alike.values()])
        batches = Batches(first._procedure, rows, sizes, list(alike))
        joined = sets_of(batches, first.classes, first._constraints)
        for one, twin in zip(alike.values(), joined, strict=True):
            one._batch, one._place = twin._batch, twin._place
        self._tell_rows()

    def _tell_rows(self) -> None:
        """Tell each set where its items are in `_index`, or else in X."""
        if self._ids is not None and self._sizes is not None and self._rows is not None:
            is_whole = self._index is None or not self._n_dropped
            rows = self._rows if is_whole else self._rows.argsort().argsort()
            for key, size, end in zip(
                self._ids, self._sizes.tolist(), self._sizes.cumsum().tolist(), strict=True
            ):
                if isinstance(one := self.get(key), BatchSet):
                    vars(one)["_rows_in_call"] = self._index, rows[end - size : end]

    def _batch_sizes(self) -> Array:
        return np.array([len(one._batch.proba) for one in self.values()])

    def _n_rows(self) -> int:
        return (
            int(self._batch_sizes().sum())
            if self._rows is None
            else len(self._rows) + self._n_dropped
        )

    def _item_rows(self, sizes: Array) -> Array:
        """Return the row of X of each item of the dict's batches, batch after batch."""
        if self._ids is None or self._sizes is None or self._rows is None:
            return np.arange(sizes.sum())
        if list(self) == self._ids and np.array_equal(sizes, self._sizes):
            return self._rows
        rows_of = dict(
            zip(self._ids, np.split(self._rows, self._sizes.cumsum()), strict=False)
        )
        pairs = zip(self, sizes.tolist(), strict=True)
        if odd := [key for key, size in pairs if len(rows_of.get(key, ())) != size]:
            raise ValueError(
                f"The sets of {names_text(odd, 5)} were put into this dict later, so their "
                "rows in X are not known. Call predict_batches on all the rows."
            )
        return np.concatenate([rows_of[key] for key in self])

    def _report(self) -> Report:
        header = ["batch", "items", "vectors", "likeliest"]
        report = new_report("Batch conformal prediction sets", len(self), header, "<>><")
        if not self:
            return report
        first = first_of(self)
        # Counting the items would take longer for more batches, so it is done only if some
        # batches were added or deleted.
        is_whole = (
            self._ids is not None and not self._n_dropped and len(self._ids) == len(self)
        )
        n_items = self._n_rows() if is_whole else int(self._batch_sizes().sum())
        provenance, claim = first._provenance, "a set contains its true label vector"
        report.facts = provenance.facts(
            batch_text(n_items, len(first.classes)), first.alpha, claim
        )
        if provenance.standing() != "no guarantee":
            report.facts["guarantee"] += FOR_EACH_BATCH
        report.put_in_doubt(
            provenance.alert(first._drift_of_call, "the items of all batches")
        )
        for key, one in islice(self.items(), N_ROWS_SHOWN):
            size, vector = rough_summary(one._test, QUICK / 2)
            text = "-" if vector is None else short_vector_text(vector, one.classes)
            report.rows.append(
                [id_text(key), f"{one.batch_size:,}", short_size_text(size), text]
            )
        report.notes.append("to_item_frame() has the plausible labels of each item.")
        return report


def sets_by_batch(groups: dict[Any, Array], sets: list[BatchSet]) -> SetsByBatch:
    """Return the sets by id. `groups` has the rows of X of each batch."""
    result = SetsByBatch(zip(groups, sets, strict=True))
    result._ids, result._sizes = list(groups), np.array(list(map(len, groups.values())))
    result._rows = np.concatenate(list(groups.values()))
    return result


def with_index(sets: SetsByBatch, X: Any, batch_ids: Any) -> SetsByBatch:
    """Give the item frame the pandas index of `X`, or else that of `batch_ids`."""
    index = pandas_index(X)
    sets._index = pandas_index(batch_ids) if index is None else index
    sets._tell_rows()
    return sets
