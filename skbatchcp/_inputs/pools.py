"""The argument `pool`, which is a minimum number of rows or lists of classes."""

from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from .._utils.arrays import Array
from .._utils.errors import ParameterError
from .._utils.words import names_text
from .labels import (
    Vocabulary,
    as_scalar,
    check_label_list,
    encode_choice,
    is_collection,
    is_text,
    materialised,
)
from .rows import pandas_index

#: A checked `pool`: the least number of rows, or the labels of each pool. 0 pools nothing.
Pooling: TypeAlias = int | list[Array]

_FORMS = (
    "Pass None, a whole number of calibration rows such as 30, a list of classes, or a "
    "list or dict of such lists."
)


def check_pool(pool: Any, calibration: str) -> Pooling:
    """Check all that can be checked without knowing the classes."""
    if pool is None:
        return 0
    if calibration != "class":
        raise ValueError(
            f"pool needs calibration='class', as calibration={calibration!r} already puts "
            "all classes into one pool. Use calibration='class', or pool=None."
        )
    if pandas_index(pool) is not None:
        raise ParameterError(
            "pool is a pandas object, whose values or whose index could be the classes. "
            "For the classes with few rows, pass a number such as pool=30. Otherwise pass "
            "pool.index.tolist() or pool.tolist()."
        )
    pool = materialised(as_scalar(pool), "pool")
    if is_text(pool):
        raise ParameterError(
            f"pool is the string {pool!r:.60}, but a pool needs several classes. {_FORMS}"
        )
    if isinstance(pool, Mapping) or is_collection(pool):
        return _lists_of_labels(pool) or 0
    if isinstance(pool, bool | np.bool_):
        raise ParameterError(f"pool is the boolean {pool}, not a number of rows. {_FORMS}")
    if not isinstance(pool, Real) or not float(pool).is_integer():
        raise ParameterError(f"pool is {pool!r:.60}, which is not a whole number. {_FORMS}")
    if pool < 0:
        raise ValueError(f"pool is {pool}, which is a negative number of rows. {_FORMS}")
    return min(int(float(pool)), 2**62)


def _lists_of_labels(pool: Any) -> list[Array]:
    """Return an array of labels for each pool of a list, a list of lists or a dict."""
    is_named = isinstance(pool, Mapping)
    entries = list(pool.values() if is_named else pool)
    if entries and not is_named and not any(map(is_collection, entries)):
        entries = [entries]
    hint = "a list of classes, or a list or dict in which every entry is such a list"
    groups = [check_label_list(entry, "Each pool in pool", hint) for entry in entries]
    labels = [label for group in groups for label in group.tolist()]
    # A mask repeats True and False, and gets its own message once the classes are known.
    is_mask = len(labels) > 2 and all(
        isinstance(label, bool | np.bool_) for label in labels
    )
    if not is_mask and (repeated := [k for k, n in Counter(labels).items() if n > 1]):
        raise ValueError(
            f"pool repeats {names_text(repeated, 5)}. A class belongs to one pool, so list "
            "each class once."
        )
    return groups


def columns_of_pools(pooling: Pooling, classes: Array) -> list[Array]:
    """Return the columns of each listed pool.

    A fold can lack a rare class, so labels of the right type that are not classes are left
    out, unless all are. The report and `pools_` name the classes that were pooled.
    """
    groups = [] if isinstance(pooling, int) else pooling
    known = Vocabulary(classes.tolist())
    kept = [
        labels[[bool(known.places(k)) or is_text(k) != is_text(classes[0]) for k in labels]]
        for labels in groups
    ]
    groups = [labels for labels in kept if len(labels)] or groups
    return [encode_choice(labels, classes, "pool") for labels in groups]
