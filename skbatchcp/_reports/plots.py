"""Plots of sets and of bounds."""

import math
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.extras import import_extra
from .report import label_text, share_range

MAX_ITEMS_DRAWN = 2000
_MAX_TICKS = 100
_MAX_WRITTEN = 40
# Beside a class that is this many times as common, a linear scale hides another.
UNREADABLE_RATIO = 10
MARK = "#d55e00"


def new_axes(width: float, height: float, n_columns: int = 1, **options: Any) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot", "plot()")
    size = (width, height)
    return pyplot.subplots(1, n_columns, figsize=size, layout="constrained", **options)[1]


def plot_title(subject: str, claim: str, doubt: str) -> str:
    """Return at most three lines, from a claim of at most two."""
    return f"{doubt}\n{subject}: {claim}" if doubt else f"{subject}\n{claim}"


def set_title(ax: Any, title: str) -> None:
    """Shrink a long title, so that it stays about as wide as its axes."""
    longest = max(map(len, title.splitlines()))
    points = ax.bbox.width * 72 / ax.figure.dpi
    ax.set_title(title, fontsize=float(np.clip(1.95 * points / longest, 6.5, 10)))


def plot_set(
    pvalues: Array, possible: Array, classes: Array, title: str, n_items: int, ax: Any
) -> Any:
    """Draw classes as rows and items as columns."""
    n_drawn, n_classes = pvalues.shape
    if ax is None:
        ax = new_axes(min(13, max(7, 3 + 0.3 * n_drawn)), 0.2 + _height(n_classes))
    colors = import_extra("matplotlib.colors", "plot", "plot()")
    norm = colors.LogNorm(min(0.01, pvalues.min()), 1)
    image = ax.imshow(
        pvalues.T, cmap="Blues", norm=norm, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label="item p-value", fraction=0.06, aspect=30)
    # Marks on most of the cells would hide the map, so mark the rarer kind.
    marks_possible = possible.size <= 400 or possible.mean() <= 0.5
    items, labels = np.nonzero(possible == marks_possible)
    width, height = ax.bbox.size * 72 / ax.figure.dpi
    size = np.clip(0.45 * min(width / n_drawn, height / n_classes), 3.5, 9) ** 2
    if marks_possible:
        style = {"marker": "o", "edgecolors": "white", "linewidths": 0.8 * (size > 16)}
        key = "dots mark the possible labels"
    else:
        style = {"marker": "x", "linewidths": 0.8}
        key = (
            "crosses mark the labels ruled out" if len(items) else "every label is possible"
        )
    ax.scatter(items, labels, s=size, c=MARK, **style)
    set_title(ax, title)
    drawn = "item" if n_drawn == n_items else f"first {n_drawn:,} of {n_items:,} items"
    ax.set_xlabel(f"{drawn} ({key})")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    name_classes(ax, classes)
    return ax


def plot_bounds(
    lower: Array,
    estimate: Array,
    upper: Array,
    classes: Array,
    n_items: int,
    title: str,
    ax: Any,
) -> Any:
    if ax is None:
        ax = new_axes(8, 0.6 + _height(len(classes)))
    rows = np.arange(len(classes))
    thickness = float(np.clip(0.4 * _points_per_row(ax, len(classes)), 0.5, 6))
    ax.hlines(rows, lower, upper, linewidth=thickness)
    ends = np.concatenate([lower, upper])
    ax.scatter(ends, np.tile(rows, 2), marker="|", s=(2.2 * thickness) ** 2, c="C0")
    has_estimate = not np.isnan(estimate).all()
    if has_estimate:
        ax.plot(estimate, rows, "o", c=MARK, ms=max(2, thickness), mec="white", mew=0.5)
    ax.set_ylim(len(classes) - 0.5, -0.5)
    ax.grid(axis="x", alpha=0.3)
    note = " (dots are estimates, with no guarantee)" if has_estimate else ""
    ax.set_xlabel(f"number of items{note}")
    _set_up_counts(ax, upper, n_items)
    if len(classes) <= _MAX_WRITTEN:
        texts = map(share_range, lower.tolist(), upper.tolist(), [n_items] * len(rows))
        written = ax.secondary_yaxis("right")
        written.set_ticks(rows, list(texts), fontsize="small", usetex=False)
    set_title(ax, title)
    name_classes(ax, classes)
    return ax


def _set_up_counts(ax: Any, upper: Array, n_items: int) -> None:
    """Draw counts below and shares above, or for a rare class a scale of logarithms."""
    ticker = import_extra("matplotlib.ticker", "plot", "plot()")
    reach, percent = max(1, upper.max()), 100 / n_items
    rarest = upper[upper > 0].min(initial=reach)
    if rarest * UNREADABLE_RATIO < reach and reach >= 100:
        counts = ticker.MaxNLocator(4, steps=[1, 2, 5], integer=True).tick_values(0, rarest)
        linear = int(counts[-1])
        ax.set_xscale("symlog", linthresh=linear, linscale=2)
        ax.set_xlim(-0.03 * linear, 1.3 * reach)
        powers = 10.0 ** np.arange(12)
        counts = np.append(counts, powers[(2 * linear < powers) & (powers < 1.3 * reach)])
        ax.set_xticks(counts, [f"{count:,.0f}" for count in counts])
        ax.minorticks_off()
        ax.set_xlabel(ax.get_xlabel().replace(" (", f", on a log scale past {linear:,} ("))
        return
    ax.set_xlim(-0.03 * reach, 1.03 * reach)
    ax.locator_params(axis="x", integer=True)
    places = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, reach * percent)
    places = places[places <= 1.03 * reach * percent]
    shares = ax.secondary_xaxis("top")
    shares.set_ticks(places / percent, [f"{place:g}%" for place in places], usetex=False)


def _height(n_classes: int) -> float:
    return min(13, 2 + 0.25 * n_classes)


def _points_per_row(ax: Any, n_rows: int) -> float:
    return ax.bbox.height * 72 / ax.figure.dpi / n_rows


def name_classes(ax: Any, classes: Array) -> None:
    room = _points_per_row(ax, len(classes))
    rows = range(
        0, len(classes), max(math.ceil(len(classes) / _MAX_TICKS), math.ceil(7 / room))
    )
    ax.set_yticks(
        rows,
        [label_text(classes[row], 24) for row in rows],
        fontsize=min(10, 0.95 * room * rows.step),
        parse_math=False,
        usetex=False,
    )
    ax.set_ylabel("class")
