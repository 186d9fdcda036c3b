"""A model's output that comes with no calibration rows, and the audit beside it."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._arrays import Array
from .._bounds.audit.strata import Predictions
from .columns import are_positions, column_names, refuse_index_column
from .item_labels import ItemLabels
from .labels import (
    UnknownLabelError,
    check_classes,
    check_labels,
    encode,
    is_missing,
    label_array,
    names_text,
)
from .probabilities import check_proba, is_by_code
from .rows import count_rows

_KEEP_ITEMS = "Never drop an item: that voids the guarantee."


def read_predictions(
    proba: Any, classes: Any, audit: ItemLabels | None
) -> tuple[Predictions, Array]:
    """Read probabilities or predicted labels, and return them with the classes."""
    if not count_rows(proba):
        raise ValueError(
            "proba must have the probabilities or the predicted label of each item, and at "
            f"least one; got {proba!r:.60}."
        )
    if classes is not None:
        classes = _at_least_two(check_classes(classes), "classes has")
    if _is_matrix(proba):
        classes = _classes_of_matrix(proba, audit) if classes is None else classes
        return Predictions(len(classes), check_proba(proba, classes, "proba")), classes
    labels = _predicted_labels(proba)
    if classes is None:
        predicted = np.unique(labels).tolist()
        audited = [] if audit is None else audit.inspected(predicted).values()
        seen = _sorted_labels([*predicted, *audited])
        classes = _at_least_two(seen, "The predictions and the audit show")
    try:
        return Predictions(len(classes), encode(labels, classes, "proba")), classes
    except UnknownLabelError:
        unknown = [
            label for label in np.unique(labels).tolist() if label not in classes.tolist()
        ]
        raise ValueError(
            f"proba predicts {names_text(unknown, 5)}, but the classes are "
            f"{names_text(classes.tolist())}. Replace such predictions by any class, which "
            f"costs only width. {_KEEP_ITEMS}"
        ) from None


def encode_audit(audit: ItemLabels, classes: Array, n_items: int) -> tuple[Array, Array]:
    """Return the positions of the audited items, and the columns of their labels."""
    audit = audit.inspected(classes.tolist())
    if not audit:
        raise ValueError(
            "audit is empty: it has no labels. Label a uniform random sample of the batch, "
            "and pass a dict from position to label, or a Series."
        )
    items = audit.items_within(n_items, "audit")
    if unknown := set(audit.values()) - set(classes.tolist()):
        raise UnknownLabelError(
            f"audit has labels that are no class: {names_text(unknown, 5)}. The classes "
            f"are {names_text(classes.tolist())}. Correct a label that is misspelt or of "
            "another type. Otherwise add the class, as with audit_bounds(predicted_labels, "
            f"audit, classes=...). {_KEEP_ITEMS}"
        )
    return items, encode(label_array(list(audit.values())), classes, "audit")


def _is_matrix(proba: Any) -> bool:
    if is_by_code(proba):
        return True
    if hasattr(proba, "shape"):
        return len(proba.shape) == 2 and proba.shape[1] > 1
    return (count_rows(proba[0]) or 0) > 1 if isinstance(proba, list | tuple) else False


def _predicted_labels(proba: Any) -> Array:
    values = label_array(proba).ravel()
    if values.dtype.kind in "fO" and any(map(is_missing, set(values.tolist()))):
        raise ValueError(
            "proba has missing predictions. Fill them in with any class, which costs only "
            f"width. {_KEEP_ITEMS}"
        )
    try:
        return check_labels(values, "proba")
    except ValueError as error:
        raise ValueError(
            "proba must be a matrix of probabilities, or predicted labels that are all "
            "text or all whole numbers. For the probability p of the second of two "
            "classes, pass np.column_stack([1 - p, p])."
        ) from error


def _classes_of_matrix(proba: Any, audit: ItemLabels | None) -> Array:
    names = column_names(proba)
    audited = [] if audit is None else list(audit.inspected(names or ()).values())
    if names is not None and (not are_positions(names) or set(audited) <= set(names)):
        refuse_index_column(names, np.array([]), "proba")
        if audited and not any(isinstance(label, str) for label in audited):
            with suppress(ValueError):  # Files, polars and Arrow turn names into text.
                return check_classes([int(n) if isinstance(n, str) else n for n in names])
        return check_classes(names)
    n_columns = len(proba[0]) if isinstance(proba, list | tuple) else proba.shape[1]
    if audit is None:
        return np.arange(n_columns)
    seen = _sorted_labels(audited)
    if audited and len(seen) != n_columns and not is_by_code(proba):
        raise ValueError(
            f"proba has {n_columns} columns, and the audit shows the labels "
            f"{names_text(seen.tolist())}, which cannot name them. Pass classes= with the "
            "class of each column."
        )
    return seen if audited else np.arange(n_columns)


def _sorted_labels(labels: list[Any]) -> Array:
    distinct = list(dict.fromkeys(labels))
    if len({isinstance(label, str) for label in distinct}) > 1:
        raise ValueError(
            f"The labels mix text and numbers: {names_text(distinct, 8)}. Give the "
            "predictions and the audit the same type."
        )
    return np.array(sorted(distinct))


def _at_least_two(classes: Array, source: str) -> Array:
    if len(classes) < 2:
        raise ValueError(
            f"{source} a single class, {names_text(classes.tolist())}. A rare class is "
            "often in neither the predictions nor the sample, so pass classes= with all of "
            "them."
        )
    return classes
