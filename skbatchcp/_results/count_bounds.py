"""Bounds on how many items of a batch each class has."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._bounds.methods import bound_counts
from .._bounds.n_vectors import count_vectors
from .._exceptions import SetTooLargeError
from .._extras import import_extra
from .._inputs.labels import encode_vector, names_text, plain
from .._procedure import Procedure
from .._pvalues.scores import ScoredRows
from .._reports.plots import plot_bounds
from .._reports.provenance import Provenance, rejection_note
from .._reports.report import Printable, Report, counted, label_text, percent
from .._resources.budget import Budget, OverBudget
from .._storage import Stored, stored

_N_SHOWN = 30
# From here on, rank bounds tend to be the narrower ones.
_LARGE_BATCH = 100


@stored
@dataclass(eq=False, repr=False)
class CountBounds(Printable, Stored):
    """Bounds on the class counts of a batch, which hold for all classes together.

    Get one from :meth:`BoundsEstimator.predict_bounds`, :func:`count_bounds` or
    :meth:`BatchSet.count_bounds`. ``bounds[label]`` is ``(lower, upper)``.

    Attributes
    ----------
    classes : ndarray of shape (K,)
        The labels.
    lower, upper : ndarray of int of shape (K,)
        The bounds, both included, in the order of `classes`.
    alpha : float
        The chance, at most, that any bound fails.
    method : {"shortcut", "exact", "rank"}
        How the bounds were made.
    batch_size : int
        The number of items.
    is_empty : bool
        Whether every vector was rejected. Both bounds are then a guess: the counts of
        each item's best label, or for "rank" of its most probable one.

    Examples
    --------
    >>> from skbatchcp import count_bounds
    >>> proba_cal = [[0.9, 0.1], [0.2, 0.8]] * 50
    >>> y_cal = ["cat", "dog"] * 50
    >>> bounds = count_bounds(proba_cal, y_cal, [[0.95, 0.05], [0.1, 0.9], [0.9, 0.1]])
    >>> bounds["cat"], bounds.n_vectors(), bounds.covers(["dog", "cat", "cat"])
    ((2, 2), 3, True)
    """

    classes: Array
    lower: Array
    upper: Array
    alpha: float
    method: str
    batch_size: int
    is_empty: bool
    _provenance: Provenance

    # Without this, Python would iterate by asking for the labels 0, 1, 2, ...
    __iter__ = None

    def __getitem__(self, label: Any) -> tuple[int, int]:
        label, known = plain(label), self.classes.tolist()
        if np.ndim(label) or label not in known:
            raise UnknownClassError(
                f"Unknown label {label!r}. The known classes are {names_text(known)}."
            )
        column = known.index(label)
        return int(self.lower[column]), int(self.upper[column])

    def covers(self, y: Any) -> bool:
        """Tell whether a label vector's counts lie within the bounds.

        Parameters
        ----------
        y : array-like of shape (m,)
            One label for each item.

        Returns
        -------
        bool
            Always False if `is_empty`.
        """
        columns = encode_vector(y, self.classes, self.batch_size)
        counts = np.bincount(columns, minlength=len(self.classes))
        fits = (self.lower <= counts) & (counts <= self.upper)
        return not self.is_empty and bool(fits.all())

    def n_vectors(self) -> int:
        """Count the label vectors that the bounds cover, without listing them.

        Returns
        -------
        int
            The exact number; 0 if `is_empty`.

        Raises
        ------
        SetTooLargeError
            If the arithmetic would take more than seconds, as with wide bounds on tens
            of thousands of items.
        """
        if self.is_empty:
            return 0
        try:
            return count_vectors(self.lower, self.upper, self.batch_size, Budget.full(2))
        except OverBudget:
            raise SetTooLargeError(
                f"Counting the vectors of {self.batch_size:,} items within these bounds "
                "is past the work limit of a few seconds. Use covers(y) to test a "
                "vector, or upper - lower to measure the bounds."
            ) from None

    def to_frame(self) -> Any:
        """Return the bounds as a table.

        Returns
        -------
        pandas.DataFrame
            The columns "lower" and "upper", indexed by class.
        """
        pandas = import_extra("pandas", "pandas", "to_frame()")
        index = pandas.Index(self.classes, name="class")
        frame = pandas.DataFrame({"lower": self.lower, "upper": self.upper}, index=index)
        frame.attrs.update(is_empty=self.is_empty, guarantee=self._provenance.standing)
        return frame

    def plot(self, ax: Any = None) -> Any:
        """Draw an interval for each class.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        if self.is_empty:
            claim = "every vector is rejected: these counts are a guess"
        elif self._provenance.standing == "guaranteed":
            claim = f"all hold together with probability at least {percent(1 - self.alpha)}"
        else:
            claim = self._provenance.standing
        title = f"Class counts among {counted(self.batch_size, 'item')} ({self.method})"
        return plot_bounds(self.lower, self.upper, self.classes, f"{title}\n{claim}", ax)

    def _report(self) -> Report:
        n_classes, provenance = len(self.classes), self._provenance
        claim = "the bounds hold for all classes together"
        facts = provenance.facts(self.batch_size, n_classes, self.alpha, claim, self.method)
        report = Report("Batch conformal bounds on class counts", facts)
        report.caption = "A guess at the counts" if self.is_empty else "Items in each class"
        report.header, report.align = ["class", "lower", "upper"], "<>>"
        shown = np.sort(np.lexsort((-self.upper, -self.lower))[:_N_SHOWN])
        report.rows = [
            [label_text(self.classes[k]), f"{self.lower[k]:,}", f"{self.upper[k]:,}"]
            for k in shown
        ]
        if n_classes > _N_SHOWN:
            report.notes.append(
                f"These are the {_N_SHOWN} of {n_classes:,} classes with the highest "
                "bounds; to_frame() has them all."
            )
        if self.is_empty:
            source = "predicted labels" if self.method == "rank" else "best vector"
            report.notes.append(
                f"{rejection_note(self.alpha, provenance)} The counts above "
                f"are those of the {source}, and have no guarantee."
            )
        elif self._rank_may_help():
            needs = "" if provenance.by_class else " with calibration='class'"
            report.notes.append(
                f"These bounds are wide. On large batches method='rank'{needs} is "
                "usually much narrower. Choose the method before seeing the batch: "
                "keeping the narrower of the two voids the guarantee."
            )
        return report

    def _rank_may_help(self) -> bool:
        is_wide = (self.upper - self.lower).sum() > 0.2 * self.batch_size
        return self.method == "shortcut" and self.batch_size >= _LARGE_BATCH and is_wide


def make_bounds(
    procedure: Procedure, batch: ScoredRows, classes: Array, method: str
) -> CountBounds:
    lower, upper, is_empty = bound_counts(procedure, batch, method)
    alpha, provenance = float(procedure.alpha), Provenance.of(procedure, method != "rank")
    return CountBounds(
        classes.copy(), lower, upper, alpha, method, len(batch), is_empty, provenance
    )


class UnknownClassError(KeyError, ValueError):
    """A failed look-up, and a bad label like those that the rest of the package refuses."""

    def __str__(self) -> str:
        return str(self.args[0])
