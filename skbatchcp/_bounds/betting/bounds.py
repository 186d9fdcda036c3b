"""From the targets to the bets, and back.

Every bet gives a lower bound on the total of a set of classes. An upper bound is the lower
bound of the other classes.
"""

from functools import partial

import numpy as np

from ..._arrays import Array, distinct_rows, row_keys
from ..._batches import Batches
from ..._constants import BET_BOX_SHARE
from ..method import Request
from ..rank import rank_boxes
from ..targets import Boxes, Ends, Targets
from .evidence import Evidence
from .shaving import Shaving


def betting_bounds(request: Request, batches: Batches) -> list[Ends | None]:
    targets = request.targets
    alpha = float(batches.procedure.alpha)
    every_class = Targets(targets.n_classes)
    boxes = rank_boxes(
        batches, BET_BOX_SHARE * alpha, every_class, request.restriction.mask
    )
    sets = tested_sets(targets)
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


def tested_sets(targets: Targets) -> Array:
    """Return the distinct sets whose lower bounds give the bounds that were asked for."""
    inside = np.array([targets.inside(target) for target in range(len(targets))])
    inside = inside[~inside.all(axis=1)]
    sides = {"lower": [inside], "upper": [~inside], "both": [inside, ~inside]}
    sets = np.vstack(sides[targets.side])
    return sets[distinct_rows(sets)[0]]


def _of_targets(
    targets: Targets, boxes: Boxes, sets: Array, least: Array
) -> list[Ends | None]:
    """Bound each target by its box, and by the least totals of itself and of the rest."""
    lower, upper = targets.added_up((boxes.lower, boxes.upper), boxes.sizes[:, None])
    least_of = dict(zip(row_keys(sets).tolist(), least.T, strict=True))
    for target, inside in enumerate(map(targets.inside, range(len(targets)))):
        own = least_of.get(inside.tobytes(), 0)
        rest = least_of.get((~inside).tobytes(), 0)
        lower[:, target] = np.maximum(lower[:, target], own)
        upper[:, target] = np.minimum(upper[:, target], boxes.sizes - rest)
    is_empty = boxes.is_empty | (lower > upper).any(axis=1)
    return [None if is_empty[at] else (lower[at], upper[at]) for at in range(len(lower))]
