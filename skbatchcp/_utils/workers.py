"""The options `n_jobs` and `verbose`, and the one place where joblib is called."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .arguments import check_count
from .storage import Stored, stored

# Each job sends the calibration to a worker, and makes its null draws there again.
_JOBS_PER_WORKER = 4


@stored
@dataclass(frozen=True)
class Workers(Stored):
    """Where tasks run. Every task has its own seed, so this never changes a result."""

    n_jobs: int | None = None
    verbose: int = 0

    def map(
        self, function: Callable[[Any], Any], tasks: Sequence[Any], *, threads: bool
    ) -> list[Any]:
        """Apply `function` to each task. `threads` says that it releases the GIL."""
        n_jobs = min(len(tasks), self.n_parts)
        if n_jobs <= 1:
            return _run_all(function, tasks)
        # Slow tasks are often neighbours, so the jobs take the tasks in turn.
        jobs = (delayed(_run_all)(function, tasks[at::n_jobs]) for at in range(n_jobs))
        # Any `prefer` that we pass, even None, would override the user's.
        hint = {"prefer": "threads"} if threads else {}
        verbose = self.verbose and 10 + self.verbose
        done = Parallel(n_jobs=self.n_jobs, verbose=verbose, **hint)(jobs)
        return [done[at % n_jobs][at // n_jobs] for at in range(len(tasks))]

    @property
    def n_parts(self) -> int:
        """The number of jobs to make, so that workers stay busy and progress shows."""
        count = effective_n_jobs(self.n_jobs)
        return _JOBS_PER_WORKER * count if count > 1 or self.verbose else 1


def _run_all(function: Callable[[Any], Any], tasks: Sequence[Any]) -> list[Any]:
    return [function(task) for task in tasks]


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
