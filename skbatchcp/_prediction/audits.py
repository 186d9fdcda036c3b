"""From audited batches to results, and the warnings that an audit can deserve."""

from typing import Any

import numpy as np

from .._arrays import Array, members_of_groups
from .._bounds.audit.bounds import Audit, audit_answer
from .._bounds.audit.sample_check import looks_picked
from .._bounds.audit.strata import Predictions
from .._bounds.table import AUDIT, check_audit_size
from .._exceptions import warn
from .._inputs.item_labels import ItemLabels
from .._inputs.labels import names_text
from .._inputs.predictions import encode_audit
from .._reports.provenance import Provenance
from .._resources.workers import Workers
from .._results.count_bounds import CountBounds, Heading

_FEW_LABELS = 30
_PICKED_LEVEL = 0.001


def audited_bounds(
    heading: Heading,
    predictions: Predictions,
    labels: ItemLabels,
    groups: dict[Any, Array] | None = None,
    workers: Workers | None = None,
) -> dict[Any, CountBounds]:
    """Bound the batches that have audited items, by id. A lone batch has the id None."""
    check_audit_size(heading.targets)
    whole = Audit(predictions, *encode_audit(labels, heading.classes, len(predictions)))
    audits = {None: whole} if groups is None else _by_batch(whole, groups)
    _warn_about_samples(audits)
    answers = (workers or Workers()).map(
        lambda audit: audit_answer(audit, heading.targets, heading.alpha),
        list(audits.values()),
        threads=False,
    )
    return {
        key: heading.result(answer, AUDIT.name, Provenance.of_audit(len(audit.items)))
        for (key, audit), answer in zip(audits.items(), answers, strict=True)
    }


def _by_batch(whole: Audit, groups: dict[Any, Array]) -> dict[Any, Audit]:
    predictions = whole.predictions
    batch_of = np.empty(len(predictions), dtype=np.int64)
    for index, rows in enumerate(groups.values()):
        batch_of[rows] = index
    samples = members_of_groups(batch_of[whole.items], len(groups))
    return {
        key: Audit(
            Predictions(predictions.n_classes, predictions.values[rows]),
            rows.searchsorted(whole.items[sample]),
            whole.labels[sample],
        )
        for (key, rows), sample in zip(groups.items(), samples, strict=True)
        if len(sample)
    }


def _warn_about_samples(audits: dict[Any, Audit]) -> None:
    """These are not about the calibration, which an audit does not use."""
    samples = {k: a for k, a in audits.items() if len(a.items) < len(a.predictions)}
    if small := [key for key, audit in samples.items() if len(audit.items) < _FEW_LABELS]:
        warn(
            f"The audit has fewer than {_FEW_LABELS} labelled items{_where(small)}. The "
            "guarantee holds, but the bounds will be wide: audit_size tells how many to "
            "collect. Labels that were not drawn at random belong in known.",
            UserWarning,
        )
    level = _PICKED_LEVEL / len(audits)
    if picked := [key for key, audit in samples.items() if looks_picked(audit, level)]:
        warn(
            f"The audit does not look like a uniform random sample{_where(picked)}: its "
            "items differ from the others in their predicted classes or their confidence. "
            "If they were picked by eye or by score, the guarantee is void. Pass such "
            "labels as known, or draw a random sample.",
            UserWarning,
        )


def _where(keys: list[Any]) -> str:
    if keys == [None]:
        return ""
    return f" in the batch{'es' * (len(keys) > 1)} {names_text(keys, 5)}"
