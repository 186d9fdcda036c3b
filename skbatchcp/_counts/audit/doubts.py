"""Checks that an audit is a random sample, and that its classes were fixed beforehand."""

from math import lgamma, log
from typing import Any

import numpy as np

from ..._inputs.item_labels import NO_LABEL, ItemLabels
from ..._inputs.labels import typed_form
from ..._utils.arrays import Array
from ..._utils.errors import warn
from ..._utils.words import names_text
from ..count_bounds import NamedTargets
from ..hypergeometric import Hypergeometric
from ..targets import Targets
from .plausibility import doubts_about_constant, doubts_about_lost_class
from .sample import Audit, Predictions

_QUANTILES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9)
_MAX_CLASSES = 100
_FEW_LABELS = 30
_PICKED_LEVEL = 0.001
_BLOCK_LEVEL = 1e-6
_PICKED = (
    "The audit does not look like a uniform random sample{}. Its items differ from the "
    "others in their predicted classes or their confidence. If they were picked by eye or "
    "by score, the guarantee is void. Let an AuditPlan draw the sample."
)
_SKIPPED = (
    "The audit's sheet has blanks{}. If those items were sampled and then skipped, the "
    "guarantee is void. Label all of the sample, or use an AuditPlan."
)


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


def doubts_about_samples(
    audits: dict[Any, Audit], sheets: dict[Any, Audit], labels: ItemLabels
) -> dict[Any, list[str]]:
    """Warn about samples that do not look random, and return the doubts for each report."""
    samples = {k: a for k, a in audits.items() if len(a.items) < len(a.predictions)}
    if small := [key for key, audit in samples.items() if len(audit.items) < _FEW_LABELS]:
        warn(
            f"The audit has fewer than {_FEW_LABELS} labelled items{_where(small)}. The "
            "guarantee holds if they were drawn at random, but the bounds will be wide: "
            "audit_size tells how many to collect, and an AuditPlan draws them.",
            UserWarning,
        )
    partial = {k for k, a in samples.items() if len(sheets[k].items) < len(a.predictions)}
    has_lost_index = labels.is_sheet and labels.counts_from_zero and len(labels) >= 10
    if blocks := [
        key
        for key, audit in samples.items()
        if lies_on_one_block(audit, _BLOCK_LEVEL) or (has_lost_index and key in partial)
    ]:
        warn(
            f"The audit's labels lie on one block of rows{_where(blocks)}, which is not a "
            "random sample unless the table was shuffled. A sheet that lost its index in a "
            "file looks like this, and its labels are then on the wrong items. The sheet "
            "of an AuditPlan keeps its ids.",
            UserWarning,
        )
    level = _PICKED_LEVEL / len(audits)
    suspects = {
        _PICKED: [key for key, audit in samples.items() if looks_picked(audit, level)],
        _SKIPPED: [
            key
            for key, audit in samples.items()
            if labels.is_sheet
            and key in partial
            and len(audit.items) < len(sheets[key].items)
        ],
    }
    doubts: dict[Any, list[str]] = {key: [] for key in audits}
    for doubt, keys in suspects.items():
        if keys:
            warn(doubt.format(_where(keys)), UserWarning)
        for key in keys:
            doubts[key].append(doubt.format(""))
    return doubts


def doubts_about_labels(sheet: Audit, classes: Array) -> list[str]:
    """Warn, and return the doubts about labels that cannot be the answers."""
    filled, predicted = sheet.labels[sheet.labels != NO_LABEL], sheet.predictions.labels
    shares = np.bincount(predicted, minlength=len(classes)) / len(predicted)
    doubts = doubts_about_constant(filled, classes, shares[filled[0]], 1 / len(classes))
    # In a whole column, the items outside the sample are blanks too, and are not listed.
    labels = np.append(filled, [NO_LABEL] * (len(filled) < len(predicted))).astype(int)
    doubts += doubts_about_lost_class(labels, classes, shares * len(filled) >= 5)
    for doubt in doubts:
        warn(doubt, UserWarning)
    return doubts


def doubts_about_classes(
    audit: Audit, named: NamedTargets, fixed_classes: list[Any]
) -> tuple[list[str], int]:
    """Warn, and return the doubts and the number of labels that look like a filler.

    The proof needs classes that were fixed before the sample was drawn.
    """
    classes, predictions = named.classes, audit.predictions
    n_sampled = np.bincount(audit.labels, minlength=len(classes))
    n_predicted = np.bincount(predictions.labels, minlength=len(classes))
    is_unnamed = np.array([label not in fixed_classes for label in classes.tolist()])
    is_minus_one = np.array([typed_form(label) == -1 for label in classes.tolist()])
    is_commonest = n_sampled == n_sampled.max()
    # A matrix fixes the number of classes, so then only a filler can be out of place.
    is_new = is_unnamed & (n_predicted == 0) & (not predictions.has_proba)
    is_filler = is_new & (is_commonest | is_minus_one)
    is_filler |= is_minus_one & is_commonest & (2 * n_predicted < n_sampled)
    is_filler &= len(audit.items) == len(predictions)
    doubts = []
    if is_filler.any():
        doubts.append(
            f"A label may be a filler. If {names_text(classes[is_filler].tolist())} means "
            "'not labelled', the bounds are wrong: leave those cells blank."
        )
    if is_new.any():
        doubts.append(
            "Some classes come from the sample. The predictions have "
            f"{names_text(classes[n_predicted > 0].tolist(), 8)}, and the sample has "
            f"{names_text(classes[n_sampled > 0].tolist(), 8)}. Correct any label that is "
            "misspelt, and pass classes= with all the classes: a rare one is otherwise "
            "bounded only when it is over-sampled."
        )
    for doubt in doubts:
        warn(doubt, UserWarning)
    warn_about_total_of_all(named.targets, predictions)
    return doubts, int(n_sampled[is_filler].sum())


def warn_about_total_of_all(targets: Targets, predictions: Predictions) -> None:
    """Warn if a total includes all inferred classes, as there may be unseen ones."""
    members = targets.members
    if members is not None and members.all(axis=1).any() and not predictions.has_proba:
        warn(
            "A total in of has all the classes that were seen, so its bounds assume that "
            "there are no others. Pass classes= with all of them.",
            UserWarning,
        )


def _where(keys: list[Any]) -> str:
    if keys == [None]:
        return ""
    return f" in the batch{'es' * (len(keys) > 1)} {names_text(keys, 5)}"
