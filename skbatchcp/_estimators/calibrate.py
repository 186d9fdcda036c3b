"""From scored rows and the options `calibration` and `pool` to a `Calibration`."""

from dataclasses import replace

import numpy as np

from .._calibration.pools import partition_of, rare_classes
from .._calibration.pvalues import Calibration, ScoredRows
from .._inputs.pools import Pooling, columns_of_pools
from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.words import names_text


def calibrate(
    rows: ScoredRows, labels: Array, classes: Array, kind: str, pooling: Pooling, seed: int
) -> Calibration:
    """Return the calibration of these rows, whose `labels` are columns of `classes`.

    `kind` is the option `calibration`, and `pooling` is the checked option `pool`.
    """
    groups = columns_of_pools(pooling, classes)
    if kind == "full":
        groups = [np.arange(len(classes))]
    least_rows = pooling if isinstance(pooling, int) else 0
    if least_rows:
        columns, is_used = rare_classes(labels, len(classes), least_rows, seed)
        if _can_pool(columns, is_used, classes, least_rows):
            groups, rows, labels = [columns], rows.take(is_used), labels[is_used]
    partition = partition_of(groups, len(classes))
    n_pools = partition.max() + 1
    if kind == "class" and n_pools < len(classes):
        kind = "pooled"
    if kind == "pooled" and n_pools == 1:
        warn(
            "Every class is in one pool, so the guarantee does not survive any shift in "
            "class frequencies. Add calibration rows or pool fewer classes. If no shift is "
            "expected, use calibration='full'."
        )
    return Calibration(rows, labels, kind, partition, seed, least_rows=least_rows)


def calibrate_like(
    earlier: Calibration, rows: ScoredRows, labels: Array, classes: Array, seed: int
) -> Calibration:
    """Calibrate on other rows, with the same options. A chosen pool is chosen again."""
    if earlier.least_rows:
        return calibrate(rows, labels, classes, "class", earlier.least_rows, seed)
    return replace(earlier, rows=rows, labels=labels, seed=seed, is_out_of_fold=False)


def _can_pool(columns: Array, is_used: Array, classes: Array, least_rows: int) -> bool:
    """Tell whether the result of `rare_classes` makes a pool, and warn if not."""
    if len(columns) == 1:
        warn(
            f"The class {names_text(classes[columns].tolist())} has fewer than about "
            f"{least_rows} calibration rows, but no partner: every other class is too "
            "common to be pooled with it. It is calibrated alone, on all its rows. Add "
            "rows, or list its pool yourself, as in pool=[rare, similar]."
        )
    elif not is_used.any():
        warn(
            f"Choosing a pool by pool={least_rows} would leave no calibration rows, so no "
            "class is pooled. Add rows, or list the classes of the pool."
        )
    return len(columns) > 1 and bool(is_used.any())
