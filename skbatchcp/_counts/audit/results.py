"""From audited batches to results, and the doubts that an audit can deserve."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._inputs.item_labels import NO_LABEL, ItemLabels
from ..._inputs.labels import names_text
from ..._inputs.typed import typed_form
from ..._reports.provenance import Provenance
from ..._utils.arrays import Array, members_of_groups
from ..._utils.errors import warn
from ..._utils.workers import Workers
from ..count_bounds import CountBounds, Heading, warn_if_rejected
from ..methods.table import AUDIT, check_audit_size
from .sample import Audit, audit_answer
from .sample_check import is_one_block, looks_picked
from .strata import Predictions

_FEW_LABELS = 30
_PICKED_LEVEL = 0.001
_BLOCK_LEVEL = 1e-6
_PICKED = (
    "The audit does not look like a uniform random sample{}. Its items differ from the "
    "others in their predicted classes or their confidence. If they were picked by eye or "
    "by score, the guarantee is void. Draw a random sample."
)
_SKIPPED = (
    "The audit's sheet has blanks{}. If those items were sampled and then skipped, the "
    "guarantee is void. Label all of the sample."
)


def audited_bounds(
    heading: Heading,
    predictions: Predictions,
    labels: ItemLabels,
    groups: dict[Any, Array] | None = None,
    workers: Workers | None = None,
    are_classes_inferred: bool = False,
    named: list[Any] | None = None,
) -> dict[Any, CountBounds]:
    """Bound the batches that have audited items, by id. A lone batch has the id None."""
    check_audit_size(heading.targets)
    listed = Audit(predictions, *labels.columns(heading.classes, len(predictions), "audit"))
    sheets = {None: listed} if groups is None else _by_batch(listed, groups)
    audits = {key: _labelled(sheet) for key, sheet in sheets.items()}
    audits = {key: audit for key, audit in audits.items() if len(audit.items)}
    if not audits:
        raise ValueError(
            "audit is empty: it has no labels. Label a uniform random sample of the batch, "
            "and pass a dict from position to label, or a Series."
        )
    doubts = _doubts_about_samples(audits, sheets, labels)
    n_fillers = 0
    if are_classes_inferred:
        of_classes, n_fillers = _doubts_about_classes(audits[None], heading, named or [])
        doubts[None] += of_classes
    answers = (workers or Workers()).map(
        lambda audit: audit_answer(audit, heading.targets, heading.alpha),
        list(audits.values()),
        threads=False,
    )
    results = {}
    for (key, audit), answer in zip(audits.items(), answers, strict=True):
        provenance = Provenance.of_audit(max(1, len(audit.items) - n_fillers), doubts[key])
        result = heading.result(answer, AUDIT.name, provenance)
        results[key] = replace(result, _n_sampled=audit.found(heading.targets))
    if groups is None:
        warn_if_rejected(results[None])
    return results


def _by_batch(whole: Audit, groups: dict[Any, Array]) -> dict[Any, Audit]:
    batch_of = np.empty(len(whole.predictions), dtype=np.int64)
    for index, rows in enumerate(groups.values()):
        batch_of[rows] = index
    samples = members_of_groups(batch_of[whole.items], len(groups))
    return {
        key: Audit(
            whole.predictions.take(rows),
            rows.searchsorted(whole.items[sample]),
            whole.labels[sample],
        )
        for (key, rows), sample in zip(groups.items(), samples, strict=True)
        if len(sample)
    }


def _labelled(sheet: Audit) -> Audit:
    has_label = sheet.labels != NO_LABEL
    return Audit(sheet.predictions, sheet.items[has_label], sheet.labels[has_label])


def _doubts_about_samples(
    audits: dict[Any, Audit], sheets: dict[Any, Audit], labels: ItemLabels
) -> dict[Any, list[str]]:
    """Warn, and return the doubts that stay with each batch's result."""
    samples = {k: a for k, a in audits.items() if len(a.items) < len(a.predictions)}
    if small := [key for key, audit in samples.items() if len(audit.items) < _FEW_LABELS]:
        warn(
            f"The audit has fewer than {_FEW_LABELS} labelled items{_where(small)}. The "
            "guarantee holds if they were drawn at random, but the bounds will be wide: "
            "audit_size tells how many to collect.",
            UserWarning,
        )
    partial = {k for k, a in samples.items() if len(sheets[k].items) < len(a.predictions)}
    has_lost_index = labels.is_sheet and labels.counts_from_zero and len(labels) >= 10
    if blocks := [
        key
        for key, audit in samples.items()
        if is_one_block(audit, _BLOCK_LEVEL) or (has_lost_index and key in partial)
    ]:
        warn(
            f"The audit's labels lie on one block of rows{_where(blocks)}, which is no "
            "random sample unless the table was shuffled. A sheet that lost its index in a "
            "file looks like this, and its labels are then on the wrong items.",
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


def _doubts_about_classes(
    audit: Audit, heading: Heading, named: list[Any]
) -> tuple[list[str], int]:
    """Warn, and return the doubts and the number of labels that look like a filler.

    The proof needs classes that were fixed before the sample was drawn.
    """
    classes, predictions = heading.classes, audit.predictions
    n_sampled = np.bincount(audit.labels, minlength=len(classes))
    n_predicted = np.bincount(predictions.labels, minlength=len(classes))
    is_unnamed = np.array([label not in named for label in classes.tolist()])
    is_minus_one = np.array([typed_form(label) == -1 for label in classes.tolist()])
    is_commonest = n_sampled == n_sampled.max()
    # A matrix fixes the number of classes, so there just a filler can be out of place.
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
            "bounded just when it is over-sampled."
        )
    for doubt in doubts:
        warn(doubt, UserWarning)
    members = heading.targets.members
    if members is not None and members.all(axis=1).any() and not predictions.has_proba:
        warn(
            "A total in of has all the classes that were seen, so its bounds assume that "
            "there are no others. Pass classes= with all of them.",
            UserWarning,
        )
    return doubts, int(n_sampled[is_filler].sum())


def _where(keys: list[Any]) -> str:
    if keys == [None]:
        return ""
    return f" in the batch{'es' * (len(keys) > 1)} {names_text(keys, 5)}"
