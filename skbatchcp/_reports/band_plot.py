"""The plot of bounds over many batches."""

from datetime import date, timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._extras import import_extra
from .._inputs.ids import identity, time_of_text
from .plots import name_classes, new_axes, title_room
from .report import label_text

# More bands than this would hide each other, so each gets a lane of its own.
_MAX_OVERLAID = 4
_MAX_TICKS = 12


class Marks(NamedTuple):
    """What sets batches apart, each as a mask over them."""

    is_empty: Array
    is_in_doubt: Array
    is_audited: Array


def plot_bands(
    ids: list[Any], shares: Array, marks: Marks, classes: Array, title: str, ax: Any
) -> Any:
    """`shares` has shape (batch, 3, class), with lower bound, estimate and upper bound."""
    has_lanes = len(classes) > _MAX_OVERLAID
    if ax is None:
        ax = new_axes(
            8, title_room(title) + (min(14, 2 + 0.45 * len(classes)) if has_lanes else 4.2)
        )
    places = _set_up_x_axis(ax, ids)
    order = places.argsort(kind="stable")
    places, shares = places[order], shares[order]
    marks = Marks(*(mask[order] for mask in marks))
    is_empty = marks.is_empty
    # A guess must not set the scale, so one that is off it is drawn at the edge.
    reach = shares[is_empty.all() | ~is_empty].max() or 1
    shares, lane, bands = np.minimum(shares, reach), min(1, 1.1 * reach), []
    for k, values in enumerate(shares.transpose(2, 1, 0)):
        heights = k + 0.5 - values / lane if has_lanes else 100 * values
        bands.append(_draw_band(ax, places, heights, marks, f"C{k % 10}"))
    if marks.is_in_doubt.any():
        _hatch(ax, places, marks.is_in_doubt)
    ax.set_xlabel(f"batch\n{_key(marks)}")
    ax.set_title(title, fontsize="medium")
    ax.margins(x=0)
    if has_lanes:
        ax.set_ylim(len(classes) - 0.5, -0.5)
        for k in range(len(classes)):
            ax.axhline(k + 0.5, color="0.75", linewidth=0.6)
        name_classes(ax, classes)
        ax.set_ylabel(f"share of the batch; each lane runs from 0 to {100 * lane:.3g}%")
        return ax
    ax.set_ylim(0, 105 * reach)
    ax.set_ylabel("share of the batch (%)", usetex=False)
    ax.grid(axis="y", alpha=0.3)
    # Labels are set afterwards, as a legend drops those that start with an underscore.
    legend = ax.legend(bands, ["-"] * len(bands), loc="upper left", bbox_to_anchor=(1, 1))
    for text, label in zip(legend.get_texts(), classes, strict=True):
        text.set(text=label_text(label, 24), parse_math=False, usetex=False)
    return ax


def _key(marks: Marks) -> str:
    parts = ["lines are estimates, with no guarantee"]
    if marks.is_empty.any():
        parts.append("crosses are guesses for rejected batches")
    if marks.is_in_doubt.any():
        parts.append("hatched batches are in doubt (no hatch proves nothing)")
    if marks.is_audited.any():
        parts.append("dark bands come from audits")
    return "\n".join("; ".join(parts[at : at + 2]) for at in range(0, len(parts), 2))


def _cell_edges(places: Array) -> Array:
    """Give each batch a cell of its own, since nothing is known between batches."""
    gaps = np.diff(places)
    usual = np.median(gaps) if gaps.any() else 1.0
    halves = np.minimum(np.concatenate([[usual], gaps, [usual]]), usual) / 2
    return np.column_stack([places - halves[:-1], places + halves[1:]]).ravel()


def _draw_band(ax: Any, places: Array, heights: Array, marks: Marks, color: str) -> Any:
    edges = _cell_edges(places)
    is_empty = marks.is_empty
    heights_shown = np.where(is_empty, np.nan, heights)

    def fill(is_drawn: Array, **style: Any) -> Any:
        lower, _, upper = np.where(is_drawn, heights_shown, np.nan).repeat(2, axis=1)
        return ax.fill_between(edges, lower, upper, facecolor=color, **style)

    band = fill(~marks.is_audited, alpha=0.3, linewidth=0)
    if marks.is_audited.any():
        fill(marks.is_audited, alpha=0.7, edgecolor="black", linewidth=0.8)
    marker = "." if len(places) <= 60 else ""
    ax.plot(places, heights_shown[1], color=color, linewidth=1, marker=marker, markersize=4)
    if is_empty.any():
        ax.update_datalim([(edges[0], 0), (edges[-1], 0)], updatey=False)
        ax.plot(places[is_empty], heights[1, is_empty], "x", color=color, markersize=5)
    return band


def _hatch(ax: Any, places: Array, is_marked: Array) -> None:
    """Hatch the whole height behind some batches. The grey shows in the thinnest cell."""
    ax.fill_between(
        _cell_edges(places),
        0,
        1,
        where=is_marked.repeat(2),
        transform=ax.get_xaxis_transform(),
        facecolor="0.95",
        edgecolor="0.75",
        hatch="///",
        linewidth=0.5,
        zorder=0,
    )


def _set_up_x_axis(ax: Any, ids: list[Any]) -> Array:
    """Return where each batch lies: times and numbers by value, and others in order."""
    times = [key.to_timestamp() if hasattr(key, "to_timestamp") else key for key in ids]
    if all(isinstance(time, date | np.datetime64) for time in times):
        dates = import_extra("matplotlib.dates", "plot", "plot()")
        zone = getattr(times[0], "tzinfo", None)
        places = np.array([dates.date2num(time) for time in times], dtype=float)
        locator = dates.AutoDateLocator(tz=zone, minticks=3)
        ax.xaxis_date(zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
        return places
    if all(isinstance(key, timedelta | np.timedelta64) for key in ids):
        durations = np.array([identity(key) for key in ids])
        return _name_places(ax, ids, (durations - durations.min()).astype(float))
    if all(isinstance(key, Real) and not isinstance(key, bool) for key in ids):
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        return np.array(ids, dtype=float)
    times = [time_of_text(key) for key in ids]
    if None not in times:
        start = min(times)
        days = [(time - start) / timedelta(days=1) for time in times]
        return _name_places(ax, ids, np.array(days))
    return _name_places(ax, ids, np.arange(len(ids), dtype=float))


def _name_places(ax: Any, ids: list[Any], places: Array) -> Array:
    """Write some ids under their places, far enough apart to be read."""
    least_gap = np.ptp(places) / _MAX_TICKS
    ticks: list[int] = []
    for at in places.argsort(kind="stable").tolist():
        if not ticks or places[at] - places[ticks[-1]] > least_gap:
            ticks.append(at)
    texts = [label_text(ids[at], 25) for at in ticks]
    slant = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 50 else {}
    ax.set_xticks(places[ticks], texts, parse_math=False, usetex=False, **slant)
    return places
