"""Checks that the returned labels of an audit are plausible as answers.

An audit is valid for any model, so disagreement with the model does not indicate a mistake.
These checks look for values that a form, a tool or a file leaves in place of the answers.
"""

import numpy as np
from scipy.stats import hypergeom

from ..._inputs.item_labels import NO_LABEL
from ..._utils.arrays import Array
from ..._utils.errors import SKIP_CHECK
from ..._utils.words import names_text
from ..targets import Targets
from .rounds import Draw

_LEAST_LABELS = 30
_LEVEL = 1e-6
# Table readers take these texts for missing values by default.
READ_AS_MISSING = {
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


def refuse_constant(labels: Array, classes: Array, share: float, even: float) -> None:
    """Refuse (n,) labels that are all one class, which the model seldom predicts.

    `share` is the fraction of the batch that the model assigns to that class, or to the
    total that contains it. `even` is the fraction that uniform guessing would assign.
    """
    if len(labels) >= _LEAST_LABELS and not np.ptp(labels) and share < even / 2:
        raise ValueError(
            f"All {len(labels):,} labels are {classes.tolist()[labels[0]]!r}, which the "
            f"model expects of at most {share:.0%} of the items. If the column holds a "
            "default or the question, replace it by the answers. If a class such as 'NA' "
            "was read as blank, use keep_default_na=False. If these are the answers, "
            f"{SKIP_CHECK}"
        )


def check_plan_labels(
    draws: list[Draw], labels: list[Array], targets: Targets, classes: Array
) -> None:
    """Check a plan's labels.

    For each draw, `labels` has each item's column or `NO_LABEL`.
    """
    filled = np.concatenate(labels)
    if not len(filled := filled[filled != NO_LABEL]):
        return
    insides = np.array([targets.inside(target) for target in range(len(targets))])
    shares = sum(draw.n_predicted.sum(axis=1) for draw in draws)
    shares = shares / sum(draw.n_items for draw in draws)
    # A plan knows the predictions for each target and its complement, so take the smallest
    # of those sets that has the first label.
    has_label = insides[:, filled[0]]
    evens = np.where(has_label, insides.mean(axis=1), 1 - insides.mean(axis=1))
    share = np.where(has_label, shares, 1 - shares)[evens.argmin()]
    refuse_constant(filled, classes, float(share), float(evens.min()))
    _check_rounds(draws, labels, insides, classes)


def _check_rounds(
    draws: list[Draw], labels: list[Array], insides: Array, classes: Array
) -> None:
    """Test whether a round contradicts the earlier ones, by Fisher's exact test.

    Within a stratum, every round is a random sample of the same items. `insides` has shape
    (targets, K), and marks the classes of each target.
    """
    n_rounds = len(draws[0].totals)
    if n_rounds == 1:
        return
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
        return
    worst = np.unravel_index(np.nanargmin(tails), tails.shape)
    now, before = later[worst], both[worst] - later[worst]
    raise ValueError(
        f"The labels of round {worst[0] + 2} contradict those of the earlier rounds. Among "
        f"items that the model rates alike, {now[1]:,} of its {now.sum():,} labels are "
        f"{names_text(classes[insides[worst[1]]].tolist(), 3)}, against {before[1]:,} of "
        f"{before.sum():,} before. If cells that nobody has labelled hold a default, such "
        "as an unticked box, leave them blank. If these are the answers, " + SKIP_CHECK
    )
