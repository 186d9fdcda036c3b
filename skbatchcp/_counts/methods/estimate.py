"""A point estimate of the counts, corrected for the classifier's errors.

It is the `h` that best explains the batch's summed probabilities as the sum of `h[k]`
times class k's mean probabilities. It has no guarantee.
"""

from functools import partial

import numpy as np

from ..._calibration.calibration import Calibration
from ..._calibration.mix import class_means, fitted_shares, nearest_with_sum
from ..._calibration.scores import ScoredRows
from ..._utils.arrays import Array
from ..targets import Ends, Targets


def estimate_totals(
    calibration: Calibration, batch: ScoredRows, targets: Targets, ends: Ends
) -> Array:
    n_items = len(batch)
    if (ends[0] == ends[1]).all():
        return ends[0].astype(float)
    means = calibration.cache.get("class means", partial(class_means, calibration))
    observed = np.ones(n_items) @ batch.proba / n_items
    counts = n_items * fitted_shares(means, calibration.counts > 0, observed)
    if targets.members is None:
        return nearest_with_sum(counts, *ends, n_items)
    return np.clip(targets.totals(counts), *ends)
