"""Sending a function to other processes, so that each unpacks it just once.

What the function holds, such as a calibration and its caches, then serves all the jobs
that reach that process.
"""

import pickle
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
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
    with _memory_kept():
        return [function(task) for task in tasks]


@contextmanager
def _memory_kept() -> Iterator[None]:
    """Keep 40 MB of free memory in this process, for temporary arrays to reuse.

    Dask tells the C library to hand freed memory back to the system at once. Fetching it
    again for each array can double the time of a job. Memory goes back just from the top of
    the heap, so one small block that stays in use keeps all that lies under it.
    """
    blocks = [np.empty(100_000, dtype=np.uint8) for _ in range(400)]
    del blocks[:-1]
    yield
