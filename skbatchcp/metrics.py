"""Coverage and size over many batches.

Each function takes sequences, or dicts such as those of ``predict_batches``.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._counts.count_bounds import CountBounds
from ._inputs.ids import ids_of, in_order, paired_truths
from ._inputs.labels import UnknownLabelError
from ._inputs.text import encode_vector
from ._search.queries import ROUGH_SIZE, size_as_float
from ._sets.batch_set import BatchSet, answers_of, are_covered
from ._utils.arguments import ByBatch
from ._utils.arrays import Array
from ._utils.errors import naming_batch

__all__ = [
    "batch_coverage_score",
    "bounds_coverage_score",
    "mean_bounds_width",
    "mean_set_size",
]


def batch_coverage_score(y_batches: ByBatch[ArrayLike], sets: ByBatch[BatchSet]) -> float:
    """Return the share of batches whose true vector is in its set.

    Parameters
    ----------
    y_batches : sequence or dict of array-like
        The true labels of each batch, or its code as a string, or a column of labels that
        pandas has grouped by batch. A label that the model does not know counts as a miss.
        A missing label, or one of another type than the classes, raises an error.
    sets : sequence or dict of BatchSet
        The set of each batch. Dicts and pandas objects are paired by id. An empty set
        counts as a miss.

    Returns
    -------
    float
        The joint coverage.

    See Also
    --------
    mean_set_size : The size of the same sets.
    skbatchcp.SetsByBatch.covers : The same for each batch, from a label for each row.

    Examples
    --------
    >>> from skbatchcp import batch_set
    >>> from skbatchcp.metrics import batch_coverage_score, mean_set_size
    >>> s = batch_set([[0.9, 0.1], [0.2, 0.8]] * 50, [0, 1] * 50, [[1, 0], [0, 1]])
    >>> batch_coverage_score([[0, 1], [1, 1]], [s, s]), mean_set_size([s, s])
    (0.5, 1.0)
    """

    def columns(one: BatchSet, truth: Any) -> tuple[BatchSet, Array]:
        return one, encode_vector(truth, one.classes, one.batch_size)

    pairs, n_batches = _with_truths(y_batches, sets, BatchSet, columns)
    if not pairs:
        return 0.0
    known, vectors = zip(*pairs, strict=True)
    return int(are_covered(list(known), np.concatenate(vectors)).sum()) / n_batches


def mean_set_size(sets: ByBatch[BatchSet]) -> float:
    """Return the mean number of vectors in a set.

    Parameters
    ----------
    sets : sequence or dict of BatchSet
        An empty set counts as size 1. The size is estimated for a set that is slow to
        count.

    Returns
    -------
    float
        The mean, which is ``inf`` past the range of floats.

    See Also
    --------
    batch_coverage_score : How often the sets contain the true vector.

    Examples
    --------
    >>> from skbatchcp import batch_set
    >>> from skbatchcp.metrics import mean_set_size
    >>> proba_cal, y_cal = [[0.9, 0.1], [0.4, 0.6], [0.2, 0.8]] * 40, [0, 0, 1] * 40
    >>> sure = batch_set(proba_cal, y_cal, [[1, 0], [0, 1]])
    >>> sure.size, mean_set_size([sure])
    (1, 1.0)
    """
    batch_sets = _checked_results(sets, BatchSet)
    sizes = [
        max(1.0, size_as_float(one.estimate_log10_size() if size is None else size))
        for one, size in zip(batch_sets, answers_of(batch_sets, ROUGH_SIZE), strict=True)
    ]
    return sum(sizes) / len(sizes)


def bounds_coverage_score(
    y_batches: ByBatch[ArrayLike], bounds: ByBatch[CountBounds]
) -> float:
    """Return the share of batches whose counts all lie within their bounds.

    Parameters
    ----------
    y_batches : sequence or dict of array-like
        The true labels of each batch, as for :func:`batch_coverage_score`.
    bounds : sequence or dict of CountBounds
        The bounds of each batch. Dicts and pandas objects are paired by id.

    Returns
    -------
    float
        The joint coverage.

    See Also
    --------
    mean_bounds_width : The width of the same bounds.

    Examples
    --------
    >>> from skbatchcp import count_bounds
    >>> from skbatchcp.metrics import bounds_coverage_score
    >>> bounds = count_bounds([[0.9, 0.1], [0.2, 0.8]] * 50, [0, 1] * 50, [[1, 0], [0, 1]])
    >>> bounds_coverage_score([[0, 1], [1, 1]], [bounds, bounds])
    0.5
    """
    covered, n_batches = _with_truths(y_batches, bounds, CountBounds, CountBounds.covers)
    return sum(covered) / n_batches


def mean_bounds_width(bounds: ByBatch[CountBounds]) -> float:
    """Return the mean of ``upper - lower`` over classes and batches.

    Parameters
    ----------
    bounds : sequence or dict of CountBounds
        The bounds of each batch.

    Returns
    -------
    float
        The mean width, in items.

    See Also
    --------
    bounds_coverage_score : How often the bounds contain the true counts.

    Examples
    --------
    >>> from skbatchcp import count_bounds
    >>> from skbatchcp.metrics import mean_bounds_width
    >>> bounds = count_bounds([[0.5, 0.5]] * 100, [0, 1] * 50, [[0.5, 0.5]] * 3)
    >>> mean_bounds_width([bounds])
    3.0
    """
    widths = [
        (one.upper - one.lower).mean() for one in _checked_results(bounds, CountBounds)
    ]
    return float(np.mean(widths))


def _with_truths(
    y_batches: Any, results: Any, kind: type, function: Callable[[Any, Any], Any]
) -> tuple[list[Any], int]:
    """Apply `function` to each result and its true labels, and count the batches.

    A batch with a label that the model does not know is a miss. It is counted, but it has
    no entry in the returned list.
    """
    truths = paired_truths(y_batches, results)
    ids = ids_of(results, len(truths))
    results = _checked_results(results, kind)
    if len(truths) != len(results):
        raise ValueError(
            f"There are {len(truths)} label vectors for {len(results)} results. Pass one "
            "vector for each batch. For a label in each row, pass y.groupby(batch_ids)."
        )
    found = []
    for key, result, truth in zip(ids, results, truths, strict=True):
        try:
            found.append(function(result, truth))
        except UnknownLabelError:
            continue
        except ValueError:
            with naming_batch(key):
                raise
    return found, len(results)


def _checked_results(results: Any, kind: type) -> list[Any]:
    results = [] if isinstance(results, BatchSet | CountBounds) else in_order(results)
    if not results or not all(isinstance(result, kind) for result in results):
        raise ValueError(f"Pass a non-empty list or dict of {kind.__name__} objects.")
    return results
