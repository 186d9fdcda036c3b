"""The array front for audits, which need no estimator and no calibration rows."""

from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from ..._inputs.item_labels import read_item_labels
from ..._inputs.labels import UnknownLabelError, listed
from ..._search.options import check_alpha
from ..._utils.checks import check_share
from ..._utils.errors import warn
from ..._utils.types import ItemLabelsLike, Of
from ..count_bounds import CountBounds, Heading
from ..methods.table import check_audit_size
from ..totals import check_of, labels_in, targets_of
from .predictions import read_predictions
from .results import audited_bounds
from .size import labels_needed


def audit_bounds(
    proba: ArrayLike,
    audit: ItemLabelsLike,
    *,
    alpha: float = 0.1,
    of: Of = None,
    side: str = "both",
    classes: ArrayLike | None = None,
) -> CountBounds:
    """Bound the class counts of a batch from the true labels of a random sample of it.

    The bounds are exact, and hold however wrong the model is and whatever has drifted. A
    better model makes them narrower. They rest on the audit being a uniform random sample,
    whose size was fixed beforehand, and whose labels the model has not seen.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    proba : array-like of shape (m, K) or (m,)
        The model's probabilities, or its predicted labels, such as a language model's
        verdicts. One column of floats is the probability of the second of two classes.
        An item whose prediction is missing stays in the batch, and costs only width.
    audit : dict, pandas.Series or column of length m
        The true labels of the sample. A dict's keys are positions, from 0. A Series is
        lined up with the index of `proba`, if that has one. Blanks mean "not in the
        sample": leaving hard items blank, or skipping them, voids the guarantee. A label
        may differ from its class in letter case, in white space around it and in type.
    alpha, of, side : optional
        As for :class:`BoundsEstimator`. Choose them before reading the labels.
    classes : array-like of shape (K,), default=None
        All the classes, in the order of the columns. None takes a table's column names, or
        else the sorted labels of the predictions, `of` and the audit. The guarantee needs
        them fixed beforehand, so a label that just the audit has puts it in doubt.

    Returns
    -------
    CountBounds
        Its `method` is "audit".

    See Also
    --------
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
    level = float(check_alpha(alpha))
    proba = listed(proba, "proba")
    labels = read_item_labels(audit, "audit", proba)
    of = check_of(of, side)
    named = labels_in(of)
    predictions, names, are_inferred = read_predictions(
        proba, classes, list(labels.values()), named
    )
    heading = Heading(names, *targets_of(of, side, names), level)
    return audited_bounds(heading, predictions, labels, None, None, are_inferred, named)[
        None
    ]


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
    """Plan an audit: about how many labels give shares within `half_width`.

    This is a plan, and has no guarantee. If the model is worse than it is taken to be, the
    bounds come out wider than planned, and still hold.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    proba : array-like of shape (m, K) or (m,)
        The model's probabilities for the batch, or its predicted labels.
    half_width : float
        Half the width that is wanted, as a share of the batch: 0.02 is two points to each
        side. For one side alone, it is the distance from the estimate to the bound.
    alpha, of, side : optional
        As they will be for :func:`audit_bounds`. The plan is for the widest of the bounds.
    classes : array-like of shape (K,), default=None
        All the classes, in the order of the columns. None takes a table's column names,
        the sorted labels of the predictions and `of`, or for a plain matrix the numbers
        from 0.
    accuracy : float, default=None
        How often the model is right on this batch. None believes its probabilities, which
        is too hopeful for most models, and says that predicted labels are never wrong.

    Returns
    -------
    int
        The number of items to sample, at most m.

    See Also
    --------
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
    predictions, names, _ = read_predictions(
        listed(proba, "proba"), classes, named=labels_in(of)
    )
    targets = _targets_to_plan_for(of, side, names)
    check_audit_size(targets)
    if accuracy is None and not predictions.has_proba:
        warn(
            "Predicted labels do not say how often they are right, so this plan takes them "
            "to be always right, and is too small. Pass accuracy=.",
            UserWarning,
        )
    return labels_needed(predictions, targets, wanted, level, accuracy)


def _targets_to_plan_for(of: Of, side: str, names: Any) -> Any:
    try:
        return targets_of(of, side, names)[0]
    except UnknownLabelError as error:
        raise ValueError(f"{error} To name the classes here, pass classes=.") from None
