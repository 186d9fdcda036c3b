"""The count bounds of many batches."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._extras import import_extra
from .._inputs.totals import check_label_list, encode_choice
from .._reports.band_plot import plot_bands
from .._reports.report import Printable, Report, counted, label_text
from .._storage import Stored, stored
from .count_bounds import ESTIMATE_NOTE, CountBounds

_N_ROWS_SHOWN = 12
_MAX_CLASSES_DRAWN = 30


@stored
@dataclass(init=False, eq=False, repr=False)
class BoundsByBatch(Printable, Stored, dict[Any, CountBounds]):
    """A dict from id to `CountBounds`, as `BoundsEstimator.predict_batches` describes."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        return *super().__reduce_ex__(protocol), None, iter(self.items())

    def to_frame(self, shares: bool = False) -> Any:
        """Return a row for each batch and class, as counts or as shares."""
        pandas = import_extra("pandas", "pandas", "to_frame()")
        first, results = self._first, self.values()
        n_classes = len(first.classes)
        sizes = np.repeat([one.batch_size for one in results], n_classes)
        # A plain array would turn mixed ids into text, and split tuples.
        columns = {
            "batch": pandas.Series(list(self)).repeat(n_classes).reset_index(drop=True),
            "class": np.tile(first.classes, len(self)),
            "size": sizes,
        }
        for name in ("lower", "estimate", "upper"):
            counts = np.concatenate([getattr(one, name) for one in results])
            columns[name] = counts / sizes if shares else counts
        columns["is_empty"] = np.repeat([one.is_empty for one in results], n_classes)
        frame = pandas.DataFrame(columns)
        frame.attrs["guarantee"] = first._provenance.standing
        return frame

    def plot(self, ax: Any = None, *, classes: Any = None) -> Any:
        """Draw the shares as bands: of `classes`, or of the 30 largest. Return the axes."""
        first, results = self._first, self.values()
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
        claim = first._provenance.claim("each batch's bands hold together", first.alpha)
        is_empty = np.array([one.is_empty for one in results])
        title, names = f"{title}\n{claim}", first.classes[drawn]
        return plot_bands(list(self), shares[:, :, drawn], is_empty, names, title, ax)

    @property
    def _first(self) -> CountBounds:
        if not self:
            raise ValueError("This dict has no batches left. Call predict_batches again.")
        return next(iter(self.values()))

    @property
    def _methods(self) -> str:
        return " and ".join(dict.fromkeys(one.method for one in self.values()))

    def _report(self) -> Report:
        title = f"Batch conformal bounds for {counted(len(self), 'batch', 'batches')}"
        if not self:
            return Report(title, {"data": "none"})
        first = self._first
        facts = {
            "data": counted(sum(one.batch_size for one in self.values()), "item"),
            "method": f"{self._methods}, alpha = {first.alpha:g}",
            "guarantee": first._facts()["guarantee"] + " This is for each batch alone.",
        }
        report = Report(title, facts, "The first rows of to_frame()", align="<<>>>>")
        report.header = ["batch", "class", "lower", "upper", "estimate", "share"]
        for key, one in list(self.items())[:_N_ROWS_SHOWN]:
            day = label_text(str(key).removesuffix(" 00:00:00"), 19)
            for k, name in enumerate(one.classes[: _N_ROWS_SHOWN - len(report.rows)]):
                *cells, share = one._cells(k)
                cells.append("a guess" if one.is_empty else share)
                report.rows.append([day, label_text(name, 14), *cells])
        report.notes.append(ESTIMATE_NOTE)
        if n_empty := sum(one.is_empty for one in self.values()):
            report.notes.append(
                f"Every label vector is rejected in {n_empty:,} of the batches, whose "
                "counts are a guess: see is_empty."
            )
        return report
