"""Sending a function to other processes, so that each unpacks it just once.

What the function holds, such as a calibration and its caches, then serves all the jobs
that reach that process.
"""

import pickle
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import wrap_non_picklable_objects
from numpy.typing import NDArray

#: In a worker: the function of the latest parcel, by its name.
_opened: dict[str, Callable[[Any], Any]] = {}


@dataclass
class Parcel:
    name: str
    #: An array, as joblib maps a large one into memory and Dask scatters it, both once.
    content: NDArray[np.uint8]


def pack(function: Callable[[Any], Any]) -> Parcel | None:
    """Return None for what cannot be pickled, such as a check that holds a connection."""
    try:
        content = pickle.dumps(wrap_non_picklable_objects(function, keep_wrapper=False))
    except Exception:  # Locks, handles and generators refuse in many ways.
        return None
    return Parcel(uuid.uuid4().hex, np.frombuffer(content, dtype=np.uint8))


def run_packed(
    name: str, content: NDArray[np.uint8], tasks: Sequence[Any]
) -> list[Any] | None:
    """Return None if this worker cannot unpack the function, as when it lacks a module."""
    if (function := _opened.get(name)) is None:
        try:
            function = pickle.loads(content.data)
        except Exception:
            return None
        _opened.clear()
        _opened[name] = function
    return [function(task) for task in tasks]
