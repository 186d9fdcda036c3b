"""Checks that the returned labels of an audit are plausible as answers.

An audit is valid for any model, so disagreement with the model does not indicate a mistake.
These checks look for values that a form, a tool or a file leaves in place of the answers.
Each returns a list of messages, whose first sentences can be shown alone.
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
    """Report (n,) labels that are all the same class, if the model seldom predicts it.

    `share` is the fraction of the batch that the model assigns to that class, or to the
    total that contains it. `even` is the fraction that uniform guessing would assign.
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
    """Check a plan's labels.

    For each draw, `labels` has each item's column or `NO_LABEL`.
    """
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
    """Test whether a round contradicts the earlier ones, by Fisher's exact test.

    Within a stratum, every round is a random sample of the same items. `insides` has shape
    (targets, K), and marks the classes of each target.
    """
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
    # These are the population, the successes and the draws of a hypergeometric
    # distribution.
    shapes = both.sum(axis=3).clip(1), both[..., 1], later.sum(axis=3)
    found = later[..., 1]
    tails = np.fmin(hypergeom.cdf(found, *shapes), hypergeom.sf(found - 1, *shapes))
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
    """Report blanks that may be a class whose name is read as missing, such as "NA".

    `is_expected` is a (K,) mask of the classes that the labels should include by now.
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
