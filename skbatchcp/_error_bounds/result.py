"""The error bounds of a batch, with their table, report and plot."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._calibration.pvalues import Calibration, ScoredRows
from .._inputs.rows import check_same_index, pandas_index
from .._inputs.text import encode_column
from .._reports.guarantees import Provenance, drift_fact
from .._reports.plots import MARK, new_axes, plot_title, set_title
from .._reports.report import Axes, DataFrame, Printable, Report
from .._utils.arguments import check_count
from .._utils.arrays import Array, index_dtype, spread_rows
from .._utils.constants import TIE_TOLERANCE
from .._utils.errors import import_extra, warn
from .._utils.storage import Stored, stored
from .._utils.words import batch_text, counted, names_text
from .._vector_tests.procedure import Procedure
from .martingale import most_errors, predictions

_RATES_SHOWN = (0.01, 0.02, 0.05, 0.1, 0.2)
_FEW_ROWS = 20
_MAX_POINTS = 2000
_UNEXPLAINED = (
    "No class counts can explain this batch, so nothing is proved about its errors. That "
    "happens rarely by chance, or because the items are not like the calibration rows."
)


@stored
@dataclass(eq=False, repr=False)
class ErrorBounds(Printable, Stored):
    """Bounds on the number of wrong predictions among the most confident items.

    Get one from :meth:`BatchConformalClassifier.predict_error_bounds` or
    :func:`error_bounds`. With probability at least ``1 - alpha``, the bounds hold for every
    cut-off together, so a cut-off may be chosen after seeing them.

    An item's *prediction* is the first of its most probable classes, which can differ from
    the model's ``predict``. Its *confidence* is that probability.

    .. versionadded:: 0.6.0

    Attributes
    ----------
    upper : ndarray of int of shape (m,)
        At most ``upper[t - 1]`` of the `t` most confident predictions are wrong.
    classes : ndarray of shape (K,)
        The labels.
    alpha : float
        The largest probability with which any of the bounds may fail.
    drift_pvalue : float
        The result of the drift check, or NaN if it does not apply.

    See Also
    --------
    BatchSet : The plausible label vectors of a few items.
    CodeReader : Controls the expected error rate among accepted codes.

    Examples
    --------
    >>> from skbatchcp import BatchConformalClassifier
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> X, y = make_gaussian_classes([2000, 2000], snr=3, random_state=0)
    >>> batch, truth = make_gaussian_classes([900, 100], snr=3, random_state=1)
    >>> clf = BatchConformalClassifier(random_state=0).fit(X, y)
    >>> errors = clf.predict_error_bounds(batch)
    >>> bool(errors.accept(max_error_rate=0.05).mean() > 0.6), errors.covers(truth)
    (True, True)
    """

    upper: Array
    classes: Array
    alpha: float
    drift_pvalue: float
    #: Each item's predicted column and its confidence, in the order of X.
    _predicted: Array
    _confidence: Array
    _provenance: Provenance
    _notes: tuple[str, ...] = ()
    #: The pandas index of the items, if they had one.
    _index: Any = None

    @property
    def batch_size(self) -> int:
        """The number of items."""
        return len(self.upper)

    @property
    def max_errors(self) -> int:
        """The most predictions of the whole batch that can be wrong."""
        return int(self.upper[-1])

    def accept(
        self, *, max_error_rate: float | None = None, max_errors: int | None = None
    ) -> Array:
        """Select the most items, by confidence, whose bound meets a limit.

        Give exactly one of the two limits. Items of equal confidence are never separated.
        The guarantee covers any number of calls, with any limits.

        Parameters
        ----------
        max_error_rate : float, default=None
            The largest share of wrong predictions among the accepted items, from 0 to 1.
        max_errors : int, default=None
            The largest number of wrong predictions among them.

        Returns
        -------
        ndarray of bool of shape (m,)
            Whether each row of `X` is accepted. All are False if the limit cannot be met.
        """
        if (max_error_rate is None) == (max_errors is None):
            raise ValueError(
                "accept takes exactly one limit, as in accept(max_error_rate=0.05) or "
                "accept(max_errors=10)."
            )
        if max_errors is not None:
            n_accepted = self._n_within(check_count("max_errors", max_errors, 0))
        elif (
            isinstance(max_error_rate, Real)
            and max_error_rate is not True
            and 0 <= max_error_rate <= 1
        ):
            n_accepted = self._n_within(float(max_error_rate) * self._cutoffs)
        else:
            raise ValueError(
                "max_error_rate must be a number from 0 to 1, such as 0.05 for 5%; got "
                f"{max_error_rate!r}."
            )
        return self._ranks <= n_accepted

    def covers(self, y: ArrayLike) -> bool:
        """Tell whether every bound holds for the true labels.

        Parameters
        ----------
        y : array-like of shape (m,)
            A label for each row of `X`, in the same order. A label that the model does not
            know counts as an error.

        Returns
        -------
        bool
            It is True with probability at least ``1 - alpha``.
        """
        return bool((self._n_wrong(y) <= self.upper).all())

    def to_item_frame(self) -> DataFrame:
        """Return a table with a row for each row of `X`, in its order.

        Returns
        -------
        pandas.DataFrame
            It has the pandas index of `X`. "prediction" and "confidence" describe the
            item, and "rank" is 1 for the most confident. "max_errors" and "max_error_rate"
            bound the errors among all items that are at least as confident. A person
            should check the items in the order of falling "rank".
        """
        n_as_confident = self._cutoffs[self._cutoffs.searchsorted(self._ranks)]
        columns = {
            "prediction": self.classes[self._predicted],
            "confidence": self._confidence,
            "rank": self._ranks,
            "max_errors": self.upper[n_as_confident - 1],
            "max_error_rate": self.upper[n_as_confident - 1] / n_as_confident,
        }
        frame = import_extra("pandas").DataFrame(columns, self._index)
        frame.attrs.update(self._provenance.attrs(self.drift_pvalue))
        return frame

    def plot(self, y: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
        """Draw the bound on the error rate against the share of items accepted.

        Parameters
        ----------
        y : array-like of shape (m,), default=None
            The true labels. If they are given, the true error rate is drawn too.
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        n_wrong = None if y is None else self._n_wrong(y)
        ax = new_axes(7, 4.5) if ax is None else ax
        counts = np.union1d(spread_rows(self._cutoffs, _MAX_POINTS), self._cutoffs[-1:])
        shares, rates = counts / self.batch_size, self.upper[counts - 1] / counts
        marker = "o" if len(counts) <= 30 else ""
        ax.plot(shares, rates, marker=marker, clip_on=not marker, label="upper bound")
        # The bound is near 100% for the first few items, and would flatten the rest.
        top = 1.5 * rates[shares >= 0.25].max()
        if n_wrong is not None:
            true_rates = n_wrong[counts - 1] / counts
            ax.plot(
                shares, true_rates, color=MARK, ls="--", marker=marker, label="true rate"
            )
            top = max(top, 1.1 * true_rates[shares >= 0.25].max())
        ax.set(xlim=(0, 1), ylim=(0, 1.02 if marker else np.clip(top, 0.01, 1.02)))
        ax.set_xlabel(
            f"share of the {counted(self.batch_size, 'item')} accepted, most confident "
            "first"
        )
        ax.set_ylabel("error rate among the accepted")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(import_extra("matplotlib.ticker").PercentFormatter(1))
        ax.grid(alpha=0.3)
        ax.legend(loc="upper center")
        claim = self._provenance.claim("the whole curve holds", self.alpha)
        doubt = self._provenance.doubt_in_plot(self.drift_pvalue)
        set_title(ax, plot_title(f"Error bounds, alpha = {self.alpha:g}", claim, doubt))
        return ax

    @cached_property
    def _order(self) -> Array:
        return np.argsort(-self._confidence, kind="stable")

    @cached_property
    def _ranks(self) -> Array:
        ranks = np.empty(self.batch_size, dtype=np.int64)
        ranks[self._order] = np.arange(1, self.batch_size + 1)
        return ranks

    @cached_property
    def _cutoffs(self) -> Array:
        """The numbers of items that can be accepted without separating equal ones."""
        return 1 + np.flatnonzero(np.diff(self._confidence[self._order], append=-np.inf))

    def _n_within(self, limits: Array | int) -> int:
        """Return the highest cut-off whose bound is within its limit, or else 0."""
        is_within = self.upper[self._cutoffs - 1] <= limits * (1 + TIE_TOLERANCE)
        return int(self._cutoffs[is_within].max(initial=0))

    def _n_wrong(self, y: ArrayLike) -> Array:
        columns = encode_column(y, self.classes, self.batch_size)
        check_same_index(self._index, pandas_index(y), "y")
        return (columns != self._predicted)[self._order].cumsum()

    def _report(self) -> Report:
        provenance, n_items = self._provenance, self.batch_size
        sizes = batch_text(n_items, len(self.classes))
        facts = provenance.facts(sizes, self.alpha, "all these bounds hold together")
        facts["drift"] = drift_fact(self.drift_pvalue)
        facts["errors"] = f"at most {self.max_errors:,} of {counted(n_items, 'prediction')}"
        report = Report("Batch conformal bounds on wrong predictions", facts)
        report.put_in_doubt(provenance.alert(self.drift_pvalue))
        report.caption, report.align = (
            "The most confident items that meet an error rate",
            ">>>>>",
        )
        report.header = [
            "error rate",
            "accepted",
            "share",
            "most errors",
            "least confidence",
        ]
        counts = [self._n_within(rate * self._cutoffs) for rate in _RATES_SHOWN]
        for rate, n in zip(_RATES_SHOWN, counts, strict=True):
            cells = [
                f"{self.upper[n - 1]:,}",
                f"{self._confidence[self._order[n - 1]]:.4f}",
            ]
            report.rows.append(
                [f"{rate:.0%}", f"{n:,}", f"{n / n_items:.1%}", *(cells if n else "--")]
            )
            if n == n_items:
                break
        if not counts[0]:
            rates = self.upper[self._cutoffs - 1] / self._cutoffs
            best = self._cutoffs[rates == rates.min()][-1]
            # It is rounded up, so that accept can be called with it.
            lowest = np.ceil(1000 * rates.min() * (1 - TIE_TOLERANCE)) / 1000
            report.notes.append(
                f"The lowest error rate that can be proved is {lowest:.1%}, for "
                f"{counted(best, 'item')}."
            )
        report.notes += self._notes
        return report


def error_bounds_of(
    procedure: Procedure, classes: Array, batch: ScoredRows, drift_pvalue: float
) -> ErrorBounds:
    calibration = procedure.calibration
    predicted, confidence = predictions(batch.proba, calibration.tolerance(batch))
    notes = _rare_class_notes(calibration, classes)
    upper = most_errors(procedure, batch, predicted, np.sort(confidence)[::-1])
    if upper is None:
        upper, notes = np.arange(1, len(batch) + 1), (_UNEXPLAINED, *notes)
        warn(_UNEXPLAINED)
    provenance = Provenance.of(procedure, classes, uses_combiner=False)
    columns = predicted.astype(index_dtype(len(classes)))
    return ErrorBounds(
        upper,
        classes,
        float(procedure.alpha),
        drift_pvalue,
        columns,
        confidence,
        provenance,
        notes,
    )


def _rare_class_notes(calibration: Calibration, classes: Array) -> tuple[str, ...]:
    n_rows = calibration.denominators - 1
    if len(calibration.pool_sizes) == 1 or n_rows.min() >= _FEW_ROWS:
        return ()
    rare = classes[n_rows.argsort(kind="stable")[: (n_rows < _FEW_ROWS).sum()]]
    return (
        f"Fewer than {_FEW_ROWS} calibration rows stand for "
        f"{names_text(rare.tolist(), 5)}. Many items could belong to so rare a class, "
        "which loosens every bound. Add rows, or let rare classes share them with the "
        "parameter pool.",
    )
