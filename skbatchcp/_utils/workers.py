"""Running tasks through joblib once they prove long enough to be worth it.

What the function holds, such as a calibration and its caches, then serves all the jobs
that reach that process.
"""

import pickle
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from joblib import effective_n_jobs, parallel_config, wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from numpy.typing import NDArray
from sklearn.utils.parallel import Parallel, delayed

from .arguments import check_count
from .storage import Stored, stored

LONG_SECONDS = 0.5
_MAX_JOBS = 48
# A first task that takes this much longer than the others has set something up.
_SETUP_SECONDS = 0.25


@dataclass
class PackedFunction:
    name: str
    #: An array, as joblib maps a large one into memory and Dask scatters it, both once.
    content: NDArray[np.uint8]


class TaskTimer:
    """How long tasks take in this process."""

    def __init__(self, has_setup: bool) -> None:
        #: Whether early tasks fill caches that later ones use, and that workers lack.
        self._has_setup = has_setup
        self._elapsed = [0.0]

    def record(self, seconds: float) -> None:
        self._elapsed.append(self._elapsed[-1] + seconds)

    @property
    def n_done(self) -> int:
        return len(self._elapsed) - 1

    @property
    def seconds_each(self) -> float:
        """The mean time of a task, without the set-up. It is 0 while that is unknown."""
        n_skipped = (self.n_done + 1) // 2 if self._has_setup else 0
        if self.n_done == n_skipped:
            return 0.0
        return (self._elapsed[-1] - self._elapsed[n_skipped]) / (self.n_done - n_skipped)

    @property
    def setup_seconds(self) -> float:
        extra = self._elapsed[-1] - self.n_done * self.seconds_each
        return extra if extra > _SETUP_SECONDS else 0.0


@stored
@dataclass(frozen=True)
class Workers(Stored):
    """Where tasks run. The clock decides only that, never what they return."""

    n_jobs: int | None = None
    verbose: int = 0

    @property
    def count(self) -> int:
        return effective_n_jobs(self.n_jobs)

    def map(
        self,
        function: Callable[[Any], Any],
        tasks: Sequence[Any],
        *,
        threads: bool,
        has_setup: bool = False,
    ) -> list[Any]:
        """Apply `function` to each task. `threads` says that it releases the GIL."""
        return SharedFunction(self, function, threads, has_setup).map(tasks)


class SharedFunction:
    """A function to be run by workers. Each gets it once, with all that it holds."""

    def __init__(
        self,
        workers: Workers,
        function: Callable[[Any], Any],
        threads: bool,
        has_setup: bool = False,
    ) -> None:
        self._timer = TaskTimer(has_setup)
        self._has_started = False
        self._workers = workers
        self._function = function
        self._threads = threads
        self._can_be_sent = True

    def map(self, tasks: Sequence[Any], n_later: int = 0) -> list[Any]:
        """Start here, and move once that pays. Later calls may bring `n_later` tasks."""
        results: list[Any] = []
        for task in tasks:
            left = range(len(results), len(tasks))
            moves = self._has_started or self.is_worth_it(self._timer, len(left) + n_later)
            if moves and (rest := self._run([tasks[at] for at in left])):
                self._has_started = True
                return results + rest
            start = time.perf_counter()
            results.append(self._function(task))
            self._timer.record(time.perf_counter() - start)
        return results

    def is_worth_it(self, timer: TaskTimer, n_left: int) -> bool:
        """Tell whether the remaining tasks would repay the start of the workers."""
        seconds = timer.seconds_each * n_left
        if seconds <= LONG_SECONDS / 5:
            return False
        if self._stays_here:
            shows_progress = bool(self._workers.verbose) and seconds > LONG_SECONDS
            return shows_progress or self._count > 1
        # Other processes take a second or two to import the package, and then set up.
        saved = seconds * (1 - 1 / self._count)
        return saved > 4 * LONG_SECONDS + timer.setup_seconds

    def _run(self, tasks: Sequence[Any]) -> list[Any] | None:
        """Return the results, or None if the function turns out unable to travel."""
        size = -(-len(tasks) // max(_MAX_JOBS, 4 * self._count))
        jobs = [tasks[at : at + size] for at in range(0, len(tasks), size)]
        if self._stays_here:
            calls = (delayed(_run_all)(self._function, job) for job in jobs)
        elif (packed := self._packed) is not None:
            calls = (delayed(run_packed)(packed.name, packed.content, job) for job in jobs)
        else:
            self._can_be_sent = False
            return None
        verbose = 9 + self._workers.verbose if self._workers.verbose else 0
        done = Parallel(n_jobs=self._count, verbose=verbose, **_hint(self._threads))(calls)
        if any(results is None for results in done):
            self._can_be_sent = False
            return None
        return [result for results in done for result in results]

    @property
    def _count(self) -> int:
        return self._workers.count if self._can_be_sent else 1

    @property
    def _stays_here(self) -> bool:
        backend, _ = get_active_backend(**_hint(self._threads))
        return self._count == 1 or bool(getattr(backend, "supports_sharedmem", False))

    @cached_property
    def _packed(self) -> PackedFunction | None:
        return pack(self._function)


def _hint(threads: bool) -> dict[str, str]:
    """Any `prefer` that we pass, even None, would override the user's."""
    with parallel_config() as config:
        has_preference = isinstance(config["prefer"], str)
    return {"prefer": "threads"} if threads and not has_preference else {}


def check_workers(n_jobs: Any, verbose: Any) -> Workers:
    """Validate the options `n_jobs` and `verbose`."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            "n_jobs must be None, a number of workers, or -1 for all cores; got "
            f"{n_jobs!r}."
        )
    verbose = int(verbose) if isinstance(verbose, bool) else verbose
    return Workers(
        None if n_jobs is None else int(n_jobs), check_count("verbose", verbose, 0)
    )


#: In a worker: the function of the latest packed, by its name.
_opened: dict[str, Callable[[Any], Any]] = {}


def pack(function: Callable[[Any], Any]) -> PackedFunction | None:
    """Return None for what cannot be pickled, such as a check that holds a connection."""
    try:
        content = pickle.dumps(wrap_non_picklable_objects(function, keep_wrapper=False))
    except Exception:  # Locks, handles and generators refuse in many ways.
        return None
    return PackedFunction(uuid.uuid4().hex, np.frombuffer(content, dtype=np.uint8))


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
    return _run_all(function, tasks)


def _run_all(function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    return [function(task) for task in tasks]
