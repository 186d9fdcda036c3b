"""The report of a batch set."""

import math

import numpy as np

from .._calibration.drift import LEAST_ITEMS
from .._reports.drift_words import doubt_alert
from .._reports.levels import is_in_doubt
from .._reports.provenance import Provenance, rejection_note
from .._reports.report import Report, label_text
from .._search.questions import RoughSize
from .._search.ranking import Ranked
from .._utils.arrays import Array

_VECTOR_WIDTH = 64


def set_report(
    provenance: Provenance,
    classes: Array,
    alpha: float,
    size: RoughSize,
    best: Ranked,
    drift_pvalue: float,
) -> Report:
    n_items, n_classes = best.vectors.shape[1], len(classes)
    claim = "the set holds the true label vector"
    facts = provenance.facts(n_items, n_classes, alpha, claim)
    facts["size"] = _size_text(size, f"{n_classes}^{n_items} label vectors")
    report = Report("Batch conformal prediction set", facts)
    if is_in_doubt(drift_pvalue):
        # A batch that is too small to be checked is in doubt along with those of its call.
        subject = "these items" if n_items >= LEAST_ITEMS else "the items of all batches"
        report.put_in_doubt(doubt_alert(drift_pvalue, subject))
    if size == 0:
        causes = rejection_note(alpha, provenance, drift_pvalue)
        report.notes.append(f"The set is empty. {causes}")
    elif not len(best.vectors):
        report.notes.append(
            "A quick search found no member to show. Use `y in s` to test a vector."
        )
    else:
        report.caption = _caption(size, best)
        report.header, report.align = ["p-value", "labels"], "><"
        texts = _vector_texts(best.vectors, classes)
        report.rows = [
            [_pvalue_text(p), text] for p, text in zip(best.pvalues, texts, strict=True)
        ]
    return report


def _caption(size: RoughSize, best: Ranked) -> str:
    if not best.is_certain:
        return "Some members (others may have higher p-values)"
    if size == len(best.vectors):
        return "Members, best first"
    return f"The best {len(best.vectors)}"


def _pvalue_text(pvalue: float) -> str:
    return f"{pvalue:.4f}" if pvalue >= 0.001 else f"{pvalue:.1e}"


def _size_text(size: RoughSize, total: str) -> str:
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


def _vector_texts(vectors: Array, classes: Array) -> list[str]:
    """Spell vectors out if they fit, and otherwise show how they differ from the first."""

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
    ends = np.cumsum([len(part) + len(gap) for part in parts])
    if len(parts) == n_parts and ends[-1] - len(gap) <= _VECTOR_WIDTH - used:
        return gap.join(parts)
    n_kept = max(1, int((ends <= _VECTOR_WIDTH - used - 16).sum()))
    return f"{gap.join(parts[:n_kept])} ... ({n_parts - n_kept:,} more)"
