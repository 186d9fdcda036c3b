"""The columns of the tables of sets."""

from itertools import islice

import numpy as np

from .._utils.arrays import CHUNK_CELLS, Array
from .._utils.errors import WorkLimitWarning, warn
from .._utils.words import counted

#: The (m, K) masks of a set's possible labels, and of those that are unproven, or None.
ItemSets = tuple[Array, Array | None]

_LABELS_NOT_EXACT = (
    "They keep some labels that could be neither confirmed nor ruled out, which is on the "
    "safe side"
)


def item_columns(
    classes: Array, probas: list[Array], found: list[ItemSets]
) -> dict[str, Array]:
    """Return the columns of a table of items, from the batches' rows and item sets."""
    possible, is_exact = joined_labels(found)
    predicted, probabilities = _predictions(probas, possible)
    items, labels = np.divmod(np.flatnonzero(possible), len(classes))
    # Complex numbers sort by their real part first, and these are nearly in order.
    labels = labels[(items - 1j * probabilities).argsort(kind="stable")]
    n_labels = np.bincount(items, minlength=len(possible))
    return {
        "prediction": classes[predicted],
        "labels": label_tuples(classes, labels, n_labels),
        "n_labels": n_labels,
        "is_exact": is_exact,
    }


def joined_labels(found: list[ItemSets]) -> tuple[Array, Array]:
    """Return the (n, K) possible labels and the (n,) exact items, batch after batch."""
    possible = np.concatenate([mask for mask, _ in found])
    is_exact, end = np.ones(len(possible), dtype=bool), 0
    for mask, unproven in found:
        end += len(mask)
        if unproven is not None:
            is_exact[end - len(mask) : end] = ~unproven.any(axis=1)
    warn_if_inexact(is_exact, _LABELS_NOT_EXACT)
    return possible, is_exact


def _predictions(probas: list[Array], possible: Array) -> tuple[Array, Array]:
    """Return each item's best column, and the probabilities of possible labels.

    `possible` is an (n, K) mask. The results have shapes (n,) and (possible.sum(),).
    """
    predicted, marked, start, each = [], [], 0, iter(probas)
    n_at_once = 1 + CHUNK_CELLS // possible.shape[1]  # This avoids a copy of all of them.
    while some := list(islice(each, n_at_once)):
        proba = np.concatenate(some)
        predicted.append(proba.argmax(axis=1))
        marked.append(proba[possible[start : start + len(proba)]])
        start += len(proba)
    return np.concatenate(predicted), np.concatenate(marked)


def label_tuples(classes: Array, columns: Array, lengths: Array) -> Array:
    """Return an array of tuples of labels, from runs of `columns` of these lengths."""
    tuples, starts = np.empty(len(lengths), dtype=object), lengths.cumsum() - lengths
    tuples.fill(())
    for length in (1 + np.flatnonzero(np.bincount(lengths)[1:])).tolist():
        rows = np.flatnonzero(lengths == length)
        runs, places = columns[starts[rows, None] + np.arange(length)], np.arange(len(rows))
        if len(classes) ** min(length, 63) < len(rows):  # Equal runs can share one tuple.
            numbers = runs @ len(classes) ** np.arange(length)
            _, first, places = np.unique(numbers, return_index=True, return_inverse=True)
            runs = runs[first]
        distinct = zip(*classes[runs.T].tolist(), strict=True)
        tuples[rows] = np.fromiter(distinct, object, len(runs))[places]
    return tuples


def warn_if_inexact(is_exact: Array, meaning: str) -> None:
    """Warn once if the (n,) mask marks some rows of a table as not exact."""
    if n_inexact := int((~is_exact).sum()):
        verb = "is" if n_inexact == 1 else "are"
        warn(
            f"{n_inexact:,} of {counted(len(is_exact), 'row')} {verb} not exact, as the "
            f"work limit was reached. {meaning}. See the column is_exact. Shorter batches "
            "or constraints make the sets smaller.",
            WorkLimitWarning,
        )
