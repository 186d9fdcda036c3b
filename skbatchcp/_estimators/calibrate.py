"""The calibration that the estimators and the plain functions share."""

import numpy as np

from .._calibration.pools import partition_of, rare_classes
from .._calibration.precision import with_same_precision
from .._calibration.pvalues import Calibration, ConformityScore, ScoredRows
from .._inputs.labels import encode
from .._inputs.pools import Pooling, columns_of_pools
from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.words import names_text


def calibrate(
    proba: Array,
    y: Array,
    classes: Array,
    kind: str,
    pooling: Pooling,
    score: ConformityScore,
    seed: int,
) -> Calibration:
    """Return the calibration of (n, K) probabilities, whose columns follow `classes`.

    `kind` is the option `calibration`, and `pooling` is the checked option `pool`.
    """
    rows, labels = ScoredRows.of(proba, score), encode(y, classes, "The calibration data")
    n_right = np.count_nonzero(proba.argmax(axis=1) == labels)
    if len(y) >= 10 and n_right * len(classes) <= len(y) and np.ptp(proba, axis=1).any():
        warn(
            f"The model is right on {n_right / len(y):.0%} of the calibration rows, which "
            "is no better than chance, so the answers will say little. Check the order of "
            f"the columns, which are read as {names_text(classes.tolist())}. To name them, "
            "pass pd.DataFrame(proba, columns=names)."
        )
    groups = columns_of_pools(pooling, classes)
    listed = (
        [] if isinstance(pooling, int) else [k for one in pooling for k in one.tolist()]
    )
    if absent := [label for label in listed if label not in classes.tolist()]:
        warn(
            f"pool names {names_text(absent, 5)}, which the model does not know, so they "
            "are left out. A fold can lack a rare class. Otherwise, check the spelling."
        )
    if kind == "full":
        groups = [np.arange(len(classes))]
    least_rows = pooling if isinstance(pooling, int) else 0
    if least_rows:
        columns, is_used = rare_classes(labels, len(classes), least_rows, seed)
        if len(columns) > 1 and is_used.any():
            groups, rows, labels = [columns], rows.take(is_used), labels[is_used]
    partition = partition_of(groups, len(classes))
    if kind == "class" and partition.max() + 1 < len(classes):
        kind = "pooled"
    return Calibration(rows, labels, kind, partition, seed, least_rows=least_rows)


def compare(
    calibration: Calibration, proba: Array, score: ConformityScore, is_precomputed: bool
) -> tuple[Calibration, ScoredRows]:
    """Return a calibration and scored items that can be compared with each other.

    One model gives both sides the same precision, but precomputed tables may differ.
    """
    if callable(score):
        calibration.check_score(score)
    if is_precomputed:
        return with_same_precision(calibration, proba, score)
    return calibration, ScoredRows.of(proba, score)
