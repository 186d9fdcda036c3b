"""From the labelled sample of one batch to bounds on its targets."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ..._calibration.mix import nearest_with_sum
from ..._utils.arrays import Array
from ..._utils.errors import SetTooLargeError
from ..hypergeometric import Hypergeometric
from ..methods.method import Answer
from ..targets import LowerUpper, Targets
from .least_total import least_total
from .strata import Predictions, Stratum, strata_of

_MOST_TARGETS = 1000


@dataclass
class Audit:
    """A batch, the positions of a sample of it, and their true classes as columns."""

    predictions: Predictions
    items: Array
    labels: Array
    _strata: dict[bytes, tuple[Stratum, Stratum]] = field(default_factory=dict, init=False)

    def strata(self, inside: Array) -> tuple[Stratum, Stratum]:
        """A split reads the whole batch, so a set's bound and its estimate share one."""
        if (key := inside.tobytes()) not in self._strata:
            is_high = self.predictions.split(inside)
            self._strata[key] = strata_of(is_high, self.items, inside[self.labels])
        return self._strata[key]

    def found(self, targets: Targets) -> Array:
        return targets.totals(np.bincount(self.labels, minlength=targets.n_classes))


def audit_answer(audit: Audit, targets: Targets, alpha: float) -> Answer:
    n_items = len(audit.predictions)
    estimate = np.array([_estimate(audit, targets.inside(t)) for t in range(len(targets))])
    if (ends := audit_ends(audit, targets, alpha)) is None:
        guess = np.rint(estimate).astype(np.int64)
        return Answer(guess, guess.copy(), guess.astype(float), True, n_items)
    if targets.members is None:
        return Answer(*ends, nearest_with_sum(estimate, *ends, n_items), False, n_items)
    return Answer(*ends, np.clip(estimate, *ends), False, n_items)


def audit_ends(audit: Audit, targets: Targets, alpha: float) -> LowerUpper | None:
    """Return the bounds, or None where those of all the classes cannot sum to the batch."""
    n_items = len(audit.predictions)
    sets = targets.tested_sets()
    law = Hypergeometric(n_items)

    @cache  # Rare classes often have the same tallies.
    def bound(strata: tuple[Stratum, Stratum]) -> int:
        return least_total(strata, alpha / len(sets), law)

    least = np.array([bound(audit.strata(inside)) for inside in sets], dtype=np.int64)
    # A side that is not tested has just what the sample shows.
    found = audit.found(targets)
    shown = found, found + n_items - len(audit.items)
    return targets.from_least(sets, least, shown, n_items)


def _estimate(audit: Audit, inside: Array) -> float:
    """Scale each stratum's sample up. For one without a sample, count the predictions."""
    total = 0.0
    for side, stratum in enumerate(audit.strata(inside)):
        total += stratum.estimate
        if not stratum.n_audited:
            is_high = audit.predictions.split(inside)
            total += np.count_nonzero(inside[audit.predictions.labels[is_high == side]])
    return total


def check_audit_size(targets: Targets) -> None:
    if len(targets) > _MOST_TARGETS:
        raise SetTooLargeError(
            f"An audit bounds at most {_MOST_TARGETS} classes or totals; got "
            f"{len(targets):,}. Name the classes or totals that you need in of."
        )
