"""Running tasks through joblib once they prove long enough to be worth it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs, parallel_config
from joblib.parallel import LokyBackend, MultiprocessingBackend, get_active_backend

from .._storage import Stored, stored

LONG_SECONDS = 0.5
_MAX_JOBS = 48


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
        self, function: Callable[[Any], Any], tasks: Sequence[Any], *, threads: bool
    ) -> list[Any]:
        """Apply `function` to each task. `threads` says that it releases the GIL."""
        results: list[Any] = []
        start = time.perf_counter()
        for task in tasks:
            results.append(function(task))
            n_left = len(tasks) - len(results)
            seconds_left = (time.perf_counter() - start) * n_left / len(results)
            if self._is_long(seconds_left, threads):
                return results + self._dispatch(function, tasks[-n_left:], threads)
        return results

    def _is_long(self, seconds: float, threads: bool) -> bool:
        if seconds <= LONG_SECONDS / 5:
            return False
        if self.count == 1:
            return bool(self.verbose) and seconds > LONG_SECONDS
        # Local processes take a second or two to start. Threads and clusters do not.
        backend, _ = get_active_backend(**_hint(threads))
        starts_processes = isinstance(backend, LokyBackend | MultiprocessingBackend)
        return not starts_processes or seconds > 4 * LONG_SECONDS

    def _dispatch(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], threads: bool
    ) -> list[Any]:
        step = -(-len(tasks) // max(_MAX_JOBS, 4 * self.count))
        jobs = Parallel(
            n_jobs=self.count,
            verbose=9 + self.verbose if self.verbose else 0,
            **_hint(threads),
        )(
            delayed(_run_all)(function, tasks[at : at + step])
            for at in range(0, len(tasks), step)
        )
        return [result for job in jobs for result in job]


def _hint(threads: bool) -> dict[str, str]:
    """Any `prefer` that we pass, even None, would override the user's."""
    with parallel_config() as config:
        has_preference = isinstance(config["prefer"], str)
    return {"prefer": "threads"} if threads and not has_preference else {}


def _run_all(function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    return [function(task) for task in tasks]
