"""The figure sizes, titles and class names that all plots share."""

import math
import textwrap
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._utils.errors import import_extra
from .._utils.words import label_text

_MAX_TICKS = 200
_LEAST_POINTS_PER_NAME = 7
_LEAST_TITLE_POINTS = 8
MARK = "#d55e00"


def new_axes(width: float, height: float, n_columns: int = 1, **options: Any) -> Any:
    pyplot = import_extra("matplotlib.pyplot")
    size = (width, height)
    return pyplot.subplots(1, n_columns, figsize=size, layout="constrained", **options)[1]


def plot_title(subject: str, claim: str, doubt: str) -> str:
    """Return at most three lines, from a claim of at most two."""
    return f"{doubt}\n{subject}: {claim}" if doubt else f"{subject}\n{claim}"


def set_title(ax: Any, title: str) -> None:
    """Set a title that is wrapped to the width of the axes, and shrunk if needed."""
    points = ax.bbox.width * 72 / ax.figure.dpi
    # A character is about half as wide as the font is high.
    width = max(40, int(1.95 * points / _LEAST_TITLE_POINTS))
    title = "\n".join(textwrap.fill(line, width) for line in title.splitlines())
    longest = max(map(len, title.splitlines()))
    ax.set_title(
        title, fontsize=float(np.clip(1.95 * points / longest, _LEAST_TITLE_POINTS, 10))
    )


def height_for(n_classes: int) -> float:
    """Return a height in inches that leaves room to name up to `_MAX_TICKS` classes."""
    if n_classes > _MAX_TICKS:
        return 13
    return max(min(13, 2 + 0.25 * n_classes), 2 + 0.135 * n_classes)


def points_per_row(ax: Any, n_rows: int) -> float:
    return ax.bbox.height * 72 / ax.figure.dpi / n_rows


def name_classes(ax: Any, classes: Array) -> None:
    """Label the y axis with the (K,) classes, or with as many of them as fit."""
    room = points_per_row(ax, len(classes))
    step = max(
        math.ceil(len(classes) / _MAX_TICKS), math.ceil(_LEAST_POINTS_PER_NAME / room)
    )
    rows = range(0, len(classes), step)
    ax.set_yticks(
        rows,
        [label_text(classes[row], 24) for row in rows],
        fontsize=min(10, 0.95 * room * rows.step),
        parse_math=False,
        usetex=False,
    )
    ax.set_ylabel(f"class (one in {step} is named)" if step > 1 else "class")
