"""The count bounds of many batches."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from .._inputs.labels import check_label_list, encode_choice
from .._reports.by_batch import (
    FOR_EACH_BATCH,
    N_ROWS_SHOWN,
    ResultsByBatch,
    first_of,
    id_column,
    id_text,
    new_report,
)
from .._reports.guarantees import (
    CAUTION,
    DOUBT_LEVEL,
    GUARANTEES,
    drift_alert,
    drift_fact,
    is_in_doubt,
)
from .._reports.plots import plot_title
from .._reports.report import Axes, DataFrame, Report
from .._utils.arrays import Array
from .._utils.errors import import_extra
from .._utils.storage import stored
from .._utils.words import counted, label_text, names_text
from .count_bounds import AUDIT, ESTIMATE_NOTE, CountBounds, describe_rounds
from .plots import Marks, plot_bands

_MAX_CLASSES_DRAWN = 30

_WORST_FIRST = ["no guarantee", "in doubt", "approximate", "guaranteed"]


@stored
@dataclass(init=False, eq=False, repr=False)
class BoundsByBatch(ResultsByBatch[CountBounds]):
    """The bounds of many batches: a dict from id to :class:`CountBounds`.

    Get one from :meth:`BoundsEstimator.predict_batches`. Each batch has its own guarantee,
    so on average up to a fraction alpha of the batches have a count outside their bounds.

    .. versionadded:: 0.3.0

    See Also
    --------
    BoundsEstimator.predict_batches : Makes these.
    CountBounds : The bounds of one batch.

    Examples
    --------
    >>> from skbatchcp import BoundsEstimator
    >>> proba_cal, y_cal = [[0.9, 0.1], [0.2, 0.8]] * 50, ["cat", "dog"] * 50
    >>> counter = BoundsEstimator("precomputed").fit(proba_cal, y_cal)
    >>> by_day = counter.predict_batches([[0.9, 0.1]] * 3, ["mon", "mon", "tue"])
    >>> list(by_day), by_day["mon"]["cat"]
    (['mon', 'tue'], (2, 2))
    """

    def to_frame(self, shares: bool = False, drift: bool = False) -> DataFrame:
        """Return a table with a row for each batch and class.

        Parameters
        ----------
        shares : bool, default=False
            Whether to divide by the number of items.
        drift : bool, default=False
            Whether to add the column "drift_pvalue". Below 0.01, a batch's guarantee is in
            doubt. A larger value does not show that there is no drift.

            .. versionadded:: 0.3.0

        Returns
        -------
        pandas.DataFrame
            The columns "batch", "class", "size", "lower", "estimate", "upper" and
            "is_empty", and "method" if some batch was audited.
        """
        pandas = import_extra("pandas")
        first, results = first_of(self), self.values()
        n_classes = len(first.classes)
        sizes = np.repeat([one.batch_size for one in results], n_classes)
        columns = {
            "batch": id_column(self, np.arange(len(self)).repeat(n_classes)),
            "class": np.tile(first.classes, len(self)),
            "size": sizes,
        }
        for name in ("lower", "estimate", "upper"):
            counts = np.concatenate([getattr(one, name) for one in results])
            columns[name] = counts / sizes if shares else counts
        is_shown = {
            "is_empty": True,
            "method": self._is_audited.any(),
            "drift_pvalue": drift,
        }
        for name in filter(is_shown.__getitem__, is_shown):
            columns[name] = np.repeat([getattr(one, name) for one in results], n_classes)
        frame = pandas.DataFrame(columns)
        standings = [one._provenance.standing(one.drift_pvalue) for one in results]
        frame.attrs["guarantee"] = min(standings, key=_WORST_FIRST.index)
        return frame

    def plot(self, ax: Axes | None = None, *, classes: ArrayLike | None = None) -> Axes:
        """Draw the shares over the batches as bands.

        Batches in doubt are hatched, and the bands of audits are dark.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.
        classes : list, default=None
            The classes or totals to draw. None is the 30 largest.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        first, results = first_of(self), self.values()
        counts = np.array([(one.lower, one._estimate, one.upper) for one in results])
        shares = counts / np.array([one.batch_size for one in results])[:, None, None]
        title = f"Shares in {counted(len(self), 'batch', 'batches')} ({self._methods})"
        if classes is not None:
            labels = check_label_list(classes, "classes", "a list of labels or names")
            drawn = encode_choice(labels, first.classes, "classes")
        else:
            drawn = np.sort(np.argsort(-shares[:, 1].sum(axis=0))[:_MAX_CLASSES_DRAWN])
            if len(drawn) < len(first.classes):
                title += f", the {len(drawn)} largest of {len(first.classes):,} classes"
        is_empty = np.array([one.is_empty for one in results])
        marks = Marks(is_empty, self._is_in_doubt, self._is_audited)
        doubt = ""
        if n_in_doubt := int(marks.is_in_doubt.sum()):
            doubt = f"Guarantee in doubt for {counted(n_in_doubt, 'batch', 'batches')}"
            if self._n_drifted:
                doubt += f": {GUARANTEES['class'].short_drift_hint}"
        title = plot_title(title, self._claim, doubt)
        names = first.classes[drawn]
        return plot_bands(list(self), shares[:, :, drawn], marks, names, title, ax)

    @property
    def _methods(self) -> str:
        return " and ".join(dict.fromkeys(one.method for one in self.values()))

    @property
    def _is_audited(self) -> Array:
        return np.array([one.method == AUDIT for one in self.values()])

    @property
    def _is_in_doubt(self) -> Array:
        return np.array(["in doubt" in _status(one) for one in self.values()])

    @property
    def _n_drifted(self) -> int:
        return sum(is_in_doubt(one.drift_pvalue) for one in self.values())

    @property
    def _one_of_each_basis(self) -> list[CountBounds]:
        """One result from calibration rows and one from an audit, as far as they exist."""
        results = list(self.values())
        return [results[at] for at in np.unique(self._is_audited, return_index=True)[1]]

    @property
    def _claim(self) -> str:
        usual, *audited = self._one_of_each_basis
        claim = usual._provenance.claim("each holds", usual.alpha)
        if audited:
            joint = ", or" if "\n" in claim else ", but for audited batches\nif"
            claim += f"{joint} {audited[0]._provenance.wording.assumption}"
        return claim

    def _report(self) -> Report:
        kind = "Audit" if self and self._is_audited.all() else "Batch conformal"
        header = ["batch", "class", "lower", "upper", "estimate", "share"]
        report = new_report(f"{kind} bounds", len(self), header, "<<>>>>")
        if not self:
            return report
        report.facts = self._facts()
        cells = (
            (key, one, k) for key, one in self.items() for k in range(len(one.classes))
        )
        shown = list(islice(cells, N_ROWS_SHOWN))
        largest = max(one.batch_size for _, one, _ in shown)
        for key, one, k in shown:
            *counts, share = one._cells(k, largest)
            share = "rejected" if one.is_empty else share
            report.rows.append(
                [id_text(key), label_text(one.classes[k], 14), *counts, share]
            )
        sampled = [
            "" if one._n_sampled is None else f"{one._n_sampled[k]:,}"
            for _, one, k in shown
        ]
        if any(sampled):
            report.add_column("sampled", sampled)
        if any(statuses := [_status(one) for _, one, _ in shown]):
            report.add_column("status", statuses, "<")
        report.notes = self._notes()
        if rounds := [one._rounds for one in self.values() if one._rounds is not None]:
            describe_rounds(report, np.sum(rounds, axis=0))
        report.put_in_doubt(self._alert(), f"{self._is_in_doubt.sum():,}")
        return report

    @property
    def _n_checked(self) -> int:
        return sum(not math.isnan(one.drift_pvalue) for one in self.values())

    def _facts(self) -> dict[str, str]:
        """Return the named lines of the report, with one guarantee for each basis."""
        sizes = [counted(sum(one.batch_size for one in self.values()), "item")]
        if n_labels := sum(
            one._provenance.n_labelled for one in self.values() if one.method == AUDIT
        ):
            batches = counted(int(self._is_audited.sum()), "batch", "batches")
            sizes.append(f"{counted(n_labels, 'audited item')} in {batches}")
        facts = {
            "data": ", ".join(sizes),
            "method": f"{self._methods}, alpha = {first_of(self).alpha:g}",
        }
        for name, one in zip(
            ("guarantee", "audits"), self._one_of_each_basis, strict=False
        ):
            facts[name] = one._facts()["guarantee"] + FOR_EACH_BATCH
        if self._n_checked:
            checked = counted(self._n_checked, "batch", "batches")
            facts["drift"] = f"found in {self._n_drifted:,} of {checked} checked."
            if not self._n_drifted:
                facts["drift"] += f" {CAUTION}"
        elif not self._is_audited.all():
            facts["drift"] = drift_fact(math.nan)
        return facts

    def _alert(self) -> str:
        """Say which batches are in doubt, or return "" if none is."""
        alerts = []
        if n_drifted := self._n_drifted:
            scope = f" for {counted(n_drifted, 'batch', 'batches')}"
            by_chance = f"chance alone would mark about {DOUBT_LEVEL * self._n_checked:.2g}"
            evidence = f"see to_frame(drift=True); {by_chance}"
            alerts.append(drift_alert(GUARANTEES["class"], "their items", evidence, scope))
        if keys := [key for key, one in self.items() if one._provenance.doubts]:
            doubts = (doubt for key in keys for doubt in self[key]._provenance.doubts)
            alerts.append(f"The audits of {names_text(keys, 5)} are in doubt.")
            alerts += dict.fromkeys(doubts)
        return " ".join(alerts)

    def _notes(self) -> list[str]:
        """Return the paragraphs that follow the table of the report."""
        notes = [ESTIMATE_NOTE]
        if n_empty := sum(one.is_empty for one in self.values()):
            notes.append(
                f"Every label vector is rejected in {n_empty:,} of the batches, whose "
                "bounds say nothing: see is_empty. That happens by chance, with "
                "probability at most alpha where the guarantee holds, or through drift: "
                "see to_frame(drift=True)."
            )
        if len(self._one_of_each_basis) > 1:
            notes.append(
                "Each audit is exact, even if its batch was chosen by its probabilities. "
                "The guarantee of the other batches holds on average over all batches, and "
                "not conditionally on a batch having been left unaudited."
            )
        return notes


def _status(bounds: CountBounds) -> str:
    is_doubtful = bounds._provenance.standing(bounds.drift_pvalue) == "in doubt"
    if bounds.method == AUDIT:
        return "audit in doubt" if is_doubtful else "audited"
    return "in doubt" if is_doubtful else ""
