"""Noticing returned labels that cannot be the answers.

An audit holds however wrong the model is, so mere disagreement with it is no sign of a
fault. These checks look for what a form, a tool or a file leaves in place of the answers.
Each returns its doubts, whose first sentences can stand alone.
"""

from typing import Any

import numpy as np
from scipy.stats import hypergeom

from ..._inputs.item_labels import NO_LABEL
from ..._utils.arrays import Array
from ..._utils.words import names_text
from ..targets import Targets
from .rounds import Draw

_LEAST_LABELS = 30
_LEVEL = 1e-6
# Table readers take these texts for missing values by default.
_READ_AS_MISSING = {
    "#N/A",
    "<NA>",
    "N/A",
    "n/a",
    "NA",
    "NULL",
    "null",
    "NaN",
    "nan",
    "None",
}


def doubts_about_constant(
    labels: Array, classes: Array, share: float, even: float
) -> list[str]:
    """Doubt labels that are all the same, where the model hardly ever predicts that class.

    `share` is how much of the batch the model puts into the label's class, or into the
    total that has it, and `even` is how much guessing would put there.
    """
    if len(labels) < _LEAST_LABELS or np.ptp(labels) or share >= even / 2:
        return []
    label = classes.tolist()[labels[0]]
    return [
        f"Every label is {label!r}, which the model seldom predicts. All {len(labels):,} "
        f"labels are the same, and the model expects that of at most {share:.0%} of the "
        "items. If the column holds a default or the question, and not the answers, the "
        "bounds are wrong."
    ]


def doubts_about_plan(
    draws: list[Draw], labels: list[Array], targets: Targets, classes: Array
) -> list[str]:
    """`labels` has, for each draw, the column of each item's label or `NO_LABEL`."""
    filled = np.concatenate(labels)
    if not len(filled := filled[filled != NO_LABEL]):
        return []
    insides = np.array([targets.inside(target) for target in range(len(targets))])
    shares = sum(draw.n_predicted.sum(axis=1) for draw in draws)
    shares = shares / sum(draw.n_items for draw in draws)
    # A plan knows the predictions for each target and its complement, so take the smallest
    # of those sets that has the first label.
    has_label = insides[:, filled[0]]
    evens = np.where(has_label, insides.mean(axis=1), 1 - insides.mean(axis=1))
    share = np.where(has_label, shares, 1 - shares)[evens.argmin()]
    doubts = doubts_about_constant(filled, classes, float(share), float(evens.min()))
    return doubts or _doubts_about_rounds(draws, labels, insides, classes)


def _doubts_about_rounds(
    draws: list[Draw], labels: list[Array], insides: Array, classes: Array
) -> list[str]:
    """Within a stratum, every round is a random sample of the same items."""
    n_rounds = len(draws[0].totals)
    if n_rounds == 1:
        return []
    # Of shape (round, target, stratum, whether inside).
    tallies = np.zeros((n_rounds, len(insides), 2, 2), dtype=np.int64)
    for draw, own in zip(draws, labels, strict=True):
        items = np.flatnonzero(own != NO_LABEL)
        rounds = draw.totals.searchsorted(items, side="right")
        for target, inside in enumerate(insides):
            cells = 4 * rounds + 2 * draw.is_high[target, items] + inside[own[items]]
            tallies[:, target] += np.bincount(cells, minlength=4 * n_rounds).reshape(
                -1, 2, 2
            )
    later, both = tallies[1:], tallies.cumsum(axis=0)[1:]
    law = both.sum(axis=3).clip(1), both[..., 1], later.sum(axis=3)
    tails = np.fmin(
        hypergeom.cdf(later[..., 1], *law), hypergeom.sf(later[..., 1] - 1, *law)
    )
    if not (tails < _LEVEL / tails.size).any():
        return []
    worst = np.unravel_index(np.nanargmin(tails), tails.shape)
    now, before = later[worst], both[worst] - later[worst]
    return [
        f"The labels of round {worst[0] + 2} contradict those of the earlier rounds. Among "
        f"items that the model rates alike, {now[1]:,} of its {now.sum():,} labels are "
        f"{names_text(classes[insides[worst[1]]].tolist(), 3)}, against {before[1]:,} of "
        f"{before.sum():,} before. If cells that nobody has labelled hold a default, such "
        "as an unticked box, the bounds are wrong: leave them blank."
    ]


def doubts_about_lost_class(
    labels: Array, classes: Array, is_expected: Any = True
) -> list[str]:
    """Doubt blanks that may have been a class which is spelt like a missing value.

    `is_expected` marks the classes that the labels should have shown by now.
    """
    is_absent = np.bincount(labels[labels != NO_LABEL], minlength=len(classes)) == 0
    absent = classes[is_absent & is_expected].tolist()
    lost = [name for name in absent if isinstance(name, str) and name in _READ_AS_MISSING]
    if not lost or (labels != NO_LABEL).all():
        return []
    return [
        f"The class {lost[0]!r} may have been read as a blank. No label is {lost[0]!r}, "
        "some are blank, and files are often read so that this text becomes NaN. With "
        "pandas, read the file with keep_default_na=False."
    ]
