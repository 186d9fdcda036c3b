"""An estimate of the number of labels that an audit needs. It has no guarantee."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..._utils.arrays import Array
from ..hypergeometric import Hypergeometric
from ..targets import Targets
from .least_total import Stratum, least_total
from .sample import Predictions

# The targets with the highest variance have the widest bounds, so only this many are tried.
_N_TRIED = 2
_PRECISION = 1.02
# A set is rare if its expected count is below these fractions of the batch, and of the
# items that are predicted to be in it.
_RARE_SHARE = 0.1
_RARE_PRECISION = 0.75


@dataclass
class _Expected:
    """The sizes of a target's two strata, and the share of each that should be inside."""

    sizes: Array
    shares: Array

    @property
    def variance(self) -> float:
        return float(self.sizes @ (self.shares * (1 - self.shares)) / self.sizes.sum())

    def margin(
        self, n_labels: int, delta: float, distribution: Hypergeometric, upper: bool
    ) -> float:
        """Return how far a bound lies from the estimate, for the likeliest sample."""
        n_high = round(n_labels * self.sizes[1] / self.sizes.sum())
        audited = [n_labels - n_high, n_high]
        found = np.rint(audited * self.shares).astype(int)
        found = audited - found if upper else found
        low, high = map(Stratum, self.sizes.tolist(), audited, found.tolist())
        expected = self.sizes * (1 - self.shares if upper else self.shares)
        estimate = sum(
            stratum.estimate if stratum.n_audited else guess
            for stratum, guess in zip((low, high), expected, strict=True)
        )
        return estimate - least_total((low, high), delta, distribution)


def labels_needed(
    predictions: Predictions,
    targets: Targets,
    half_width: float,
    alpha: float,
    accuracy: float | None,
) -> int:
    """Estimate how many labels give bounds of `half_width`, as a share of the batch."""
    n_items = len(predictions)
    if not (n_tests := len(targets.tested_sets())):
        return 1
    delta = alpha / n_tests
    distribution = Hypergeometric(n_items)
    model = _AssumedModel(predictions, accuracy)
    plans = [model.expected(targets.inside(target)) for target in range(len(targets))]
    plans = sorted(plans, key=lambda plan: -plan.variance)[:_N_TRIED]
    sides = {"both": [False, True], "lower": [False], "upper": [True]}[targets.side]

    def is_enough(n_labels: int) -> bool:
        return all(
            np.mean([plan.margin(n_labels, delta, distribution, upper) for upper in sides])
            <= half_width * n_items
            for plan in plans
        )

    # The normal approximation is slightly optimistic, so it is a good starting point.
    unlimited = plans[0].variance * (ndtri(min(delta, 0.4)) / half_width) ** 2
    high = min(n_items, max(1, math.ceil(unlimited / (1 + unlimited / n_items))))
    low = 0
    while high < n_items and not is_enough(high):
        low = high
        high = min(n_items, math.ceil(high * (1.2 if high > 100 else 2)))
    while high > max(low + 1, low * _PRECISION):
        middle = (low + high) // 2
        if is_enough(middle):
            high = middle
        else:
            low = middle
    return high


class _AssumedModel:
    """Each item's probability of each class, given the stated accuracy of the model."""

    def __init__(self, predictions: Predictions, accuracy: float | None) -> None:
        self._predictions = predictions
        self._accuracy = 1.0 if accuracy is None else accuracy
        self._proba = None
        if predictions.has_proba:
            self._proba = _normalised(np.maximum(predictions.values, 0, dtype=float))
        if self._proba is not None and accuracy is not None:
            # Mistakes go to the other classes as the model expects, or else evenly.
            own = np.arange(len(predictions)), predictions.labels
            self._proba += 1e-300
            self._proba[own] = 0
            self._proba = _normalised(self._proba) * (1 - accuracy)
            self._proba[own] = accuracy

    def expected(self, inside: Array) -> _Expected:
        """Return the strata that are expected for the classes in a (K,) mask."""
        if self._proba is not None:
            proba = self._proba @ inside.astype(float)
        else:
            is_inside = inside[self._predictions.labels]
            others = (inside.sum() - is_inside) / (len(inside) - 1)
            proba = self._accuracy * is_inside + (1 - self._accuracy) * others
        if (of_rare := self._of_rare_set(inside)) is not None:
            proba = of_rare
        elif (of_rare := self._of_rare_set(~inside)) is not None:
            proba = 1 - of_rare
        is_high = self._predictions.split(inside)
        sizes = np.bincount(is_high, minlength=2)
        return _Expected(sizes, (np.bincount(is_high, proba, 2) / sizes.clip(1)).clip(0, 1))

    def _of_rare_set(self, inside: Array) -> Array | None:
        """Return the (m,) probabilities of being in a rare set, or None if it is not rare.

        If a model makes errors at the same rate in every class, it misses few items of a
        rare set, as there are few to miss. Most of its errors are then false positives.
        """
        is_inside = inside[self._predictions.labels]
        share, error = is_inside.mean(), 1 - self._accuracy
        false_rate = error * inside.sum() / (len(inside) - 1)
        miss_rate = error * (~inside).sum() / (len(inside) - 1)
        if not 0 < share < 0.5 or false_rate + miss_rate >= 1:
            return None
        true_share = (share - false_rate) / (1 - miss_rate - false_rate)
        if true_share > min(_RARE_SHARE, _RARE_PRECISION * share):
            return None
        false_alarms, misses = false_rate * (1 - true_share), miss_rate * true_share
        if true_share < 0:
            # The stated errors exceed the predicted positives, so the rest must be false
            # negatives.
            false_alarms = share * (share / false_rate) ** 2
            misses = false_rate - false_alarms
        return np.where(is_inside, 1 - false_alarms / share, misses / (1 - share))


def _normalised(proba: Array) -> Array:
    totals = proba.sum(axis=1, keepdims=True)
    return np.divide(
        proba, totals, out=np.full(proba.shape, 1 / proba.shape[1]), where=totals > 0
    )
