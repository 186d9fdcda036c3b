"""Making results, with their warnings, for the estimators and the plain functions."""

from collections.abc import Sequence

from .._core.arrays import Array
from .._core.scores import ScoredRows
from .._inputs.options import warn_about_threshold
from .._inputs.sample_size import warn_about_rows
from .._vector_tests.procedure import Procedure
from .batch_set import BatchSet
from .bounds_methods import check_method, make_bounds
from .count_bounds import CountBounds


def sets_of(
    procedure: Procedure, batches: Sequence[ScoredRows], classes: Array
) -> list[BatchSet]:
    """Return lazy sets that share their thresholds."""
    warn_about_threshold(procedure)
    warn_about_rows(procedure, classes, max(map(len, batches)))
    classes = classes.copy()
    return [BatchSet(classes, procedure, batch) for batch in batches]


def bounds_of(
    procedure: Procedure, batches: Sequence[ScoredRows], classes: Array, method: str
) -> list[CountBounds]:
    check_method(method, procedure.combiner, procedure.calibration.by_class)
    if method != "rank":
        warn_about_threshold(procedure)
    warn_about_rows(procedure, classes)
    return [make_bounds(procedure, batch, classes, method) for batch in batches]


def count_in_parallel(procedure: Procedure, sets: list[BatchSet]) -> None:
    """With several workers, count now those sets that are quick to count."""
    if procedure.workers.count > 1:
        sizes = procedure.workers.map(BatchSet._quick_size, sets, threads=False)
        for batch_set, size in zip(sets, sizes, strict=True):
            if size is not None:
                batch_set._size = size
