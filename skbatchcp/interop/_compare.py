"""Products of MAPIE's per-item sets against batch sets, on the same batches."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._estimators.results import trial_sets
from .._inputs.labels import check_labels, encode
from .._inputs.rows import check_same_order, check_same_rows, random_batches
from .._reports.guarantees import Provenance
from .._reports.plots import new_axes
from .._reports.report import Axes, DataFrame, Printable, Report
from .._sets.sets_by_batch import SetsByBatch
from .._utils.arguments import Seed, check_count, draw_seed
from .._utils.arrays import Array
from .._utils.errors import import_extra
from .._utils.storage import Stored, stored
from .._utils.words import counted, label_text, percent
from ..combiners import BatchScore, Combiner
from ..metrics import mean_set_size
from ._convert import TrainedForMapie, calibrated_copy, mapie_for, summing_to_one


@stored
@dataclass(eq=False, repr=False)
class MapieComparison(Printable, Stored):
    """The table that :func:`compare_with_mapie` returns. It prints itself.

    Attributes
    ----------
    methods : list of str
        The rows: MAPIE at ``1 - alpha``, MAPIE at ``1 - alpha / m``, then the combiners.
    coverage : ndarray
        The share of batches whose whole label vector was covered.
    mean_size : ndarray
        The mean number of vectors. An empty set counts as 1.
    mean_labels : ndarray
        The mean number of plausible labels for each item. It is NaN in tables that releases
        before 0.6.0 stored.

        .. versionadded:: 0.6.0
    seconds : ndarray
        The time for a batch, from probabilities to a counted set.
    alpha : float
        The miscoverage level.
    batch_size, n_batches : int
        The batches that were drawn.

    See Also
    --------
    compare_with_mapie : Makes these.

    Examples
    --------
    >>> from skbatchcp import BatchConformalClassifier
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> from skbatchcp.interop import compare_with_mapie
    >>> X, y = make_gaussian_classes([600, 600], snr=3, random_state=0)
    >>> clf = BatchConformalClassifier(random_state=0).fit(X[::3], y[::3])
    >>> table = compare_with_mapie(clf, X[1::3], y[1::3], X[2::3], y[2::3], batch_size=4)
    >>> table.n_batches, table.coverage.shape
    (100, (5,))
    """

    methods: list[str]
    coverage: Array
    mean_size: Array
    seconds: Array
    alpha: float
    batch_size: int
    n_batches: int
    #: What the batch sets assume, where classes are pooled.
    _assumption: str = ""
    mean_labels: Array = field(default_factory=lambda: np.zeros(0))

    def to_frame(self) -> DataFrame:
        """Return the table.

        Returns
        -------
        pandas.DataFrame
            The columns "coverage", "mean_size", "mean_labels" and "seconds", by method.
        """
        pandas = import_extra("pandas")
        columns = {
            name: getattr(self, name)
            for name in ("coverage", "mean_size", "mean_labels", "seconds")
        }
        frame = pandas.DataFrame(columns, index=pandas.Index(self.methods, name="method"))
        if self._assumption:
            frame.attrs["assumption"] = self._assumption
        return frame

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each method's coverage, with two standard errors, beside its set size.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        if ax is None:
            ax = new_axes(7.5, 1.6 + 0.45 * len(self.methods))
        rows = np.arange(len(self.methods))
        colors = np.where(rows < 2, "darkgrey", "C0").tolist()
        ax.barh(rows, self.coverage, 0.6, xerr=2 * self._errors(), color=colors)
        ax.axvline(1 - self.alpha, color="#d55e00", linestyle="--")
        ax.set_yticks(rows, self.methods, parse_math=False)
        sizes = ax.secondary_yaxis("right")
        sizes.set_yticks(rows, [_size_text(size) for size in self.mean_size])
        sizes.set_ylabel("mean set size")
        ax.set_xlim(0, 1)
        ax.invert_yaxis()
        ax.set_xlabel(f"joint coverage (dashed: the {self._target} asked for)")
        title = self._batches_text()
        if self._assumption:
            title += "\nBatch sets assume independent pooled items, in calibration's mix"
        ax.set_title(title, fontsize="medium")
        return ax

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(
            {"mean_labels": np.full(len(state["methods"]), np.nan)} | state
        )

    @property
    def _target(self) -> str:
        return percent(self.alpha, complement=True)

    def _errors(self) -> Array:
        return np.sqrt(self.coverage * (1 - self.coverage) / self.n_batches)

    def _batches_text(self) -> str:
        batches = counted(self.n_batches, "batch", "batches")
        return f"{batches} of {counted(self.batch_size, 'item')}"

    def _report(self) -> Report:
        facts = {
            "data": self._batches_text(),
            "target": f"whole vectors covered in {self._target} of batches",
        }
        if self._assumption:
            facts["assumed"] = f"{self._assumption} Random batches cannot test this."
        columns = (
            self.methods,
            self.coverage,
            self._errors(),
            self.mean_size,
            self.seconds,
        )
        rows = [
            [
                method,
                f"{coverage:.3f}",
                f"{error:.3f}",
                _size_text(size),
                f"{1e3 * took:.3f}",
            ]
            for method, coverage, error, size, took in zip(*columns, strict=True)
        ]
        header = [
            "method",
            "coverage",
            "std. error",
            "mean size",
            "ms/batch",
        ]
        note = "MAPIE's rows are products of its per-item sets, at the level shown."
        title = "Batch sets compared with MAPIE"
        report = Report(title, facts, "Results", header, "<>>>>", rows, [note])
        if not np.isnan(self.mean_labels).all():
            report.add_column("labels/item", [f"{mean:.2f}" for mean in self.mean_labels])
        return report


def compare_with_mapie(
    clf: Any,
    X_cal: Any,
    y_cal: ArrayLike,
    X_test: Any,
    y_test: ArrayLike,
    *,
    batch_size: int,
    combiners: Sequence[str | Combiner | BatchScore] = ("bonferroni", "simes", "lrt"),
    random_state: Seed = 0,
    check_input: bool = True,
) -> MapieComparison:
    """Compare coverage, sizes and time with products of MAPIE's sets.

    All methods get the same model, calibration rows and batches. MAPIE runs at
    ``1 - alpha``, which does not cover a batch, and at ``1 - alpha / batch_size``.

    Parameters
    ----------
    clf : BatchConformalClassifier
        Fitted, or a Pipeline or search that ends in one. It supplies the model and the
        options, and is left as it is.
    X_cal, y_cal : array-like
        Calibration rows that the model was not trained on.
    X_test, y_test : array-like
        Further rows, which are cut at random into disjoint batches.
    batch_size : int
        The number of items in a batch.
    combiners : sequence, default=("bonferroni", "simes", "lrt")
        The combiners and batch scores to compare.
    random_state : int, RandomState or Generator, default=0
        Seeds the batches, the null draws and MAPIE's randomised scores.
    check_input : bool, default=True
        Whether to refuse calibration rows that were passed to ``fit``.

        .. versionadded:: 0.6.0

    Returns
    -------
    MapieComparison
        A table that prints itself and plots.

    See Also
    --------
    from_mapie, to_mapie : Convert between the two libraries.

    Examples
    --------
    >>> from skbatchcp import BatchConformalClassifier
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> from skbatchcp.interop import compare_with_mapie
    >>> X, y = make_gaussian_classes([600, 600], snr=3, random_state=0)
    >>> clf = BatchConformalClassifier(random_state=0).fit(X[::3], y[::3])
    >>> compare_with_mapie(
    ...     clf, X[1::3], y[1::3], X[2::3], y[2::3], batch_size=4, combiners=["lrt"]
    ... ).methods
    ['MAPIE at 1 - alpha', 'MAPIE at 1 - alpha/m', 'lrt']
    """
    check_count("batch_size", batch_size, 1)
    if isinstance(combiners, str | Combiner | BatchScore):
        combiners = [combiners]
    seed = draw_seed(random_state)
    fitted, nesting = calibrated_copy(clf, X_cal, y_cal, check_input, random_state=seed)
    classes, score = fitted.classes_, fitted._fitted_score
    check_same_order(X_test, y_test, "y_test")
    truth = encode(check_labels(y_test, "y_test"), classes, "y_test")
    check_same_rows(X_test, len(truth), "y_test")
    own, test = fitted._prepare(proba := fitted._proba(nesting.transform(X_test)))
    procedures = [
        fitted._prepare(proba, None, combiner, batch_size)[0] for combiner in combiners
    ]
    batches = random_batches(len(truth), batch_size, seed)
    # A pool that is chosen by a number leaves some rows out, and MAPIE gets them all.
    rows = fitted._proba(nesting.transform(X_cal))
    labels = encode(check_labels(y_cal), classes, "y_cal")

    methods, results = [], []
    for name, level in (("1 - alpha", own.alpha), ("1 - alpha/m", own.alpha / batch_size)):
        start = time.perf_counter()
        sets = _mapie_sets(rows, labels, test.proba, level, score, seed)
        n_labels = sets.sum(axis=1)[batches]
        size = np.maximum(1, n_labels.prod(axis=1, dtype=float)).mean()
        took, is_covered = (
            time.perf_counter() - start,
            sets[batches, truth[batches]].all(axis=1),
        )
        methods.append(f"MAPIE at {name}")
        results.append((is_covered.mean(), size, n_labels.mean(), took))
    for combiner, procedure in zip(combiners, procedures, strict=True):
        start = time.perf_counter()
        # A copy, so that no method is timed with another's null draws.
        fresh = replace(procedure, calibration=replace(own.calibration))
        ours = SetsByBatch(enumerate(trial_sets(fresh, classes, test, batches)))
        size, took = mean_set_size(ours), time.perf_counter() - start
        methods.append(label_text(" ".join(str(combiner).split())))
        is_covered = ours.covers(classes[truth[batches.ravel()]])
        results.append((is_covered.mean(), size, ours.item_sets().sum(axis=1).mean(), took))
    coverages, sizes, mean_labels, times = np.array(results).T
    return MapieComparison(
        methods,
        coverages,
        sizes,
        times / len(batches),
        float(own.alpha),
        batch_size,
        len(batches),
        Provenance.of(own, classes).attrs().get("assumption", ""),
        mean_labels,
    )


def _mapie_sets(
    rows: Array, labels: Array, test: Array, alpha: Fraction, score: Any, seed: int
) -> Array:
    """Return MAPIE's (n_test, K) sets, from calibration and test probabilities."""
    model = _ReadyProbabilities(rows.shape[1])
    mapie = mapie_for(model, float(1 - alpha), score, rows, labels, seed)
    try:
        return mapie.predict_set(test)[1][:, :, 0]
    except ValueError as error:
        if len(labels) > math.ceil(1 / alpha):
            raise
        raise ValueError(
            f"MAPIE needs {math.ceil(1 / alpha)} calibration rows or more at level "
            f"{float(1 - alpha):g}. Pass more rows, or use a smaller batch_size."
        ) from error


class _ReadyProbabilities(TrainedForMapie):
    """Lets MAPIE run on probabilities, so that no method's time includes the model."""

    def __init__(self, n_classes: int) -> None:
        self.n_classes = n_classes
        self.classes_ = np.arange(n_classes)

    def predict_proba(self, X: Array) -> Array:
        return summing_to_one(X)


def _size_text(size: float) -> str:
    return f"{size:,.2f}" if size < 1e6 else f"{size:.2e}"
