"""The set of plausible label vectors of a batch."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from .._bounds.methods import METHODS, check_method
from .._checks import check_choice, check_count
from .._exceptions import SetTooLargeError, WorkLimitWarning, warn
from .._extras import import_extra
from .._inputs.labels import encode_vector
from .._procedure import Procedure
from .._pvalues.scores import ScoredRows
from .._reports.plots import MAX_ITEMS_DRAWN, plot_set
from .._reports.provenance import Provenance
from .._reports.report import Printable, Report
from .._reports.set_report import set_report
from .._resources.budget import Budget, OverBudget
from .._search.count import count_members
from .._search.questions import (
    N_SHOWN,
    RoughSize,
    log10_size,
    quick_size,
    quick_top,
    rough_size,
)
from .._search.ranking import ranked_members, top_members
from .._search.witnesses import has_member, labels_in_use
from .._storage import Stored, stored
from .._vector_tests.base import VectorTest
from .count_bounds import CountBounds, make_bounds

_MAX_BYTES = 800_000_000


@dataclass
class _Found:
    """Answers that are already known, perhaps from a worker."""

    size: int | None = None


@stored
@dataclass(eq=False, repr=False)
class BatchSet(Printable, Stored):
    """The label vectors of a batch that the test does not reject.

    Get one from :meth:`BatchConformalClassifier.predict_batch` or :func:`batch_set`. It
    is lazy: nothing is enumerated until it is asked for. ``y in s`` tests a vector, at
    any batch size.

    Attributes
    ----------
    classes : ndarray of shape (K,)
        The labels, in the order of the columns of :meth:`item_sets`.

    Examples
    --------
    >>> from skbatchcp import batch_set
    >>> proba_cal = [[0.9, 0.1], [0.4, 0.6], [0.2, 0.8], [0.6, 0.4]] * 25
    >>> y_cal = ["cat", "cat", "dog", "dog"] * 25
    >>> s = batch_set(proba_cal, y_cal, [[0.95, 0.05], [0.55, 0.45]])
    >>> s.size, ["cat", "dog"] in s, ["dog", "dog"] in s
    (2, True, False)
    >>> s.vectors().tolist()
    [['cat', 'cat'], ['cat', 'dog']]
    """

    classes: Array
    _procedure: Procedure
    _batch: ScoredRows

    @property
    def alpha(self) -> float:
        """The chance, at most, that the set misses the true vector."""
        return float(self._procedure.alpha)

    @property
    def batch_size(self) -> int:
        """The number of items."""
        return len(self._batch)

    def __contains__(self, y: Any) -> bool:
        return bool(self._test.passes(self._encoded(y), Budget.unlimited())[0])

    def pvalue(self, y: Any) -> float:
        """Test one label vector.

        Parameters
        ----------
        y : array-like of shape (m,)
            One label for each item.

        Returns
        -------
        float
            The p-value, capped at 1. The vector is a member just if it exceeds alpha.
        """
        return float(self._test.pvalues(self._encoded(y), Budget.unlimited())[0])

    @property
    def is_empty(self) -> bool:
        """Whether every vector is rejected.

        Where that cannot be settled within the work limit, it is False, with a warning.
        """
        try:
            return not has_member(self._test, Budget.full())
        except OverBudget:
            warn(
                "No member was found within the work limit, and none could be ruled out. "
                "The set is reported as not empty, which is on the safe side.",
                WorkLimitWarning,
            )
            return False

    @property
    def size(self) -> int:
        """The exact number of vectors, or :class:`SetTooLargeError` past the work limit."""
        if self._found.size is None:
            with self._refusing("Counting", "estimate_log10_size(), top(n) or `y in s`"):
                self._found.size = count_members(self._test, Budget.full())
        return self._found.size

    def vectors(self, max_size: int = 1_000_000) -> Array:
        """List the set.

        Parameters
        ----------
        max_size : int, default=1_000_000
            Refuse sets with more members. A larger value also raises the work limit in
            proportion, up to ten times.

        Returns
        -------
        ndarray of shape (size, m)
            The members, in the order of :meth:`top`.

        Raises
        ------
        SetTooLargeError
            Past `max_size` members, an array of 800 MB, or the work limit.
        """
        max_size = check_count("max_size", _whole(max_size), 0)
        most = min(
            max_size, _MAX_BYTES // (self.batch_size * max(8, self.classes.itemsize))
        )
        budget = Budget.full(min(max(max_size, 1e6), 1e7) / 1e6)
        instead = "top(n), size, estimate_log10_size() or a larger max_size"
        with self._refusing("Listing", instead, f"{most:,} vectors (see max_size) or "):
            return self.classes[ranked_members(self._test, most, budget).vectors]

    def top(self, n: int) -> Array:
        """Find the members with the highest p-values, without listing the rest.

        Parameters
        ----------
        n : int
            How many. Ties go to the larger product of item p-values.

        Returns
        -------
        ndarray of shape (min(n, size), m)
            The members, best first.

        Raises
        ------
        SetTooLargeError
            If the order cannot be settled within the work limit.
        """
        if check_count("n", n, 0) == 0:
            return self.classes[np.zeros((0, self.batch_size), dtype=np.int64)]
        with self._refusing("Ranking", "a smaller n, to_frame(), pvalue(y) or `y in s`"):
            best = top_members(self._test, n, Budget.full())
            if not best.is_certain:
                raise OverBudget
        return self.classes[best.vectors]

    def estimate_log10_size(self) -> tuple[float, float]:
        """Estimate the size of a set that may be too large to count.

        Returns
        -------
        estimate : float
            The base-10 logarithm of the size; ``-inf`` for an empty set.
        standard_error : float
            On the same scale. It is 0 where the set was quick to count exactly.

        Raises
        ------
        SetTooLargeError
            If no reliable estimate can be had within the work limit.
        """
        with self._refusing("Estimating the size of", "count_bounds() or `y in s`"):
            return log10_size(self._test)

    def item_sets(self) -> Array:
        """Tell which labels each item has in some member. These sets hold jointly.

        A label that cannot be settled within the work limit is kept, with a warning.

        Returns
        -------
        ndarray of bool of shape (m, K)
            The columns follow `classes`.
        """
        possible, n_unproven = labels_in_use(self._test, Budget.full())
        if n_unproven:
            warn(
                f"{n_unproven:,} labels could be neither confirmed nor ruled out within "
                "the work limit. They are kept, which is on the safe side.",
                WorkLimitWarning,
            )
        return possible

    def count_bounds(self, method: str = "auto") -> CountBounds:
        """Bound the number of items in each class.

        Parameters
        ----------
        method : {"auto", "shortcut", "exact", "rank"}, default="auto"
            As for :class:`BoundsEstimator`. "auto" is the shortcut where the combiner
            allows it, and otherwise "exact". Rank bounds are a test of their own: they
            hold at the same level, but not jointly with this set.

        Returns
        -------
        CountBounds
            Bounds that hold for all classes together.
        """
        procedure = self._procedure
        if check_choice("method", method, ("auto", *METHODS)) == "auto":
            method = "shortcut" if procedure.combination.is_monotone else "exact"
        check_method(method, procedure.combination, procedure.calibration.by_class)
        return make_bounds(procedure, self._batch, self.classes, method)

    def to_frame(self, max_rows: int = 1000) -> Any:
        """Return the best members as a table. It is quick at any size.

        Parameters
        ----------
        max_rows : int, default=1000
            The most rows to return. A large batch may get fewer.

        Returns
        -------
        pandas.DataFrame
            A column for each item, and "pvalue". ``attrs["is_complete"]`` tells whether
            these are all the members, and ``attrs["is_top"]`` whether they are the best.
        """
        pandas = import_extra("pandas", "pandas", "to_frame()")
        best = quick_top(self._test, check_count("max_rows", max_rows, 1) + 1)
        is_complete = (
            best.is_certain and quick_size(self._test) == len(best.vectors) <= max_rows
        )
        columns = [f"item_{item}" for item in range(self.batch_size)]
        frame = pandas.DataFrame(self.classes[best.vectors[:max_rows]], columns=columns)
        pvalues = pandas.Series(best.pvalues[:max_rows], name="pvalue")
        frame = pandas.concat([frame, pvalues], axis=1)
        frame.attrs.update(is_complete=is_complete, is_top=best.is_certain)
        frame.attrs["guarantee"] = Provenance.of(self._procedure).standing
        return frame

    def plot(self, ax: Any = None) -> Any:
        """Draw the p-value of each item and class, and mark the possible labels.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on. They show the first 2,000 items.
        """
        possible, n_unproven = labels_in_use(self._test, Budget.quick(3))
        provenance = Provenance.of(self._procedure)
        title = f"{provenance.test}, alpha = {self.alpha:g}"
        if provenance.standing != "guaranteed":
            title += f", {provenance.standing}"
        if n_unproven:
            title += f" ({n_unproven:,} labels kept unchecked)"
        elif not possible.any():
            title += ": the set is empty"
        drawn = slice(MAX_ITEMS_DRAWN)
        pvalues = self._test.item_pvalues[drawn]
        return plot_set(pvalues, possible[drawn], self.classes, title, self.batch_size, ax)

    @cached_property
    def _test(self) -> VectorTest:
        return self._procedure.test(self._batch)

    @cached_property
    def _found(self) -> _Found:
        return _Found()

    def _encoded(self, y: Any) -> Array:
        return encode_vector(y, self.classes, self.batch_size)[None]

    @contextmanager
    def _refusing(self, work: str, instead: str, limit: str = "") -> Iterator[None]:
        try:
            yield
        except OverBudget:
            pruning = (
                "" if self._test.prunes else " Its test cannot prune here; 'simes' can."
            )
            raise SetTooLargeError(
                f"{work} this set of up to {len(self.classes)}^{self.batch_size} vectors "
                f"is past the limit of {limit}a few seconds' work. Use {instead}.{pruning}"
            ) from None

    def _report(self) -> Report:
        provenance = Provenance.of(self._procedure)
        size, best = rough_size(self._test), quick_top(self._test, N_SHOWN)
        if best.is_certain and not len(best.vectors):
            size = 0
        return set_report(provenance, self.classes, self.alpha, size, best)


def void_guarantee(result: BatchSet | CountBounds) -> None:
    """Make a new result say that outer steps have seen its calibration rows."""
    source = result._procedure if isinstance(result, BatchSet) else result._provenance
    source.caveat = "leak"


def rough_size_of(batch_set: BatchSet, effort: float) -> RoughSize:
    return rough_size(batch_set._test, effort)


def count_in_parallel(sets: list[BatchSet]) -> None:
    """With several workers, count now those sets that are quick to count."""
    workers = sets[0]._procedure.workers
    if workers.count > 1:
        for batch_set, size in zip(
            sets, workers.map(_quick_size, sets, threads=False), strict=True
        ):
            batch_set._found.size = size


def _quick_size(batch_set: BatchSet) -> int | None:
    return quick_size(batch_set._test)


def _whole(number: Any) -> Any:
    """Let 1e7 stand for ten million."""
    return int(number) if isinstance(number, float) and number.is_integer() else number
