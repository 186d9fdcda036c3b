"""Noticing an audit that was picked by the model's output or by row, and not at random."""

from math import lgamma, log

import numpy as np

from ..._utils.arrays import Array
from ..hypergeometric import Hypergeometric
from .sample import Audit

_QUANTILES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9)
_MAX_CLASSES = 100


def looks_picked(audit: Audit, level: float) -> bool:
    """Test whether the sample has too many or too few items of some kind.

    The kinds are the predicted classes, and the items under some levels of confidence. Each
    test is Fisher's exact one, and they share the level.
    """
    sizes, counts = _kinds(audit)
    n_items = len(audit.predictions)
    is_proper = (sizes > 0) & (sizes < n_items)
    if not is_proper.any():
        return False
    each = level / (2 * is_proper.sum())
    law = Hypergeometric(n_items)
    populations = np.full(is_proper.sum(), n_items)
    values, chances = law.around_mean(populations, sizes[is_proper], len(audit.items), each)
    observed = counts[is_proper, None]
    at_most = (chances * (values <= observed)).sum(axis=1)
    at_least = (chances * (values >= observed)).sum(axis=1)
    return bool(np.minimum(at_most, at_least).min() < each)


def is_one_block(audit: Audit, level: float) -> bool:
    """Test whether the sample lies on too short a run of rows."""
    m, n, span = len(audit.predictions), len(audit.items), int(np.ptp(audit.items)) + 1
    # One of the n items is the first, and the others all fall on the rows that follow it.
    log_chance = lgamma(span) - lgamma(span - n + 1) - lgamma(m) + lgamma(m - n + 1)
    return log(n) + log_chance < log(level)


def _kinds(audit: Audit) -> tuple[Array, Array]:
    """Return the number of items of each kind, in the batch and in the sample."""
    predictions = audit.predictions
    labels = predictions.labels
    sizes = np.bincount(labels, minlength=predictions.n_classes)
    counts = np.bincount(labels[audit.items], minlength=predictions.n_classes)
    commonest = np.argsort(-sizes, kind="stable")[:_MAX_CLASSES]
    if not predictions.has_proba:
        return sizes[commonest], counts[commonest]
    confidence = predictions.values[np.arange(len(labels)), labels]
    cuts = np.quantile(confidence[:: len(labels) // 20_000 + 1], _QUANTILES)
    # Where many items tie at a cut, just one of "under" and "up to" may tell them apart.
    kinds = [confidence < cut for cut in np.unique(cuts)]
    kinds += [confidence <= cuts[0]] * bool(cuts[0] == cuts[1])
    return (
        np.append(sizes[commonest], [np.count_nonzero(kind) for kind in kinds]),
        np.append(
            counts[commonest], [np.count_nonzero(kind[audit.items]) for kind in kinds]
        ),
    )
