"""The refusal of an audit that is not a random sample, or whose classes were not fixed."""

from math import lgamma, log
from typing import Any

import numpy as np

from ..._inputs.item_labels import NO_LABEL
from ..._inputs.labels import typed_form
from ..._utils.arrays import Array
from ..._utils.errors import SKIP_CHECK, naming_batch
from ..._utils.words import names_text
from ..count_bounds import NamedTargets
from ..hypergeometric import Hypergeometric
from .plausibility import READ_AS_MISSING, refuse_constant
from .sample import Audit, Predictions

_QUANTILES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9)
_MAX_CLASSES = 100
_PICKED_LEVEL = 0.001
_BLOCK_LEVEL = 1e-6


def looks_picked(audit: Audit, level: float) -> bool:
    """Test whether the sample has too many or too few items of some kind.

    The kinds are the predicted classes, and the items below several levels of confidence.
    Each kind gets Fisher's exact test, with a Bonferroni correction.
    """
    sizes, counts = _kinds(audit)
    n_items = len(audit.predictions)
    is_proper = (sizes > 0) & (sizes < n_items)
    if not is_proper.any():
        return False
    each = level / (2 * is_proper.sum())
    distribution = Hypergeometric(n_items)
    populations = np.full(is_proper.sum(), n_items)
    values, pmf = distribution.around_mean(
        populations, sizes[is_proper], len(audit.items), each
    )
    observed = counts[is_proper, None]
    at_most = (pmf * (values <= observed)).sum(axis=1)
    at_least = (pmf * (values >= observed)).sum(axis=1)
    return bool(np.minimum(at_most, at_least).min() < each)


def lies_on_one_block(audit: Audit, level: float) -> bool:
    """Test whether the sample lies on too short a run of rows."""
    m, n, span = len(audit.predictions), len(audit.items), int(np.ptp(audit.items)) + 1
    # One of the n items is the first, and the others all fall on the rows that follow it.
    log_proba = lgamma(span) - lgamma(span - n + 1) - lgamma(m) + lgamma(m - n + 1)
    return log(n) + log_proba < log(level)


def _kinds(audit: Audit) -> tuple[Array, Array]:
    """Count the items of each kind, in the batch and in the sample."""
    predictions = audit.predictions
    labels = predictions.labels
    sizes = np.bincount(labels, minlength=predictions.n_classes)
    counts = np.bincount(labels[audit.items], minlength=predictions.n_classes)
    commonest = np.argsort(-sizes, kind="stable")[:_MAX_CLASSES]
    if not predictions.has_proba:
        return sizes[commonest], counts[commonest]
    confidence = predictions.values[np.arange(len(labels)), labels]
    cuts = np.quantile(confidence[:: len(labels) // 20_000 + 1], _QUANTILES)
    # If many items tie at a cut, only one of "below" and "at most" may separate them.
    kinds = [confidence < cut for cut in np.unique(cuts)]
    if cuts[0] == cuts[1]:
        kinds.append(confidence <= cuts[0])
    return (
        np.append(sizes[commonest], [np.count_nonzero(kind) for kind in kinds]),
        np.append(
            counts[commonest], [np.count_nonzero(kind[audit.items]) for kind in kinds]
        ),
    )


def check_samples(audits: dict[Any, Audit]) -> None:
    """Raise an error if the sample of some batch does not look random."""
    for key, audit in audits.items():
        if len(audit.items) == len(audit.predictions):
            continue
        if lies_on_one_block(audit, _BLOCK_LEVEL):
            sign = (
                f"They lie on one block of rows, from {audit.items.min():,} to "
                f"{audit.items.max():,}, as when a sheet has lost its index in a file"
            )
        elif looks_picked(audit, _PICKED_LEVEL / len(audits)):
            sign = (
                "They differ from the others in their predicted classes or their confidence"
            )
        else:
            continue
        with naming_batch(key):
            raise ValueError(
                f"The audit's {len(audit.items):,} items do not look like a uniform random "
                f"sample, which the guarantee needs. {sign}. Let an AuditPlan draw the "
                "sample, or pass inspected items as known=. If the sample is random, as "
                f"the first rows of a shuffled table are, {SKIP_CHECK}"
            )


def check_answers(audit: Audit, classes: Array) -> None:
    """Raise an error if the labels look like something other than the answers."""
    filled, predicted = audit.labels[audit.labels != NO_LABEL], audit.predictions.labels
    shares = np.bincount(predicted, minlength=len(classes)) / len(predicted)
    is_lost = (shares * len(filled) >= 5) & ~np.isin(np.arange(len(classes)), filled)
    lost = READ_AS_MISSING.intersection(classes[is_lost].tolist())
    if lost and len(filled) < len(predicted):
        raise ValueError(
            f"No label is {names_text(lost)}, although the model predicts it. Files are "
            "often read so that this text becomes a blank: with pandas, use "
            f"keep_default_na=False. If the sample has no such item, {SKIP_CHECK}"
        )
    refuse_constant(filled, classes, shares[filled[0]], 1 / len(classes))


def check_inferred_classes(
    named: NamedTargets, predictions: Predictions, fixed: list[Any], labels: Array
) -> None:
    """The proof needs classes that were fixed before the sample's (n,) `labels` were seen.

    `fixed` has the classes that the user has named in `of`.
    """
    classes, members = named.classes, named.targets.members
    n_predicted = np.bincount(predictions.labels, minlength=len(classes))
    n_sampled = np.bincount(labels[labels != NO_LABEL], minlength=len(classes))
    is_minus_one = np.array([typed_form(label) == -1 for label in classes.tolist()])
    # A matrix fixes the number of classes, so then only a filler can be out of place.
    is_new = is_minus_one & (2 * n_predicted < n_sampled) & (n_sampled == n_sampled.max())
    is_new &= len(labels) == len(predictions)
    if not predictions.has_proba:
        is_new |= (n_predicted == 0) & ~np.isin(classes, fixed)
    if is_new.any():
        raise ValueError(
            f"The sample has the label {names_text(classes[is_new].tolist(), 5)}, which "
            "the predictions do not show as a class. Correct it if it is misspelt, and "
            "blank it if it is a filler for 'not labelled'. If it is a class, pass "
            "classes= with all of them."
        )
    if members is not None and members.all(axis=1).any() and not predictions.has_proba:
        raise ValueError(
            "A total in of has all the classes that were seen, "
            f"{names_text(classes.tolist(), 5)}, but there may be others. Pass classes= "
            "with all of them."
        )
