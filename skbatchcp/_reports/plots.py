"""Plots of sets and of bounds."""

import math
from typing import Any

import numpy as np

from .._arrays import Array
from .._extras import import_extra
from .report import label_text

MAX_ITEMS_DRAWN = 2000
_MAX_TICKS = 100
MARK = "#d55e00"


def new_axes(width: float, height: float, n_columns: int = 1, **options: Any) -> Any:
    pyplot = import_extra("matplotlib.pyplot", "plot", "plot()")
    size = (width, height)
    return pyplot.subplots(1, n_columns, figsize=size, layout="constrained", **options)[1]


def title_room(title: str) -> float:
    """Return the inches that a title takes beyond two lines."""
    return 0.17 * max(0, title.count("\n") - 1)


def plot_set(
    pvalues: Array, possible: Array, classes: Array, title: str, n_items: int, ax: Any
) -> Any:
    """Draw classes as rows and items as columns."""
    n_drawn, n_classes = pvalues.shape
    if ax is None:
        ax = new_axes(
            min(13, max(6, 3 + 0.3 * n_drawn)),
            _height(n_classes) + title_room(f"{title}\n"),
        )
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
    ax.set_title(f"{title}\n{key}", fontsize="medium")
    ax.set_xlabel(
        "item" if n_drawn == n_items else f"item (first {n_drawn:,} of {n_items:,})"
    )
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
        ax = new_axes(6.4, 0.6 + _height(len(classes)) + title_room(title))
    rows = np.arange(len(classes))
    thickness = float(np.clip(0.4 * _points_per_row(ax, len(classes)), 0.5, 6))
    ax.hlines(rows, lower, upper, linewidth=thickness)
    ends = np.concatenate([lower, upper])
    ax.scatter(ends, np.tile(rows, 2), marker="|", s=(2.2 * thickness) ** 2, c="C0")
    has_estimate = not np.isnan(estimate).all()
    if has_estimate:
        ax.plot(estimate, rows, "o", c=MARK, ms=max(2, thickness), mec="white", mew=0.5)
    reach = max(1, upper.max())
    ax.set_xlim(-0.03 * reach, 1.03 * reach)
    ax.set_ylim(len(classes) - 0.5, -0.5)
    ax.locator_params(axis="x", integer=True)
    ax.grid(axis="x", alpha=0.3)
    note = " (dots are estimates, with no guarantee)" if has_estimate else ""
    ax.set_xlabel(f"number of items{note}")
    shares = ax.secondary_xaxis("top")
    ticker = import_extra("matplotlib.ticker", "plot", "plot()")
    percent = 100 / n_items
    places = ticker.MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, reach * percent)
    places = places[places <= 1.03 * reach * percent]
    shares.set_ticks(places / percent, [f"{place:g}%" for place in places], usetex=False)
    ax.set_title(title, fontsize="medium")
    name_classes(ax, classes)
    return ax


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
