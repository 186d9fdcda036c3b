"""The report and the plot of a set, and the errors that it raises at the work limit."""

import math
from typing import Any

import numpy as np

from .._calibration.drift import LEAST_ITEMS
from .._reports.guarantees import Provenance
from .._reports.plots import MARK, height_for, name_classes, new_axes, set_title
from .._reports.report import Report
from .._search.queries import RoughSize, size_as_float
from .._search.ranking import Ranked
from .._utils.arrays import Array
from .._utils.errors import SetTooLargeError, import_extra
from .._utils.words import batch_text, label_text
from .._vector_tests.base import VectorTest

N_SHOWN = 10
MOST_TO_RANK = 1e6
_VECTOR_WIDTH = 64
_LIGHTEST = 1e-5
MAX_ITEMS_DRAWN = 2000


def set_report(
    provenance: Provenance,
    shape: tuple[int, ...],
    alpha: float,
    size: RoughSize,
    drift_pvalue: float,
) -> Report:
    """Return the report of a set of this (m, K) shape, without its table."""
    n_items, n_classes = shape
    claim = "the set contains the true label vector"
    facts = provenance.facts(batch_text(n_items, n_classes), alpha, claim)
    facts["size"] = _size_text(size, f"{n_classes}^{n_items} label vectors")
    report = Report("Batch conformal prediction set", facts)
    # A batch that is too small for the drift check gets the result of its whole call.
    subject = "these items" if n_items >= LEAST_ITEMS else "the items of all batches"
    report.put_in_doubt(provenance.alert(drift_pvalue, subject))
    if size == 0:
        report.notes.append(
            f"The set is empty. {provenance.rejection_note(alpha, drift_pvalue)}"
        )
    return report


def describe_members(report: Report, best: Ranked, classes: Array, size: RoughSize) -> None:
    report.caption = _caption(size, best)
    report.header, report.align = ["p-value", "labels"], "><"
    pairs = zip(best.pvalues, _vector_texts(best.vectors, classes), strict=True)
    report.rows = [[_pvalue_text(pvalue), text] for pvalue, text in pairs]


def describe_doubtful_items(
    report: Report, proba: Array, classes: Array, size: RoughSize
) -> None:
    """Show the items that a person should check first, where members would say nothing."""
    report.caption = "The items that the model is least sure of"
    report.header = ["item", "prediction", "probability", "runner-up", "probability"]
    report.align = "><><>"
    for item in proba.max(axis=1).argsort(kind="stable")[:N_SHOWN].tolist():
        row = [str(item)]
        for label in np.argsort(-proba[item], kind="stable")[:2]:
            row += [label_text(classes[label], 20), f"{proba[item, label]:.2f}"]
        report.rows.append(row)
    report.notes.append(
        "to_item_frame() has the plausible labels of each item."
        if size_as_float(size) <= MOST_TO_RANK
        else "The set is too large to list, but `y in s` tests any vector. To learn how "
        "many of a long batch's predictions can be wrong, use predict_error_bounds."
    )


def _caption(size: RoughSize, best: Ranked) -> str:
    if not best.is_certain:
        return "Some members (others may have higher p-values)"
    if size == len(best.vectors):
        return "Members, best first"
    return f"The best {len(best.vectors)}"


def _pvalue_text(pvalue: float) -> str:
    return f"{pvalue:.4f}" if pvalue >= 0.001 else f"{pvalue:.1e}"


def _size_text(size: RoughSize, total: str) -> str:
    """Describe an exact or estimated size, as a part of `total`."""
    if size is None:
        return f"at most {total}; too much work to count or estimate here"
    if isinstance(size, tuple):
        estimate, error = size
        if estimate < 6:
            rounded, spread = max(1, round(10**estimate)), max(0.01, 10**error - 1)
            return (
                f"about {rounded:,} of {total} (an estimate, standard error {spread:.0%})"
            )
        return (
            f"about 10^{estimate:.2f} of {total} (an estimate; the exponent's standard "
            f"error is {max(error, 0.01):.2f})"
        )
    return (
        f"{size:,} of {total}" if size < 10**15 else f"10^{math.log10(size):.2f} of {total}"
    )


def short_size_text(size: RoughSize) -> str:
    """Return a size for a cell of a table."""
    if size is None:
        return "too many"
    if isinstance(size, int):
        return f"{size:,}" if size < 10**9 else f"10^{math.log10(size):.2f}"
    return f"about {round(10 ** size[0]):,}" if size[0] < 6 else f"about 10^{size[0]:.1f}"


def short_vector_text(vector: Array, classes: Array) -> str:
    """Return the first labels of a vector, for a cell of a table."""
    names = [label_text(label, 20) for label in classes[vector[:_VECTOR_WIDTH]]]
    gap = " | " if any(" " in name for name in names) else " "
    return _shortened(names, gap, len(vector), used=18)


def _vector_texts(vectors: Array, classes: Array) -> list[str]:
    """Format (N, m) vectors in full if they fit, or else as changes to the first one."""

    def name(column: int) -> str:
        return label_text(classes[column], 20)

    heads = [[name(column) for column in vector[:_VECTOR_WIDTH]] for vector in vectors]
    widths = [max(map(len, column)) for column in zip(*heads, strict=True)]
    has_spaces = any(" " in text for head in heads for text in head)
    gap = " | " if has_spaces else " "
    if sum(widths) + len(gap) * (len(widths) - 1) <= _VECTOR_WIDTH:
        return [gap.join(map(str.ljust, head, widths)).rstrip() for head in heads]
    texts = [_shortened(heads[0], gap, vectors.shape[1])]
    for vector in vectors[1:]:
        items = np.flatnonzero(vector != vectors[0])
        changes = [f"[{item}] = {name(vector[item])}" for item in items[:8]]
        texts.append("the first, with " + _shortened(changes, ", ", len(items), 16))
    return texts


def _shortened(parts: list[str], gap: str, n_parts: int, used: int = 0) -> str:
    """Join the first of `n_parts` parts, as many as fit beside `used` other characters."""
    ends = np.cumsum([len(part) + len(gap) for part in parts])
    if len(parts) == n_parts and ends[-1] - len(gap) <= _VECTOR_WIDTH - used:
        return gap.join(parts)
    n_kept = max(1, int((ends <= _VECTOR_WIDTH - used - 16).sum()))
    return f"{gap.join(parts[:n_kept])} ... ({n_parts - n_kept:,} more)"


def plot_set(
    shades: Array,
    meaning: str,
    possible: Array,
    classes: Array,
    title: str,
    n_items: int,
    ax: Any,
) -> Any:
    """Draw a heat map of `shades`, and mark the labels in the mask `possible`.

    Both arrays have shape (items, K), and the classes become the rows of the plot.
    """
    n_drawn, n_classes = shades.shape
    if ax is None:
        ax = new_axes(min(13, max(7, 3 + 0.3 * n_drawn)), 0.2 + height_for(n_classes))
    colors = import_extra("matplotlib.colors")
    norm = colors.LogNorm(np.clip(shades.min(), _LIGHTEST, 0.01), 1, clip=True)
    image = ax.imshow(
        shades.T, cmap="Blues", norm=norm, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label=meaning, fraction=0.06, aspect=30)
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


def refusal(test: VectorTest, task: str, limit: str = "") -> ValueError:
    """Return the error for a task that is past the work limit."""
    return SetTooLargeError(
        f"{task} this set of up to {test.n_classes}^{test.n_items} vectors is past the "
        f"limit of {limit}a few seconds' work. `y in s`, pvalue(y) and item_sets() work at "
        "any size, and where() narrows a set. For a long batch, predict_error_bounds tells "
        "how many of its predictions can be wrong."
    )
