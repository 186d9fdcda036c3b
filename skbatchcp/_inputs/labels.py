"""The validation of labels, and their conversion to column indices."""

import re
import unicodedata
from collections.abc import (
    Hashable,
    Iterable,
    Iterator,
    KeysView,
    Mapping,
    ValuesView,
)
from decimal import Decimal
from functools import cached_property
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from .._utils.arrays import Array
from .._utils.errors import ParameterError
from .._utils.words import names_text

_MAX_ITERATED = 20_000_000
_LABEL_ALL = "Label every row: leaving out the hard ones voids the guarantee."
_NUMBER = re.compile(r"[+-]?\d{1,100}(\.\d{0,100})?", re.ASCII)
_TRUTH_VALUES = {"true": True, "false": False}
#: Values of these types need no unwrapping.
PLAIN_TYPES = {int, str, float, bool, bytes}
#: The characters that files leave around a code: white space and byte order marks.
WRAPPING = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\ufeff\u200b"


def check_labels(y: Any, name: str = "y") -> Array:
    """Return one class label for each row, in shape (n,)."""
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
    if labels.dtype == object and not all(
        issubclass(kind, str) for kind in set(map(type, labels))
    ):
        labels = _as_numbers(labels, name)
    if labels.dtype.kind in "fc":
        if not np.isfinite(labels).all():
            raise ValueError(f"Input {name} contains NaN or infinity. {_LABEL_ALL}")
        if np.iscomplexobj(labels) or (labels != np.round(labels)).any():
            check_classification_targets(labels)  # It explains why these are not classes.
    return labels


def as_scalar(value: Any) -> Any:
    """Unpack a 0-d tensor or array, or an Arrow scalar, as they cannot be looked up."""
    if isinstance(value, str | int | float | np.generic):
        return value
    if type(value) is tuple:
        return tuple(map(as_scalar, value))
    if hasattr(value, "as_py"):
        return value.as_py()
    if getattr(value, "shape", None) != ():
        return value
    if np.ma.is_masked(value):
        return None
    return value[()] if isinstance(value, np.ndarray) else value.item()


def as_cell(value: Any, wrappers: tuple[type, ...] = (list, tuple)) -> Any:
    """Unwrap one cell of a table: a sequence of one value, or an empty one for None.

    Longer sequences are left as they are. `wrappers` are the Python types to unwrap, in
    addition to arrays.
    """
    if type(value) in PLAIN_TYPES:
        return value
    value = as_scalar(value)
    while isinstance(value, wrappers) or len(getattr(value, "shape", ())) > 0:
        if len(value) > 1:
            break
        value = as_scalar(next(iter(value), None))
    return value


def as_id(value: Any) -> Any:
    """Unwrap a cell that holds an id. A tuple of any length is an id of its own."""
    return as_cell(value, wrappers=(list,))


def materialised(values: Any, name: str) -> Any:
    """Read an iterator or a view of a dict into a list. Return anything else unchanged."""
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
            "it can be read only once. Pass a list."
        )
    return read


def refuse_iterators(value: Any, name: str) -> None:
    """Reject iterators in a parameter.

    An estimator reads its parameters repeatedly, and is cloned with them.
    """
    parts = value.values() if isinstance(value, Mapping) else [value]
    for part in value if isinstance(value, list | tuple) else parts:
        if isinstance(part, Iterator):
            raise ParameterError(
                f"{name} holds an iterator ({type(part).__name__}), which can be read only "
                "once, and cannot be cloned. Pass a list."
            )


def spelling(label: Any) -> str:
    """Return a label as text. Files turn 7 into 7.0, which is spelt "7" too."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def is_collection(value: Any) -> bool:
    value = as_scalar(value)
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def is_missing(value: Any) -> bool:
    """Detect None, NaN, NaT and pandas' NA. The last three do not equal themselves."""
    return value is None or str(value == value) != "True"


def _as_array(y: Any, name: str) -> Array:
    """Convert labels to an array, with wrapped cells unwrapped."""
    y = materialised(y, name)
    if isinstance(y, list | tuple):
        y = [as_scalar(label) for label in y]
    labels = np.asarray(y)
    if labels.dtype == object and set(map(type, labels.flat)) == {str}:
        return labels  # This common case needs no call for each label.
    if labels.dtype.kind in "OT":
        return np.asarray(np.frompyfunc(as_cell, 1, 1)(labels.astype(object)), dtype=object)
    # In a list with text, NumPy converts NaN to "nan", which would become a class.
    is_spelt = labels.dtype.kind in "US" and not isinstance(y, np.ndarray)
    suspects = np.array(y, dtype=object)[labels.astype(str) == "nan"] if is_spelt else []
    if np.ma.is_masked(y) or any(map(is_missing, suspects)):
        raise ValueError(f"{name} has missing values (NaN). {_LABEL_ALL}")
    return labels


def _as_numbers(labels: Array, name: str) -> Array:
    """Convert an (n,) array of objects to numbers, or say what else it holds."""
    numbers = int | float | np.number | np.bool_
    odd = [
        v
        for v in labels
        if not isinstance(v, numbers | str) and (is_collection(v) or not is_missing(v))
    ]
    if odd:
        raise ValueError(
            f"Unknown label type: {name} holds values of the type {type(odd[0]).__name__}, "
            f"such as {odd[0]!r:.40}. A label must be one text or one number, so convert "
            "them, as with astype(str)."
        )
    if not all(isinstance(v, numbers) for v in labels):
        raise ValueError(
            f"Unknown label type: {name} has missing values (NaN or None) or mixes "
            f"kinds of labels. Use all text or all numbers. {_LABEL_ALL}"
        )
    return np.array(labels.tolist())


def check_classes(classes: Any) -> Array:
    """Return the classes as an array of distinct labels."""
    names = np.array(_as_array(classes, "classes"))
    if names.ndim != 1 or len(set(names.tolist())) != len(names):
        raise ValueError(
            f"classes must list each class once, in the order of the columns; got "
            f"{classes!r}."
        )
    return names


def columns_of(labels: Array, classes: Array) -> Array:
    """Return the column of each of the (n,) labels, or -1 for one that is not a class."""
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
    """Return the column of each of the (n,) labels, or raise `UnknownLabelError`.

    `name` is what the error message calls the labels.
    """
    columns = columns_of(labels, classes)
    if (columns < 0).any():
        unknown = dict.fromkeys(labels[columns < 0].tolist())
        raise UnknownLabelError(
            f"{name} has labels that the model does not know: {names_text(unknown)}. "
            f"The known classes are {names_text(classes.tolist())}. Use those, or train on "
            "rows that include every class."
        )
    return columns


class UnknownLabelError(KeyError, ValueError):
    """A label is not among the classes. Callers may catch it as either base class."""

    __str__ = ValueError.__str__


def label_array(y: Any) -> Array:
    """Return labels of any shape as plain values, without turning numbers into text."""
    if isinstance(y, list | tuple):
        rows = (row.tolist() if np.ma.isMA(row) else as_scalar(row) for row in y)
        labels = np.asarray(list(rows), dtype=object)
    elif np.ma.isMA(y) and np.ma.is_masked(y):
        labels = np.array(y.tolist(), dtype=object)  # What is masked becomes None.
    else:
        labels = np.asarray(y)
    if labels.dtype != object or not labels.ndim:
        return labels
    return np.frompyfunc(as_scalar, 1, 1)(labels)


def check_label_list(labels: Any, name: str, hint: str) -> Array:
    values = list(materialised(labels, name)) if is_collection(labels) else None
    if values is None or any(is_collection(v) or isinstance(v, Mapping) for v in values):
        raise ValueError(f"{name} must be {hint}; got {labels!r:.60}.")
    if not values:
        raise ValueError(f"{name} is empty. List at least one label.")
    return label_array(values)


def encode_choice(labels: Array, classes: Array, name: str) -> Array:
    """Return the columns of a list of classes, and reject a boolean mask."""
    values, known = labels.tolist(), classes.tolist()
    if any(map(_is_boolean, values)) and not any(map(_is_boolean, known)):
        names_one_of_two = len(values) == 1 and set(known) == {0, 1}
        if not names_one_of_two:
            raise ValueError(f"{name} takes labels, not a mask. Pass classes[mask].")
    elif len(values) == len(known) > 2 and set(values) == {0, 1} <= set(known):
        raise ValueError(
            f"{name} takes labels, and {values!r:.60} looks like a mask of zeros and ones. "
            "Pass classes[mask == 1], or list the labels 0 and 1 once each."
        )
    try:
        return encode(labels, classes, name)
    except UnknownLabelError as error:
        if known != list(range(len(known))) or not any(map(is_text, values)):
            raise
        raise UnknownLabelError(
            f"{error} If y had text labels, a meta-estimator such as cross_val_predict may "
            f"have encoded them as numbers: leave {name} out there, or use those numbers."
        ) from None


def _is_boolean(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def typed_form(label: Any) -> Any:
    """Normalise a hand-entered label by removing its case, its white space and its type.

    Numbers need no change, as True, 1, 1.0 and Decimal("1") are the same key in Python.
    """
    if isinstance(label, Real | Decimal | np.bool_):
        return label
    text = unicodedata.normalize("NFC", spelling(label).strip(WRAPPING).casefold())
    return Decimal(text) if _NUMBER.fullmatch(text) else _TRUTH_VALUES.get(text, text)


def is_blank(label: Any) -> bool:
    """Whether this is an empty cell, which files give as missing or as text."""
    return not spelling(label).strip(WRAPPING) if is_text(label) else is_missing(label)


class Vocabulary:
    """Distinct values, such as the classes, in which hand-entered labels are looked up."""

    def __init__(self, values: Iterable[Any]) -> None:
        self.values = list(values)
        self.exact = {value: place for place, value in enumerate(self.values)}

    def places(self, label: Any) -> list[int]:
        """Return the position of an exact match, or else of all normalised matches."""
        if label in self.exact:
            return [self.exact[label]]
        return self.by_form.get(typed_form(label), [])

    @cached_property
    def by_form(self) -> dict[Hashable, list[int]]:
        places: dict[Hashable, list[int]] = {}
        for place, value in enumerate(self.values):
            places.setdefault(typed_form(value), []).append(place)
        return places


def is_text(value: Any) -> bool:
    return isinstance(value, str | bytes)
