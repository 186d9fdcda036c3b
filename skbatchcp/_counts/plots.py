"""The plots of bounds: intervals for one batch, and bands for many."""

import math
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._inputs.ids import identity
from .._reports.plots import (
    MARK,
    height_for,
    name_classes,
    new_axes,
    points_per_row,
    set_title,
)
from .._utils.arrays import Array
from .._utils.errors import import_extra
from .._utils.words import label_text, share_range

# More bands than this would hide each other, so each gets a lane of its own.
_MAX_OVERLAID = 4
_MAX_TICKS = 12
_MAX_NAMES = 80
_ISO_TIMES = "%H", "%H:%M", "%H:%M:%S", "%H:%M:%S.%f"
_ISO_FORMS = ["%Y-%m-%d", "%Y-%m", "%G-W%V-%u"]
_ISO_FORMS += [f"%Y-%m-%dT{time}{zone}" for time in _ISO_TIMES for zone in ("", "%z")]
_APART = np.array([-0.5, 0.5, np.nan])
_MAX_WRITTEN = 40
# Beside a class that is this many times as common, a linear scale hides another.
UNREADABLE_RATIO = 10


class Marks(NamedTuple):
    """What sets batches apart, each as a mask over them."""

    is_empty: Array
    is_in_doubt: Array
    is_audited: Array


def plot_bands(
    ids: list[Any], shares: Array, marks: Marks, classes: Array, title: str, ax: Any
) -> Any:
    """`shares` has shape (batch, 3, class), with lower bound, estimate and upper bound."""
    # A rejected batch must not set the scale, so an estimate off it is drawn at the edge.
    plausible = shares[marks.is_empty.all() | ~marks.is_empty]
    least, reaches = plausible.min(axis=(0, 1)), plausible.max(axis=(0, 1))
    reach = reaches.max() or 1
    has_rare = reaches[reaches > 0].min(initial=reach) * UNREADABLE_RATIO < reach
    has_lanes = has_rare or len(classes) > _MAX_OVERLAID
    if ax is None:
        ax = new_axes(9, min(14, max(4.4, 2.2 + 0.45 * len(classes))))
    places, is_series = _set_up_x_axis(ax, ids)
    order = places.argsort(kind="stable")
    places, shares = places[order], np.minimum(shares[order], reach)
    marks = Marks(*(mask[order] for mask in marks))
    floors, tops = np.zeros(len(classes)), np.full(len(classes), min(1, 1.1 * reach))
    if has_rare:  # Each lane then has a scale of its own.
        floors = np.where(least > 0.5, 1.1 * least - 0.11, 0)
        tops = np.where(reaches > 0, np.minimum(1, 1.1 * reaches), tops)
    bands = []
    for k, values in enumerate(shares.transpose(2, 1, 0)):
        in_lane = np.clip((values - floors[k]) / (tops[k] - floors[k]), 0, 1)
        heights = k + 0.5 - in_lane if has_lanes else 100 * values
        centres, width = places, None
        if not is_series:  # Classes that share a lane stand side by side.
            width = 0.6 / (1 if has_lanes else len(classes))
            centres = places + (not has_lanes) * width * (k - (len(classes) - 1) / 2)
        bands.append(_draw_band(ax, centres, width, heights, marks, f"C{k % 10}"))
    if marks.is_in_doubt.any():
        _hatch(ax, places, marks.is_in_doubt)
    ax.set_xlabel(f"batch ({_key(marks, is_series)})", fontsize="small")
    set_title(ax, title)
    ax.margins(x=0 if is_series else 0.02)
    if has_lanes:
        ax.set_ylim(len(classes) - 0.5, -0.5)
        for k in range(len(classes)):
            ax.axhline(k + 0.5, color="0.75", linewidth=0.6)
        name_classes(ax, classes)
        _tick_lanes(ax, floors, tops)
        return ax
    ax.set_ylim(0, 105 * reach)
    ax.set_ylabel("share of the batch (%)", usetex=False)
    ax.grid(axis="y", alpha=0.3)
    # Labels are set afterwards, as a legend drops those that start with an underscore.
    legend = ax.legend(bands, ["-"] * len(bands), loc="upper left", bbox_to_anchor=(1, 1))
    for text, label in zip(legend.get_texts(), classes, strict=True):
        text.set(text=label_text(label, 24), parse_math=False, usetex=False)
    return ax


def _tick_lanes(ax: Any, floors: Array, tops: Array) -> None:
    """Give each lane a scale on the right, from its (K,) lowest and highest shares."""
    ticker = import_extra("matplotlib.ticker")
    n_ticks = 3 if points_per_row(ax, len(tops)) > 36 else 2
    locator = ticker.MaxNLocator(n_ticks + 1, steps=[1, 2, 5, 10])
    heights, texts = [], []
    for lane, (floor, top) in enumerate(zip(100 * floors, 100 * tops, strict=True)):
        for share in locator.tick_values(floor, top):
            # A tick at the top of a lane would collide with the next lane's lowest one.
            if 0 <= (place := (share - floor) / (top - floor)) < 0.75:
                heights.append(lane + 0.5 - place)
                texts.append(f"{share:g}%")
    scales = ax.secondary_yaxis("right")
    scales.set_ticks(heights, texts, fontsize="x-small", usetex=False)
    scales.set_ylabel("share of the batch")


def _key(marks: Marks, is_series: bool) -> str:
    names = "crosses: all counts rejected", "hatched: in doubt", "dark: audited"
    shown = [name for name, mask in zip(names, marks, strict=True) if mask.any()]
    estimates = f"{'lines' if is_series else 'dots'}: estimates, with no guarantee"
    return "; ".join([estimates, *shown])


def _cell_edges(places: Array) -> Array:
    """Give each batch a cell of its own, since nothing is known between batches."""
    gaps = np.diff(places)
    usual = np.median(gaps) if gaps.any() else 1.0
    halves = np.minimum(np.concatenate([[usual], gaps, [usual]]), usual) / 2
    return np.column_stack([places - halves[:-1], places + halves[1:]]).ravel()


def _draw_band(
    ax: Any, places: Array, width: float | None, heights: Array, marks: Marks, color: str
) -> Any:
    """Draw one class's band from (3, batches) heights.

    A `width` of None joins the batches.
    """
    is_series = width is None
    edges = (
        _cell_edges(places)
        if width is None
        else np.add.outer(places, width * _APART).ravel()
    )
    is_empty = marks.is_empty
    heights_shown = np.where(is_empty, np.nan, heights)

    def fill(is_drawn: Array, **style: Any) -> Any:
        lower, _, upper = np.where(is_drawn, heights_shown, np.nan).repeat(
            len(edges) // len(places), axis=1
        )
        return ax.fill_between(edges, lower, upper, facecolor=color, **style)

    band = fill(~marks.is_audited, alpha=0.3, linewidth=0)
    if marks.is_audited.any():
        fill(marks.is_audited, alpha=0.7, edgecolor="black", linewidth=0.8)
    style = "."
    if is_series:
        style = ".-" if len(places) <= 60 else "-"  # More dots would hide the line.
    ax.plot(
        places, heights_shown[1], style, color=color, linewidth=1, ms=5, mec="0.2", mew=0.5
    )
    if is_empty.any():
        ax.update_datalim([(edges[0], 0), (np.nanmax(edges), 0)], updatey=False)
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


def _set_up_x_axis(ax: Any, ids: list[Any]) -> tuple[Array, bool]:
    """Return where each batch lies, and whether they are a series of times or numbers."""
    times = [key.to_timestamp() if hasattr(key, "to_timestamp") else key for key in ids]
    if all(isinstance(time, date | np.datetime64) for time in times):
        dates = import_extra("matplotlib.dates")
        zone = getattr(times[0], "tzinfo", None)
        places = np.array([dates.date2num(time) for time in times], dtype=float)
        locator = dates.AutoDateLocator(tz=zone, minticks=3)
        ax.xaxis_date(zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone))
        return places, True
    if all(isinstance(key, timedelta | np.timedelta64) for key in ids):
        durations = np.array([identity(key) for key in ids])
        return _name_places(ax, ids, (durations - durations.min()).astype(float)), True
    if all(isinstance(key, Real) and not isinstance(key, bool) for key in ids):
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        return np.array(ids, dtype=float), True
    if not np.isnan(seconds := np.array(list(map(_seconds_of_text, ids)))).any():
        return _name_places(ax, ids, seconds - seconds.min()), True
    return _name_places(ax, ids, np.arange(len(ids), dtype=float), _MAX_NAMES), False


def _seconds_of_text(key: Any) -> float:
    """Return the time that an ISO month, week, day or instant stands for, or NaN."""
    text = str(key).replace(" ", "T", 1)
    if text[5:6] == "W" and len(text) == 8:
        text += "-1"  # A week starts on its Monday.
    for form in _ISO_FORMS if text[4:5] == "-" else ():
        with suppress(ValueError):
            time = datetime.strptime(text, form)
            return time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp()
    return math.nan


def _name_places(ax: Any, ids: list[Any], places: Array, most: int = _MAX_TICKS) -> Array:
    """Write some ids under their places, far enough apart to be read."""
    least_gap = np.ptp(places) / most
    ticks: list[int] = []
    for at in places.argsort(kind="stable").tolist():
        if not ticks or places[at] - places[ticks[-1]] > least_gap:
            ticks.append(at)
    texts = [label_text(ids[at], 25) for at in ticks]
    slant: dict[str, Any] = {}
    if len(ticks) > 2 * _MAX_TICKS:
        slant = {"rotation": 90, "fontsize": min(9, 500 / len(ticks))}
    elif len(ticks) * max(map(len, texts)) > 70:
        slant = {"rotation": 30, "ha": "right"}
    ax.set_xticks(places[ticks], texts, parse_math=False, usetex=False, **slant)
    return places


def plot_bounds(
    lower: Array,
    estimate: Array,
    upper: Array,
    classes: Array,
    n_items: int,
    title: str,
    ax: Any,
) -> Any:
    """Draw an interval and an estimate for each class. All four arrays have shape (K,)."""
    if ax is None:
        ax = new_axes(8, 0.6 + height_for(len(classes)))
    rows = np.arange(len(classes))
    thickness = float(np.clip(0.4 * points_per_row(ax, len(classes)), 0.5, 6))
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
    ticker = import_extra("matplotlib.ticker")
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
