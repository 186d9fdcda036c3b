"""The public functions of audits, which need a labelled sample and no calibration rows."""

from __future__ import annotations

from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._inputs.item_labels import NO_LABEL, ItemLabels, parse_item_labels
from ..._inputs.labels import materialised
from ..._reports.guarantees import Provenance
from ..._utils.arguments import ItemLabelsLike, Of, check_alpha, check_share
from ..._utils.arrays import Array, members_of_groups
from ..._utils.workers import Workers
from ..count_bounds import AUDIT, CountBounds, NamedTargets, warn_if_rejected
from ..targets import check_of, labels_in, targets_of
from .doubts import check_answers, check_inferred_classes, check_samples
from .predictions import parse_predictions
from .sample import Audit, Predictions, audit_answer, check_audit_size
from .size import labels_needed


def audit_bounds(
    proba: ArrayLike,
    audit: ItemLabelsLike,
    *,
    alpha: float = 0.1,
    of: Of = None,
    side: str = "both",
    classes: ArrayLike | None = None,
    check_input: bool = True,
) -> CountBounds:
    """Bound the class counts of a batch from the true labels of a random sample of it.

    The bounds are exact, and hold for any model and under any drift. A better model makes
    them narrower. They assume that the audit is a uniform random sample, that its size was
    fixed beforehand, and that the model has not seen its labels.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    proba : array-like of shape (m, K) or (m,)
        The model's probabilities, or its predicted labels, such as a language model's
        verdicts. One column of floats is the probability of the second of two classes.
        An item whose prediction is missing stays in the batch, and only widens the bounds.
    audit : dict, pandas.Series or column of length m
        The true labels of the sample. The keys of a dict are positions, from 0. A Series is
        aligned with the index of `proba`, which must have one. An item of the sample that
        is listed with a blank gets its least favourable class. In a column for all items, a
        blank means "not in the sample". A label may differ from
        its class in letter case, in surrounding white space and in type.
    alpha, of, side : optional
        As for :class:`BoundsEstimator`. Choose them before reading the labels.
    classes : array-like of shape (K,), default=None
        All the classes, in the order of the columns. None takes a table's column names, or
        else the sorted labels of the predictions, `of` and the audit. The guarantee needs
        them fixed beforehand, so a label that only the audit has raises an error.
    check_input : bool, default=True
        Whether to refuse an audit that does not look like a labelled random sample.

        .. versionadded:: 0.6.0

    Returns
    -------
    CountBounds
        Its `method` is "audit".

    See Also
    --------
    AuditPlan : Draws the sample for you, and allows blanks and rounds.
    audit_size : How many labels to collect.
    BoundsEstimator.predict_bounds : The same from a fitted estimator, with ``audit=``.

    References
    ----------
    R. J. Buehler, "Confidence intervals for the product of two binomial parameters",
    Journal of the American Statistical Association 52, 1957.

    Examples
    --------
    >>> import numpy as np
    >>> from skbatchcp import audit_bounds
    >>> rng = np.random.default_rng(0)
    >>> truth = np.repeat(["no", "yes"], [700, 300])
    >>> verdicts = np.where(rng.random(1000) < 0.2, "yes", truth)
    >>> audit = {item: truth[item] for item in rng.choice(1000, 200, replace=False)}
    >>> lower, upper = audit_bounds(verdicts, audit)["yes"]
    >>> lower <= 300 <= upper < (verdicts == "yes").sum().item()
    True
    """
    level, of = check_alpha(alpha), check_of(of, side)
    proba = materialised(proba, "proba")
    labels = parse_item_labels(audit, "audit", proba)
    predictions, classes, are_inferred = parse_predictions(
        proba, classes, list(labels.values()), labels_in(of)
    )
    named = NamedTargets.of(of, side, classes, level)
    if are_inferred:
        columns = labels.columns(classes, len(predictions), "audit")[1]
        check_inferred_classes(named, predictions, labels_in(of), columns)
    return audited_bounds(named, predictions, labels, check_input)[None]


def audit_size(
    proba: ArrayLike,
    half_width: float,
    *,
    alpha: float = 0.1,
    of: Of = None,
    side: str = "both",
    classes: ArrayLike | None = None,
    accuracy: float | None = None,
) -> int:
    """Estimate how many labels an audit needs to bound prevalences within `half_width`.

    The number is for a uniform sample, as in :func:`audit_bounds`. An :class:`AuditPlan`
    with one round needs about as many labels, or fewer for a rare class.

    The number itself has no guarantee. If the model is worse than assumed, the bounds are
    wider than planned, but they still hold.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    proba : array-like of shape (m, K) or (m,)
        The model's probabilities for the batch, or its predicted labels.
    half_width : float
        Half of the desired width, as a fraction of the batch. For example, 0.02 is two
        percentage points on each side. For a one-sided bound, it is the distance from the
        estimate.
    alpha, of, side : optional
        As they will be for :func:`audit_bounds`. The plan is for the widest of the bounds.
    classes : array-like of shape (K,), default=None
        All the classes, in the order of the columns. None takes a table's column names,
        the sorted labels of the predictions and `of`, or for a plain matrix the numbers
        from 0.
    accuracy : float, default=None
        The model's accuracy on this batch. None trusts its probabilities, which is
        optimistic for most models. Predicted labels need a number.

    Returns
    -------
    int
        The number of items to sample, at most m.

    See Also
    --------
    AuditPlan : Draws a sample of this size.
    audit_bounds : The bounds, once the labels are in.

    Examples
    --------
    >>> from skbatchcp import audit_size
    >>> verdicts = ["no"] * 7000 + ["yes"] * 3000
    >>> 250 < audit_size(verdicts, 0.03, accuracy=0.9) < 350
    True
    """
    level = float(check_alpha(alpha))
    wanted = float(check_share("half_width", half_width, 0.02))
    if accuracy is not None and not (isinstance(accuracy, Real) and 0 <= accuracy <= 1):
        raise ValueError(
            "accuracy must be a number from 0 to 1, such as 0.9, or None; got "
            f"{accuracy!r}."
        )
    of = check_of(of, side)
    predictions, names, _ = parse_predictions(
        materialised(proba, "proba"), classes, named=labels_in(of)
    )
    targets = targets_of(of, side, names)[0]
    check_audit_size(targets)
    if accuracy is None and not predictions.has_proba:
        raise ValueError(
            "Predicted labels do not say how often they are right, which decides the size. "
            "Pass accuracy=, such as 0.9."
        )
    return labels_needed(predictions, targets, wanted, level, accuracy)


def audited_bounds(
    named: NamedTargets,
    predictions: Predictions,
    labels: ItemLabels,
    check_input: bool,
    groups: dict[Any, Array] | None = None,
    workers: Workers | None = None,
) -> dict[Any, CountBounds]:
    """Bound the batches that have audited items, by id. A single batch has the id None."""
    check_audit_size(named.targets)
    items, columns = labels.columns(named.classes, len(predictions), "audit")
    is_sampled = (columns != NO_LABEL) | (not labels.is_whole)
    whole = Audit(predictions, items[is_sampled], columns[is_sampled])
    audits = {None: whole} if groups is None else _by_batch(whole, groups)
    audits = {key: audit for key, audit in audits.items() if len(audit.filled)}
    if not audits:
        raise ValueError(
            "audit is empty: it has no labels. Label a uniform random sample of the batch, "
            "and pass a dict from position to label, or a Series. An AuditPlan draws one."
        )
    if check_input:
        check_samples(audits)
        check_answers(whole, named.classes)
    bound = partial(audit_answer, targets=named.targets, alpha=named.alpha)
    answers = (workers or Workers()).map(bound, list(audits.values()), threads=False)
    results = {}
    for (key, audit), answer in zip(audits.items(), answers, strict=True):
        provenance = Provenance(AUDIT, len(audit.filled))
        results[key] = named.bounds(answer, AUDIT, provenance, audit.found(named.targets))
    if groups is None:
        warn_if_rejected(results[None])
    return results


def _by_batch(whole: Audit, groups: dict[Any, Array]) -> dict[Any, Audit]:
    """Split an audit by batch, and leave out the batches that have no audited item."""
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
