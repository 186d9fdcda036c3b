"""From the targets to the bets, and back.

Every bet gives a lower bound on the total of a set of classes. An upper bound is the lower
bound of the other classes.
"""

from functools import partial

import numpy as np

from ...._search.batches import Batches
from ...._utils.arrays import Array
from ...._utils.constants import BET_BOX_SHARE
from ...targets import Boxes, LowerUpper, Targets
from ..method import Request
from ..rank import rank_boxes
from .evidence import Evidence
from .shaving import Shaving


def betting_bounds(request: Request, batches: Batches) -> list[LowerUpper | None]:
    targets = request.targets
    alpha = float(batches.procedure.alpha)
    every_class = Targets(targets.n_classes)
    boxes = rank_boxes(
        batches, BET_BOX_SHARE * alpha, every_class, request.restriction.mask
    )
    sets = targets.tested_sets()
    has_width = (boxes.lower < boxes.upper).any(axis=1)
    to_shave = np.flatnonzero(has_width & ~boxes.is_empty)
    least = np.zeros((len(batches), len(sets)), dtype=np.int64)
    if len(sets) and len(to_shave):
        make = partial(Evidence, batches.calibration, sets)
        evidence = batches.tuning(("bets", sets.tobytes()), make)
        tolerance = batches.calibration.tolerance(batches.rows)
        sums = np.zeros((len(batches), *evidence.bets.gauges.shape[:2]))
        for index in to_shave.tolist():
            sums[index] = evidence.gauge_sums(batches[index], tolerance)
        delta = (1 - BET_BOX_SHARE) * alpha / len(sets)
        shaving = Shaving(evidence, sums, delta, boxes)
        shaving.run(to_shave)
        boxes = shaving.boxes
        least = shaving.least
    return _of_targets(targets, boxes, sets, least)


def _of_targets(
    targets: Targets, boxes: Boxes, sets: Array, least: Array
) -> list[LowerUpper | None]:
    lower, upper = targets.added_up((boxes.lower, boxes.upper), boxes.sizes[:, None])
    lower, upper = targets.narrowed((lower, upper), sets, least, boxes.sizes)
    is_empty = boxes.is_empty | (lower > upper).any(axis=1)
    return [None if is_empty[at] else (lower[at], upper[at]) for at in range(len(lower))]
