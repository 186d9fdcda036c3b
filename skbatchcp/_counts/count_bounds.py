"""Bounds on how many items of a batch each class has, and their report."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.labels import UnknownLabelError, Vocabulary, as_scalar
from .._inputs.text import encode_vector
from .._reports.guarantees import Provenance, drift_fact
from .._reports.plots import plot_title
from .._reports.report import Axes, DataFrame, Printable, Report
from .._utils.arrays import Array
from .._utils.errors import SetTooLargeError, import_extra, warn
from .._utils.storage import Stored, stored
from .._utils.words import batch_text, counted, label_text, names_text, share_range
from .._utils.work import Budget, OverBudget
from .methods.method import Answer
from .n_vectors import count_vectors
from .plots import plot_bounds
from .targets import Targets, targets_of

#: The `method` of bounds from a labelled sample. It is not in `METHODS`, whose methods all
#: use calibration rows.
AUDIT = "audit"
ONE_PLAN_NOTE = "A new plan that is made after seeing labels voids the guarantee."
_N_SHOWN = 30
ESTIMATE_NOTE = "The estimates have no guarantee."


@stored
@dataclass(eq=False, repr=False)
class CountBounds(Printable, Stored):
    """Bounds on the class counts of a batch, which hold for all classes together.

    Get one from :meth:`BoundsEstimator.predict_bounds`, :func:`count_bounds`,
    :meth:`AuditPlan.bounds`, :func:`audit_bounds` or :meth:`BatchSet.count_bounds`.
    ``bounds[label]`` is ``(lower, upper)``.

    Attributes
    ----------
    classes : ndarray of shape (K,)
        The labels, or those that `of` lists, or the names of its totals.
    lower, upper : ndarray of int of shape (K,)
        The bounds, both included, in the order of `classes`.
    alpha : float
        The miscoverage level: the probability that any bound fails is at most this.
    method : {"shortcut", "exact", "rank", "betting", "confusion", "audit"}
        How the bounds were made.
    batch_size : int
        The number of items.
    is_empty : bool
        Whether all counts were rejected, which usually indicates drift. The bounds are then
        those that need no test: 0 and `batch_size`, apart from any known labels.
    estimate : ndarray of float of shape (K,)
        A point estimate of each count within its bounds, corrected for the classifier's
        errors. It has no guarantee. It is None on results that release 0.1.0 stored.
    drift_pvalue : float
        The batch's :func:`drift_pvalue`. Below 0.01, reports and plots say that the
        guarantee is in doubt. It is NaN where the test does not apply, for an audit, and on
        results that releases before 0.3.0 stored.

        .. versionadded:: 0.3.0

    See Also
    --------
    BoundsByBatch : The bounds of many batches.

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
    estimate: Array | None = None
    #: With `of`: the model's classes, and a mask of those in each total.
    _totals: tuple[Array, Array] | None = None
    drift_pvalue: float = math.nan
    #: For an audit, how many of the sampled items each class or total had.
    _n_sampled: Array | None = None
    #: For a plan, a row for each round: its labels, its blanks, and the width that blanks
    #: add.
    _rounds: Array | None = None
    #: Before 0.6.0, rejected counts were stored as a guess of width 0.
    _is_guess: bool = False

    # Without this, Python would iterate by asking for the labels 0, 1, 2, ...
    __iter__ = None

    def __getitem__(self, label: Any) -> tuple[int, int]:
        label, known = as_scalar(label), self.classes.tolist()
        places = Vocabulary(known).places(label) if isinstance(label, Hashable) else []
        if len(places) != 1:
            raise UnknownLabelError(
                f"Unknown label {label!r}. The known classes are {names_text(known)}."
                + (" Only what `of` names is bounded." if self._totals else "")
            )
        return int(self.lower[places[0]]), int(self.upper[places[0]])

    def covers(self, y: ArrayLike) -> bool:
        """Tell whether a label vector's counts lie within the bounds.

        Parameters
        ----------
        y : array-like of shape (m,) or str
            One label, or one character, for each item.

        Returns
        -------
        bool
            Whether every bound holds.
        """
        labels, members = self._totals or (self.classes, None)
        columns = encode_vector(y, labels, self.batch_size)
        counts = np.bincount(columns, minlength=len(labels))
        counts = Targets(len(labels), members).totals(counts)
        fits = (self.lower <= counts) & (counts <= self.upper)
        return not self._is_guess and bool(fits.all())

    def n_vectors(self) -> int:
        """Count the label vectors that the bounds cover, without listing them.

        This is the size of the reconstructed set in Appendix D.3 of the paper.

        Returns
        -------
        int
            The exact number.

        Raises
        ------
        SetTooLargeError
            If the arithmetic would take more than seconds, as with wide bounds on tens
            of thousands of items.
        ValueError
            If `of` was set.
        """
        if self._totals:
            raise ValueError(
                "n_vectors() needs bounds on every class, and these were made with `of`. "
                "Use of=None, or covers(y) to test a vector."
            )
        if self._is_guess:
            return 0
        try:
            return count_vectors(self.lower, self.upper, self.batch_size, Budget(3))
        except OverBudget:
            raise SetTooLargeError(
                f"Counting the vectors of {self.batch_size:,} items within these bounds "
                "is past the work limit of a few seconds. Use covers(y) to test a "
                "vector, or upper - lower to measure the bounds."
            ) from None

    def to_frame(self, shares: bool = False, estimate: bool = False) -> DataFrame:
        """Return the bounds as a table.

        Parameters
        ----------
        shares : bool, default=False
            Whether to divide by the number of items.
        estimate : bool, default=False
            Whether to add the column "estimate", which has no guarantee.

        Returns
        -------
        pandas.DataFrame
            The columns "lower" and "upper", indexed by class.
        """
        pandas = import_extra("pandas")
        index = pandas.Index(self.classes, name="class")
        frame = pandas.DataFrame({"lower": self.lower, "upper": self.upper}, index=index)
        if estimate:
            frame["estimate"] = self._estimate
        if shares:
            frame = frame / self.batch_size
        frame.attrs.update(
            is_empty=self.is_empty, **self._provenance.attrs(self.drift_pvalue)
        )
        return frame

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw an interval and the estimate for each class, as counts and as shares.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        title = f"Class counts among {counted(self.batch_size, 'item')} ({self.method})"
        provenance = self._provenance
        claim = provenance.claim("all hold together", self.alpha)
        if self.is_empty:
            title += ": all were rejected"
        if self._is_guess:
            claim = "these counts are a guess"
        title = plot_title(title, claim, provenance.doubt_in_plot(self.drift_pvalue))
        values = self.lower, self._estimate, self.upper
        return plot_bounds(*values, self.classes, self.batch_size, title, ax)

    @property
    def _estimate(self) -> Array:
        return (
            np.full(len(self.classes), np.nan) if self.estimate is None else self.estimate
        )

    @property
    def _n_model_classes(self) -> int:
        return len(self._totals[0] if self._totals else self.classes)

    def _facts(self) -> dict[str, str]:
        hold = "all hold" if self._totals else "hold for all classes"
        claim = f"the bounds {hold} together"
        sizes = batch_text(self.batch_size, self._n_model_classes)
        return self._provenance.facts(sizes, self.alpha, claim, self.method)

    def _report(self) -> Report:
        n_classes, provenance = len(self.classes), self._provenance
        kind = "Audit" if self.method == AUDIT else "Batch conformal"
        report = Report(f"{kind} bounds on class counts", self._facts())
        report.put_in_doubt(provenance.alert(self.drift_pvalue))
        if self.method != AUDIT:
            report.facts["drift"] = drift_fact(self.drift_pvalue)
        noun = "total" if self._totals and self._totals[1].sum() > n_classes else "class"
        report.caption = (
            "A guess at the counts" if self._is_guess else f"Items in each {noun}"
        )
        report.header, report.align = [noun, "lower", "upper", "estimate", "share"], "<>>>>"
        shown = np.sort(np.lexsort((-self.upper, -self.lower))[:_N_SHOWN])
        report.rows = [[label_text(self.classes[k], 30), *self._cells(k)] for k in shown]
        if self._n_sampled is not None:
            report.add_column("sampled", [f"{n:,}" for n in self._n_sampled[shown]])
        if self._rounds is not None:
            describe_rounds(report, self._rounds)
        if n_classes > _N_SHOWN:
            report.notes.append(
                f"These are the {_N_SHOWN} of {n_classes:,} classes with the highest "
                "bounds; to_frame() has them all."
            )
        if self.is_empty:
            causes = provenance.rejection_note(self.alpha, self.drift_pvalue)
            report.notes.append(f"{causes} So the bounds say nothing.")
        if self.method == AUDIT and provenance.n_labelled < min(30, self.batch_size):
            report.notes.append(
                "The audit has few labels. audit_size tells how many to collect."
            )
        if self.estimate is not None:
            report.notes.append(ESTIMATE_NOTE)
        return report

    def _cells(self, k: int, largest: int = 0) -> list[str]:
        """Return the lower bound, upper bound, estimate and share of row `k` as text."""
        lower, upper = int(self.lower[k]), int(self.upper[k])
        estimate = "-" if self.estimate is None else f"{self.estimate[k]:,.1f}"
        return [
            f"{lower:,}",
            f"{upper:,}",
            estimate,
            share_range(lower, upper, self.batch_size, largest),
        ]


@dataclass
class NamedTargets:
    """The counts that one call bounds, with the user's labels and names."""

    classes: Array
    targets: Targets
    names: Array
    alpha: float

    @classmethod
    def of(cls, of: Any, side: str, classes: Array, alpha: Fraction) -> NamedTargets:
        """Validate the options `of` and `side` against the (K,) classes."""
        return cls(classes.copy(), *targets_of(of, side, classes), float(alpha))

    def bounds(
        self, answer: Answer, method: str, provenance: Provenance, sampled: Any = None
    ) -> CountBounds:
        """Turn the numbers that a method returned into the user's result."""
        members = self.targets.members
        return CountBounds(
            self.names.copy(),
            answer.lower,
            answer.upper,
            self.alpha,
            method,
            answer.n_items,
            answer.is_empty,
            provenance,
            answer.estimate,
            None if members is None else (self.classes, members),
            answer.drift_pvalue,
            sampled,
        )


def describe_rounds(report: Report, rounds: Array) -> None:
    """Add a plan's progress to a report. `rounds` is the result of `Draw.progress`."""
    for number, (n_labels, n_blanks, cost) in enumerate(rounds.tolist(), start=1):
        text = f"{counted(n_labels, 'label')}, {counted(n_blanks, 'blank')}"
        if n_labels and cost:
            text += f". The blanks so far widen its bounds by about {cost:,} items."
        if not n_labels:
            text += " (not started)"
        report.facts[f"round {number}"] = text
    blanks = (
        "An unlabelled item is given its least favourable class, and the best bounds of "
        "any round are shown. "
    )
    has_blanks = rounds[:, 1].any()
    report.notes.append(blanks + ONE_PLAN_NOTE if has_blanks else ONE_PLAN_NOTE)


def warn_if_rejected(bounds: CountBounds) -> CountBounds:
    """Warn if all counts of a single batch were rejected, and return its bounds."""
    if bounds.is_empty:
        warn(
            "No counts are plausible for this batch, so its bounds say nothing: see "
            "is_empty. Print the result for the possible causes."
        )
    return bounds
