"""The readings of a bag of codes, and which of them are accepted."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from .._inputs.ids import identity
from .._inputs.text import Alphabet
from .._reports.drift_words import doubt_in_plot, drift_fact
from .._reports.levels import is_in_doubt
from .._reports.plots import plot_title
from .._reports.report import Printable, Report, counted, label_text
from .._utils.arrays import Array
from .._utils.extras import import_extra
from .._utils.storage import Stored, stored
from .decoded import NO_READING
from .report import WAY_OUT, ReadingBasis, bag_alert, claim, plot_acceptance

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

_N_SHOWN = 8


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
        On average, at most a share `alpha` of these codes is wrong.
    qvalues : ndarray of shape (n_codes,)
        The least alpha that accepts each code in this bag. Choosing alpha from them voids
        the guarantee.
    alpha : float
        The share of errors that is allowed.
    drift_pvalue : float
        From a Kolmogorov-Smirnov test of the confidences against those of the calibration
        codes. Under 0.01, reports and plots say that the guarantee is in doubt; passing
        proves nothing. It is NaN with under 30 codes on either side.

    See Also
    --------
    CodeReader : Makes these, and has an example.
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
    _basis: ReadingBasis

    @cached_property
    def codes(self) -> list[Array | None]:
        """Each code's reading, accepted or not: an array of labels, or None."""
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

    def to_frame(self) -> "DataFrame":
        """Return a table with a row for each code.

        Returns
        -------
        pandas.DataFrame
            The columns "code", "is_accepted" and "qvalue", indexed by id. A code is text
            where all labels are single characters, and else a tuple of labels.
        """
        pandas = import_extra("pandas", "pandas", "to_frame()")
        ids = self.ids.tolist() if self.ids.dtype == object else self.ids
        index = pandas.Index(ids, name="id", tupleize_cols=False)
        codes = pandas.Series(self._shown(range(len(self))), index, dtype=object)
        return codes.to_frame("code").assign(
            is_accepted=self.is_accepted, qvalue=self.qvalues
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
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
        doubt = doubt_in_plot(self.drift_pvalue, WAY_OUT)
        title = plot_title(f"Accepted {self._tally}", claim(self.alpha), doubt)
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
        facts = self._basis.facts(len(self), self.alpha)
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
        report.notes = self._basis.notes(len(self))
        if is_in_doubt(self.drift_pvalue):
            report.put_in_doubt(bag_alert(self.drift_pvalue))
        return report
