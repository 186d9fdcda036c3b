"""From batches to the tallies that each calibration's test needs."""

from functools import cache

import numpy as np

from ...._search.batches import Batches
from ...._utils.arrays import Array
from ...audit.sample import Audit, audit_ends
from ...audit.strata import Predictions
from ...hypergeometric import Hypergeometric
from ...targets import Ends, Targets
from ..method import Request
from .least_count import Flags, least_count


def confusion_bounds(request: Request, batches: Batches) -> list[Ends | None]:
    if batches.calibration.by_class:
        return _of_two_classes(request.targets, batches)
    return batches.each(lambda index: _of_pool(request.targets, batches, index))


def flagged(proba: Array, tolerance: float) -> Array:
    """Tell where the second class is clearly the likelier. A near tie is never flagged, so
    a last bit cannot put the rows on one side of the cut and the items on the other."""
    return proba[:, 1] > proba[:, 0] * (1 + tolerance)


def _of_two_classes(targets: Targets, batches: Batches) -> list[Ends | None]:
    calibration = batches.calibration
    sizes = batches.sizes.tolist()
    sets = targets.tested_sets()
    if not len(sets) or not calibration.counts.all():
        return [targets.trivial(None, n_items) for n_items in sizes]
    tolerance = calibration.tolerance(batches.rows)
    n_rows = calibration.counts.tolist()
    is_flagged = flagged(calibration.rows.proba, tolerance)
    n_flagged = np.bincount(calibration.labels[is_flagged], minlength=2).tolist()
    delta = float(batches.procedure.alpha) / len(sets)
    law = Hypergeometric(max(n_rows) + max(sizes))

    @cache
    def bounds_of(n_items: int, n_items_flagged: int) -> Ends | None:
        flags = Flags(
            n_rows[1], n_flagged[1], n_rows[0], n_flagged[0], n_items, n_items_flagged
        )
        least = [least_count(flags if s[1] else flags.swapped(), delta, law) for s in sets]
        if max(least) > n_items:
            return None
        return targets.from_least(
            sets, np.array(least), targets.trivial(None, n_items), n_items
        )

    in_batches = batches.count_in_each(flagged(batches.rows.proba, tolerance))
    return list(map(bounds_of, sizes, in_batches.tolist()))


def _of_pool(targets: Targets, batches: Batches, index: int) -> Ends | None:
    """Rows and items are exchangeable, so the rows are an audit of both together."""
    calibration = batches.calibration
    pool = np.vstack([calibration.rows.proba, batches[index].proba])
    rows = np.arange(len(calibration.labels))
    audit = Audit(Predictions(targets.n_classes, pool), rows, calibration.labels)
    ends = audit_ends(audit, targets, float(batches.procedure.alpha))
    own = audit.found(targets)
    return ends and (ends[0] - own, ends[1] - own)
