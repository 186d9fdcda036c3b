"""Users' labels, and their translation into column indices."""

from collections.abc import Iterable, Iterator, KeysView, Mapping, ValuesView
from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import column_or_1d

from .._utils.arrays import Array

_MAX_ITERATED = 20_000_000
_LABEL_ALL = "Label every row: leaving out the hard ones voids the guarantee."


def check_labels(y: Any, name: str = "y") -> Array:
    """Return one class label for each row, as a flat array."""
    if y is None:
        raise ValueError(
            f"Calibration requires {name} to be passed, but the target {name} is None."
        )
    labels = None if issparse(y) else _as_array(y, name)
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
        raise ValueError(f"Input {name} contains NaN or infinity. {_LABEL_ALL}")
    if labels.dtype.kind == "f" and (labels != np.round(labels)).any():
        raise ValueError(
            f"Unknown label type: continuous. {name} must hold class labels; for a "
            "numeric target, bin it or use a conformal regressor."
        )
    return labels


def plain(value: Any) -> Any:
    """Unpack a 0-d tensor or array, or an Arrow scalar, as they cannot be looked up."""
    if isinstance(value, str | int | float | np.generic):
        return value
    if type(value) is tuple:
        return tuple(map(plain, value))
    if hasattr(value, "as_py"):
        return value.as_py()
    if getattr(value, "shape", None) != ():
        return value
    if np.ma.is_masked(value):
        return None
    return value[()] if isinstance(value, np.ndarray) else value.item()


def listed(values: Any, name: str) -> Any:
    """Read an iterator or a view of a dict into a list, and leave all else as it is."""
    if not isinstance(values, Iterator | KeysView | ValuesView):
        return values
    read = list(islice(values, _MAX_ITERATED + 1))
    if len(read) > _MAX_ITERATED:
        raise ValueError(
            f"{name} is an iterator of more than {_MAX_ITERATED:,} values, and may never "
            "end. Pass a list or an array."
        )
    if not read and isinstance(values, Iterator):
        raise ValueError(
            f"{name} is an iterator ({type(values).__name__}) that is empty or spent, as "
            "it can be read just once. Pass a list."
        )
    return read


def refuse_iterators(value: Any, name: str) -> None:
    """An estimator reads its parameters on every call, and clones copy them."""
    for part in value.values() if isinstance(value, Mapping) else [value]:
        if isinstance(part, Iterator):
            raise IteratorError(
                f"{name} holds an iterator ({type(part).__name__}), which can be read just "
                "once, and cannot be cloned. Pass a list."
            )


class IteratorError(TypeError, ValueError):
    """A parameter that can be read just once. Cloning one raises a TypeError."""


def spelling(label: Any) -> str:
    """Return a label as text. Files turn 7 into 7.0, which is spelt "7" too."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def is_collection(value: Any) -> bool:
    value = plain(value)
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def is_missing(value: Any) -> bool:
    """NaN and NaT differ from themselves, and pandas' NA compares as NA."""
    return value is None or str(value == value) != "True"


def _as_array(y: Any, name: str) -> Array:
    y = listed(y, name)
    if isinstance(y, list | tuple):
        y = [plain(label) for label in y]
    labels = np.asarray(y)
    if labels.dtype.kind in "OT":
        return np.asarray(np.frompyfunc(plain, 1, 1)(labels.astype(object)), dtype=object)
    # Beside text, NumPy spells NaN out, and it would become a class.
    is_spelt = labels.dtype.kind in "US" and not isinstance(y, np.ndarray)
    suspects = np.array(y, dtype=object)[labels.astype(str) == "nan"] if is_spelt else []
    if np.ma.is_masked(y) or any(map(is_missing, suspects)):
        raise ValueError(f"{name} has missing values (NaN). {_LABEL_ALL}")
    return labels


def _as_numbers(labels: Array, name: str) -> Array:
    if not all(isinstance(v, int | float | np.number | np.bool_) for v in labels):
        raise ValueError(
            f"Unknown label type: {name} has missing values (NaN or None) or mixes "
            f"kinds of labels. Use all text or all numbers. {_LABEL_ALL}"
        )
    return np.array(labels.tolist())


def check_classes(classes: Any) -> Array:
    names = np.array(_as_array(classes, "classes"))
    if names.ndim != 1 or len(set(names.tolist())) != len(names):
        raise ValueError(
            f"classes must list each class once, in the order of the columns; got "
            f"{classes!r}."
        )
    return names


def columns_of(labels: Array, classes: Array) -> Array:
    """Return the column of each label, or -1 for one that is no class."""
    column_of = {label: column for column, label in enumerate(classes.tolist())}
    if labels.dtype == object or len(labels) < 100:
        distinct, inverse = labels.tolist(), np.arange(len(labels))
    elif labels.dtype.kind in "iu" and labels.min() >= 0 and labels.max() < 2**16:
        distinct, inverse = range(int(labels.max()) + 1), labels
    else:
        values, inverse = np.unique(labels, return_inverse=True)
        distinct = values.tolist()
    return np.array([column_of.get(label, -1) for label in distinct], np.int64)[inverse]


def encode(labels: Array, classes: Array, name: str) -> Array:
    """Return the column of each label, and refuse one that is no class."""
    columns = columns_of(labels, classes)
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


def label_array(y: Any) -> Array:
    """Return labels of any shape as plain values, without turning numbers into text."""
    if isinstance(y, list | tuple):
        rows = (row.tolist() if np.ma.isMA(row) else plain(row) for row in y)
        labels = np.asarray(list(rows), dtype=object)
    elif np.ma.isMA(y) and np.ma.is_masked(y):
        labels = np.array(y.tolist(), dtype=object)  # What is masked becomes None.
    else:
        labels = np.asarray(y)
    if labels.dtype != object or not labels.ndim:
        return labels
    return np.frompyfunc(plain, 1, 1)(labels)


def names_text(labels: Iterable[Any], most: int = 20) -> str:
    texts = [repr(label) for label in labels]
    more = f", and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
