"""The planned sample of one batch: its rounds, and the bounds from its labels.

The draw depends only on the model's output and the seed. doc/theory/audits.rst has the
proof.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._inputs.item_labels import NO_LABEL
from ..._utils.arrays import Array
from ..._utils.constants import PLAN_LEAST_VARIANCE, PLAN_SIZE_POWER
from ..._utils.storage import Stored, stored
from ..hypergeometric import Hypergeometric
from ..methods.method import Answer
from ..targets import LowerUpper, Targets
from .least_total import Stratum
from .sample import Predictions, answer_of, ends_of_strata


@stored
@dataclass(eq=False)
class Draw(Stored):
    """The sampled items of a batch, and their strata under each target."""

    n_items: int
    #: The positions of the sampled items, round after round, and the cumulative round
    #: sizes.
    items: Array
    totals: Array
    #: Of shape (target, sampled item): whether the item is in the target's likelier
    #: stratum.
    is_high: Array
    #: Of shape (target, stratum): its size, and its number of items predicted in the
    #: target.
    sizes: Array
    n_predicted: Array

    @classmethod
    def of(
        cls,
        predictions: Predictions,
        targets: Targets,
        n_labels: list[int],
        rng: np.random.Generator,
    ) -> "Draw":
        """Draw the sample of one batch. `n_labels` has the total after each round.

        The sample is stratified if the targets all concern one set of classes or its
        complement, and is uniform otherwise.
        """
        n_items = len(predictions)
        totals = np.minimum(n_labels, n_items)
        insides = [targets.inside(target) for target in range(len(targets))]
        keys = rng.random(n_items)
        if (single := _single_target(predictions, insides)) is None:
            # Labels that are drawn for one target are of no use to the others.
            splits = (predictions.split(inside) for inside in insides)
            rounds = np.split(_first(keys, np.arange(n_items), totals[-1]), totals[:-1])
        else:
            is_high = _likely_stratum(predictions, single)
            splits = (is_high if (one == single).all() else ~is_high for one in insides)
            rounds = _stratified(keys, is_high, totals)
        # Within a round, the order must not show an item's stratum.
        items = np.concatenate([one[rng.random(len(one)).argsort()] for one in rounds])
        tallies = [
            (
                split[items],
                np.bincount(split, minlength=2),
                np.bincount(split, inside[predictions.labels], 2),
            )
            for split, inside in zip(splits, insides, strict=True)
        ]
        return cls(n_items, items, totals, *map(np.array, zip(*tallies, strict=True)))

    def answer(
        self, labels: Array, targets: Targets, alpha: float, distribution: Hypergeometric
    ) -> Answer:
        """Return the bounds.

        `labels` has the column of each sampled item, or `NO_LABEL`.
        """
        target_of = {targets.inside(t).tobytes(): t for t in range(len(targets))}
        found = []
        for total in self.totals[self.n_labelled(labels) > 0].tolist():
            # All rounds hold together, so the user may stop after any of them.
            level = alpha * total / self.totals.sum()
            strata = partial(self._strata, labels[:total], target_of)
            filled = labels[:total][labels[:total] != NO_LABEL]
            found.append(
                ends_of_strata(strata, filled, self.n_items, targets, level, distribution)
            )
        ends = (
            _intersection(found, targets, self.n_items)
            if found
            else targets.trivial(None, self.n_items)
        )
        estimate = [
            self._estimate(labels, t, targets.inside(t)) for t in range(len(targets))
        ]
        return answer_of(ends, np.array(estimate), targets, self.n_items)

    def n_labelled(self, labels: Array) -> Array:
        """Count the labelled items of each round, in shape (rounds,)."""
        return np.diff(np.append(0, (labels != NO_LABEL).cumsum())[self.totals], prepend=0)

    def progress(self, labels: Array) -> Array:
        """Return each round's labels, its blanks, and the width that all blanks so far add.

        The result has shape (rounds, 3). A blank represents as many items as a label of its
        stratum.
        """
        costs = []
        for total in self.totals.tolist():
            is_high, is_blank = self.is_high[:, :total], labels[:total] == NO_LABEL
            shares = [
                (one & is_blank).sum(axis=1) / one.sum(axis=1).clip(1)
                for one in (~is_high, is_high)
            ]
            costs.append(round((self.sizes * np.transpose(shares)).sum(axis=1).max()))
        n_labelled = self.n_labelled(labels)
        return np.column_stack(
            [n_labelled, np.diff(self.totals, prepend=0) - n_labelled, costs]
        )

    def _strata(
        self, labels: Array, target_of: dict[bytes, int], inside: Array
    ) -> tuple[Stratum, Stratum]:
        """Return the two strata for the classes in the (K,) mask `inside`.

        These are a target or its complement, as an upper bound is a lower bound on the
        other classes.
        """
        target = target_of.get(inside.tobytes(), target_of.get((~inside).tobytes()))
        is_high, is_blank = self.is_high[target, : len(labels)], labels == NO_LABEL
        masks = slice(None), inside[labels] & ~is_blank, is_blank
        counts = [np.bincount(is_high[mask], minlength=2).tolist() for mask in masks]
        low, high = map(Stratum, self.sizes[target].tolist(), *counts)
        return low, high

    def _estimate(self, labels: Array, target: int, inside: Array) -> float:
        """Estimate a total from the labelled items.

        A stratum that has no labels uses its predictions instead.
        """
        has_label = labels != NO_LABEL
        is_high = self.is_high[target, has_label]
        n_labelled = np.bincount(is_high, minlength=2)
        shares = np.bincount(is_high, inside[labels[has_label]], 2) / n_labelled.clip(1)
        totals = np.where(n_labelled, self.sizes[target] * shares, self.n_predicted[target])
        return float(totals.sum())


def _intersection(
    found: list[LowerUpper | None], targets: Targets, n_items: int
) -> LowerUpper | None:
    """Intersect the bounds of all rounds.

    If they contradict each other, one of them has already failed, and the latest is
    returned.
    """
    ends = [one for one in found if one is not None]
    if len(ends) < len(found):
        return found[-1]
    sure = (
        np.max([one[0] for one in ends], axis=0),
        np.min([one[1] for one in ends], axis=0),
    )
    no_sets = np.zeros((0, targets.n_classes), dtype=bool)
    return targets.from_least(no_sets, np.zeros(0), sure, n_items) or found[-1]


def _single_target(predictions: Predictions, insides: list[Array]) -> Array | None:
    """Return the (K,) mask that every target equals or complements, if there is one."""
    first = insides[0]
    if not all((one == first).all() or (one != first).all() for one in insides):
        return None
    # Items without a prediction go outside the mask, so make the mask the rarer side.
    is_common = first[predictions.labels].mean() > 0.5
    return ~first if is_common and len(insides) > 1 else first


def _likely_stratum(predictions: Predictions, inside: Array) -> Array:
    """Return the (m,) mask of the stratum whose items are likelier to be in `inside`.

    The cut minimises the summed standard deviations that the model predicts for the two
    strata. Items without a prediction go to the other stratum.
    """
    has_prediction = np.ones(len(predictions), dtype=bool)
    if predictions.is_missing is not None:
        has_prediction = ~predictions.is_missing
    if not predictions.has_proba:
        return inside[predictions.values] & has_prediction
    # Summing columns in a fixed order gives the same ties, and so the same plan, anywhere.
    proba_inside = predictions.values[:, inside].sum(axis=1, dtype=float).clip(0, 1)
    rising = np.sort(proba_inside[has_prediction])
    n_low = np.flatnonzero(rising[1:] > rising[:-1]) + 1
    if not len(n_low):
        return np.zeros(len(predictions), dtype=bool)
    sums = rising.cumsum()
    sizes = np.array([n_low, len(rising) - n_low])
    means = (np.array([sums[n_low - 1], sums[-1] - sums[n_low - 1]]) / sizes).clip(0, 1)
    spreads = (sizes * np.sqrt(means * (1 - means) + PLAN_LEAST_VARIANCE)).sum(axis=0)
    return (proba_inside >= rising[n_low[spreads.argmin()]]) & has_prediction


def _stratified(keys: Array, is_high: Array, totals: Array) -> list[Array]:
    """Return the items that each round adds, from the (m,) random `keys` and strata.

    The sample is allocated by the sizes of the strata. Neyman allocation would trust the
    model.
    """
    low, high = np.flatnonzero(~is_high), np.flatnonzero(is_high)
    weights = np.array([len(low), len(high)]) ** PLAN_SIZE_POWER
    n_high = np.rint(totals * weights[1] / weights.sum()).astype(np.int64)
    n_high = np.where(totals > 1, n_high.clip(1, totals - 1), n_high)
    # What a small stratum cannot take goes to the other.
    n_high = n_high.clip(totals - len(low), len(high))
    parts = [
        np.split(_first(keys, members, ends[-1]), ends[:-1])
        for members, ends in ((low, totals - n_high), (high, n_high))
    ]
    return list(map(np.append, *parts))


def _first(keys: Array, members: Array, n: int) -> Array:
    """Return the first `n` members in the random order that their keys give."""
    least = members[keys[members].argpartition(n - 1)[:n]] if n else members[:0]
    return least[keys[least].argsort()]
