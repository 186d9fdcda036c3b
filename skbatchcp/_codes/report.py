"""What the readings of a bag say of themselves, in words and in a plot."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._reports.drift_words import pvalue_text
from .._reports.plots import MARK, new_axes, set_title
from .._reports.report import counted, percent
from .._utils.arrays import Array
from .._utils.extras import import_extra
from .._utils.storage import Stored, stored

WAY_OUT = "call conformalize on fresh labelled codes"
_ASSUMPTION = "if the bag's codes are drawn like the calibration codes"
_SMALL_BAG = 100
_POINTS_DRAWN = 400


@stored
@dataclass(frozen=True)
class ReadingBasis(Stored):
    """How a bag was read, in plain values."""

    n_calibration_codes: int
    n_misread: int
    constraints: tuple[str, ...]
    #: How many codes of each list fit the bag.
    fit: tuple[str, ...]
    #: The codes with no valid reading, and those of a length that calibration lacks.
    n_unreadable: int
    n_of_new_length: int
    n_codes_advised: int
    #: How many more calibration codes would help, and the share then accepted.
    more_codes: tuple[int, float] | None

    def facts(self, n_codes: int, alpha: float) -> dict[str, str]:
        calibration = counted(self.n_calibration_codes, "calibration code")
        return {
            "data": f"{counted(n_codes, 'code')}, {calibration} ({self.n_misread:,} "
            "misread)",
            "method": f"conformal selection, alpha = {alpha:g}",
            **({"given": ", ".join(self.constraints)} if self.constraints else {}),
            **({"list": "; ".join(self.fit)} if self.fit else {}),
            "guarantee": (
                f"On average, at most {percent(alpha)} of the accepted codes are wrong, "
                f"{_ASSUMPTION}."
            ),
        }

    def notes(self, n_codes: int) -> list[str]:
        notes = []
        if self.n_unreadable:
            notes.append(
                f"No valid reading was found for {counted(self.n_unreadable, 'code')}, as "
                "with a length that the constraints lack."
            )
        if self.n_of_new_length:
            notes.append(
                f"No readable calibration code has the length of {self.n_of_new_length:,} "
                "of the codes, so those are deferred."
            )
        if advice := self._advice():
            notes.append(advice)
        if n_codes < _SMALL_BAG:
            notes.append(
                f"This bag has under {_SMALL_BAG} codes. The guarantee is for a bag, and "
                "one with nothing accepted counts as having no errors. So over many small "
                "bags, the share of errors among all accepted codes can be several times "
                "alpha. Read codes together."
            )
        return notes

    def _advice(self) -> str:
        if self.more_codes is not None:
            n_more, share = self.more_codes
            return (
                "The number of calibration codes limits what is accepted. About "
                f"{n_more:,} more might raise the share to {share:.0%}; that is an "
                "estimate."
            )
        if (n_more := self.n_codes_advised - self.n_calibration_codes) > 0:
            return (
                f"There are few calibration codes for this alpha: {n_more:,} more would "
                f"make the {self.n_codes_advised:,} that are advised."
            )
        return ""


def bag_alert(pvalue: float) -> str:
    return (
        "The guarantee is in doubt: these codes do not look like the calibration codes "
        f"(drift {pvalue_text(pvalue)}). To restore it, {WAY_OUT}."
    )


def claim(alpha: float) -> str:
    return f"on average at most {percent(alpha)} of those are wrong,\n{_ASSUMPTION}"


def plot_acceptance(qvalues: Array, alpha: float, title: str, ax: Any) -> Any:
    """Draw the share of a bag that each alpha would accept."""
    if ax is None:
        ax = new_axes(7, 4.2)
    ticker = import_extra("matplotlib.ticker", "plot", "plot()")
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
