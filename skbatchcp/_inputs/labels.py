"""Users' labels, and their translation into column indices."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import column_or_1d

from .._arrays import Array

_N_LISTED = 20


def check_labels(y: Any, name: str = "y") -> Array:
    """Return one class label for each row, as a flat array."""
    if y is None:
        raise ValueError(
            f"Calibration requires {name} to be passed, but the target {name} is None."
        )
    labels = None if issparse(y) else np.asarray(y)
    if labels is None or labels.ndim == 0 or labels.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"{name} should be a 1d array with one class label for each row; got shape "
            f"{np.shape(y)}. Multi-label and one-hot targets are not supported: pass the "
            "labels themselves, one target at a time."
        )
    if labels.ndim == 2:
        labels = column_or_1d(labels, warn=True)
    if not len(labels):
        raise ValueError(f"{name} has 0 samples. Pass at least one labelled row.")
    if labels.dtype == object and not all(isinstance(v, str) for v in labels):
        labels = _as_numbers(labels, name)
    if labels.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold class labels.")
    if labels.dtype.kind == "f" and not np.isfinite(labels).all():
        raise ValueError(
            f"Input {name} contains NaN or infinity. Drop the unlabelled rows."
        )
    if labels.dtype.kind == "f" and (labels != np.round(labels)).any():
        raise ValueError(
            f"Unknown label type: continuous. {name} must hold class labels; for a "
            "numeric target, bin it or use a conformal regressor."
        )
    return labels


def _as_numbers(labels: Array, name: str) -> Array:
    if not all(isinstance(v, int | float | np.number | np.bool_) for v in labels):
        raise ValueError(
            f"Unknown label type: {name} has missing values (NaN or None) or mixes "
            "kinds of labels. Drop the unlabelled rows, and use all text or all numbers."
        )
    return np.array(labels.tolist())


def check_classes(classes: Any) -> Array:
    names = np.array(classes)
    if names.ndim != 1 or len(set(names.tolist())) != len(names):
        raise ValueError(
            f"classes must list each class once, in the order of the columns; got "
            f"{classes!r}."
        )
    return names


def encode(labels: Array, classes: Array, name: str) -> Array:
    """Return the column of each label."""
    column_of = {label: column for column, label in enumerate(classes.tolist())}
    if labels.dtype == object or len(labels) < 100:
        distinct, inverse = labels.tolist(), np.arange(len(labels))
    elif labels.dtype.kind in "iu" and labels.min() >= 0 and labels.max() < 2**16:
        distinct, inverse = range(int(labels.max()) + 1), labels
    else:
        values, inverse = np.unique(labels, return_inverse=True)
        distinct = values.tolist()
    columns = np.array([column_of.get(label, -1) for label in distinct], dtype=int)[inverse]
    if (columns < 0).any():
        unknown = dict.fromkeys(labels[columns < 0].tolist())
        raise UnknownLabelError(
            f"{name} has labels that the model does not know: {names_text(unknown)}. "
            f"The known classes are {names_text(classes.tolist())}. Use those, or train on "
            "rows that include every class."
        )
    return columns


class UnknownLabelError(ValueError):
    """A label is not among the classes."""


def encode_vector(y: Any, classes: Array, n_items: int) -> Array:
    """Return the columns of one label vector of a batch."""
    labels = np.asarray(y, dtype=object if isinstance(y, list | tuple) else None)
    if labels.shape not in ((n_items,), (n_items, 1)):
        got = f"length {len(labels)}" if labels.ndim == 1 else f"shape {labels.shape}"
        raise ValueError(
            f"A label vector must have length {n_items}, one label for each item of "
            f"the batch; got {got}."
        )
    return encode(labels.ravel(), classes, "The vector")


def names_text(labels: Iterable[Any]) -> str:
    texts = [repr(label) for label in labels]
    more = f", and {len(texts) - _N_LISTED} more" if len(texts) > _N_LISTED else ""
    return ", ".join(texts[:_N_LISTED]) + more
