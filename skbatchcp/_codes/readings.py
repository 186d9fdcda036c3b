"""The readings of a bag of codes and which are accepted, with their report and plot."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._inputs.ids import identity
from .._inputs.text import Alphabet
from .._reports.guarantees import Provenance, drift_fact
from .._reports.plots import MARK, new_axes, plot_title, set_title
from .._reports.report import Axes, DataFrame, Printable, Report
from .._utils.arrays import Array
from .._utils.errors import import_extra
from .._utils.storage import Stored, stored
from .._utils.words import counted, label_text, percent
from .decoded import NO_READING

_SMALL_BAG = 100
_POINTS_DRAWN = 400
_N_SHOWN = 8


def plot_acceptance(qvalues: Array, alpha: float, title: str, ax: Any) -> Any:
    """Draw the share of a bag that each alpha would accept."""
    if ax is None:
        ax = new_axes(7, 4.2)
    ticker = import_extra("matplotlib.ticker")
    alphas = np.geomspace(min(qvalues.min(), alpha) / 2, 1, _POINTS_DRAWN, endpoint=False)
    alphas = np.union1d(alphas, [alpha])
    shares = np.sort(qvalues).searchsorted(alphas, "right") / len(qvalues)
    ax.step(alphas, shares, where="post")
    ax.plot(alpha, shares[alphas == alpha], "o", c=MARK, label=f"alpha = {alpha:g}")
    ax.set(xscale="log", ylim=(-0.02, 1.02), ylabel="share accepted")
    ax.set_xlabel("alpha (choosing it from this plot voids the guarantee)")
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right")
    set_title(ax, title)
    return ax


@stored
@dataclass(eq=False, repr=False)
class Readings(Printable, Stored):
    """The best valid reading of each code of a bag, and whether it is accepted.

    Get one from :meth:`CodeReader.read`. ``readings[id]`` is the code if it is accepted,
    and else None. Iterating gives the ids.

    .. versionadded:: 0.3.0

    Attributes
    ----------
    ids : ndarray of shape (n_codes,)
        The codes' ids, in order of first appearance.
    is_accepted : ndarray of bool of shape (n_codes,)
        Whether each reading is accepted. The expected error rate among the accepted
        readings (the false discovery rate) is at most `alpha`.
    qvalues : ndarray of shape (n_codes,)
        The smallest alpha at which each code of this bag is accepted. Choosing alpha from
        these values voids the guarantee.
    alpha : float
        The false discovery rate that is allowed.
    drift_pvalue : float
        From a Kolmogorov-Smirnov test of the confidences against those of the calibration
        codes. Below 0.01, reports and plots say that the guarantee is in doubt. It is NaN
        with fewer than 30 codes on either side.

    See Also
    --------
    CodeReader : Makes these.

    Examples
    --------
    >>> from skbatchcp import CodeReader
    >>> checked = [("12", 0.99)] * 60 + [("76", 0.6)] * 40
    >>> reader = CodeReader("text", alpha=0.1).fit(checked, ["12"] * 60 + ["78"] * 40)
    >>> readings = reader.read([("32", 0.98), ("90", 0.5)], ["first", "second"])
    >>> readings.is_accepted.tolist(), readings["first"].tolist(), readings["second"]
    ([True, False], ['3', '2'], None)
    """

    ids: Array
    is_accepted: Array
    qvalues: Array
    alpha: float
    drift_pvalue: float
    _classes: Array
    #: The characters of all readings, and where each code starts and the last one ends.
    _columns: Array
    _edges: Array
    _provenance: Provenance
    _n_misread: int
    _notes: tuple[str, ...]

    @cached_property
    def codes(self) -> list[Array | None]:
        """Each code's reading, accepted or not: an array of labels, or None.

        The labels of an engine's text are its characters. :meth:`to_frame` has the texts.
        """
        return [self._labels(at) for at in range(len(self))]

    def __len__(self) -> int:
        return len(self.ids)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.ids.tolist())

    def __contains__(self, key: Hashable) -> bool:
        return identity(key) in self._places

    def __getitem__(self, key: Hashable) -> Array | None:
        if key not in self:
            raise KeyError(f"No code has the id {key!r}. The ids are in readings.ids.")
        at = self._places[identity(key)]
        return self._labels(at) if self.is_accepted[at] else None

    def to_frame(self) -> DataFrame:
        """Return a table with a row for each code.

        Returns
        -------
        pandas.DataFrame
            The columns "code", "is_accepted" and "qvalue", indexed by id. A code is text
            where all labels are single characters, and else a tuple of labels.
        """
        pandas = import_extra("pandas")
        ids = self.ids.tolist() if self.ids.dtype == object else self.ids
        index = pandas.Index(ids, name="id", tupleize_cols=False)
        codes = pandas.Series(self._shown(range(len(self))), index, dtype=object)
        frame = codes.to_frame("code").assign(
            is_accepted=self.is_accepted, qvalue=self.qvalues
        )
        frame.attrs.update(self._provenance.attrs(self.drift_pvalue))
        return frame

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the share of the bag that each alpha would accept.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        wrong = f"at most {percent(self.alpha)} of those are wrong"
        title = plot_title(
            f"Accepted {self._tally}",
            self._provenance.claim(wrong, self.alpha),
            self._provenance.doubt_in_plot(self.drift_pvalue),
        )
        return plot_acceptance(self.qvalues, self.alpha, title, ax)

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {identity(key): at for at, key in enumerate(self)}

    def _reading(self, at: int) -> Array | None:
        columns = self._columns[self._edges[at] : self._edges[at + 1]]
        return columns if len(columns) and columns[0] != NO_READING else None

    def _labels(self, at: int) -> Array | None:
        columns = self._reading(at)
        return None if columns is None else self._classes[columns]

    def _shown(self, places: range) -> list[Any]:
        alphabet = Alphabet(self._classes)
        if alphabet.can_spell:
            return [
                c if c is None else alphabet.text(c) for c in map(self._reading, places)
            ]
        return [c if c is None else tuple(c.tolist()) for c in map(self._labels, places)]

    @property
    def _tally(self) -> str:
        n_accepted = np.count_nonzero(self.is_accepted)
        return (
            f"{n_accepted:,} of {counted(len(self), 'code')} ({n_accepted / len(self):.1%})"
        )

    def _report(self) -> Report:
        claim = f"at most {percent(self.alpha)} of the accepted codes are wrong"
        facts = self._provenance.facts(counted(len(self), "code"), self.alpha, claim)
        facts["data"] += f" ({self._n_misread:,} misread)"
        facts |= {"drift": drift_fact(self.drift_pvalue), "accepted": self._tally}
        caption = "The first codes" if len(self) > _N_SHOWN else "The codes"
        header = ["id", "code", "q-value", "decision"]
        report = Report("Readings of a bag of codes", facts, caption, header, "<<><")
        for at, code in enumerate(self._shown(range(min(len(self), _N_SHOWN)))):
            report.rows.append(
                [
                    label_text(self.ids[at], 20),
                    "(none)" if code is None else label_text(code, 34),
                    f"{self.qvalues[at]:.3g}",
                    "accept" if self.is_accepted[at] else "defer",
                ]
            )
        report.notes = list(self._notes)
        report.put_in_doubt(self._provenance.alert(self.drift_pvalue, "these codes"))
        return report


def bag_notes(
    n_codes: int, n_unreadable: int, n_of_new_length: int, n_lacking: int, more: Any
) -> tuple[str, ...]:
    """Return the notes of a report.

    `more` is the result of `more_codes`, and `n_lacking` is the number of further
    calibration codes that are advised.
    """
    notes = []
    if n_unreadable:
        notes.append(
            f"No valid reading was found for {counted(n_unreadable, 'code')}, as with one "
            "that is empty, or that the constraints rule out."
        )
    if n_of_new_length:
        notes.append(
            f"No readable calibration code has the length of {n_of_new_length:,} of the "
            "codes, so those are deferred."
        )
    if more is not None:
        notes.append(
            f"The number of calibration codes limits what is accepted. About {more[0]:,} "
            f"more might raise the share to {more[1]:.0%}; that is an estimate."
        )
    elif n_lacking > 0:
        notes.append(
            f"There are few calibration codes for this alpha: add {n_lacking:,} more."
        )
    if n_codes < _SMALL_BAG:
        notes.append(
            f"This bag has under {_SMALL_BAG} codes. The error rate is controlled for each "
            "call of read, and a bag with nothing accepted counts as having no errors. So "
            "over many small bags, the error rate among all accepted codes can be several "
            "times alpha. Read codes together."
        )
    return tuple(notes)
