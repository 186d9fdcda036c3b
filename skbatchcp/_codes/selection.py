"""Conformal selection (Jin and Candes, 2023), and the drift test of confidences."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy.special import kolmogorov

from .._calibration.drift import LEAST_ITEMS
from .._reports.guarantees import Provenance, constraint_names, warn_about_drift
from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.exact import raised_for_ties
from .._utils.storage import Stored
from .._utils.words import counted
from .decoders import DecodedBag
from .readings import Readings, bag_notes

# With fewer calibration codes than this over alpha, many bags have nothing accepted.
_CODES_PER_ALPHA = 5
# More codes are worth naming if they would accept this much more of a bag.
_WORTHWHILE_GAIN = 0.05
_MULTIPLES_TRIED = (1.5, 2, 3, 5, 10, 20)


@dataclass
class Slack:
    """How close two confidences must be to tie."""

    absolute: float = 0
    relative: float = 0

    def moved(self, confidences: Array, direction: int) -> Array:
        """Move confidences of any shape up (+1) or down (-1) past their near ties."""
        moved = raised_for_ties(confidences, direction * self.relative)
        return moved + direction * self.absolute


class Selector(Stored):
    """Base class of a reader's calibrations.

    `confidences` and `is_wrong` have shape (n_codes,), and describe the calibration
    readings.
    """

    confidences: Array
    is_wrong: Array

    def select(
        self,
        ids: Array,
        bag: DecodedBag,
        classes: Array,
        constraints: Sequence[object],
        alpha: Fraction,
        slack: Slack,
        is_of_new_length: Array,
        fit: tuple[str, ...] = (),
    ) -> Readings:
        """Accept or defer each code of a bag, by the Benjamini-Hochberg procedure.

        A code's conformal p-value is for the null hypothesis that its reading is wrong.
        `ids` and the mask `is_of_new_length` have shape (codes,), and `classes` has the
        labels of the bag's columns.
        """
        n_codes, has_reading = len(self.confidences), bag.has_reading
        lenient = slack.moved(bag.confidences, -1)
        numerators = pvalue_numerators(self.confidences[self.is_wrong], lenient)
        # Codes that cannot be judged stay in the bag with p = 1: dropping them would raise
        # the share of errors.
        numerators[~has_reading | is_of_new_length] = n_codes + 1
        qvalues = qvalues_of(numerators, n_codes + 1)
        drift = confidence_pvalue(self.confidences, bag.confidences, slack)
        self.warn_if_few(alpha)
        warn_about_drift([drift], "codes", "the codes")
        notes = bag_notes(
            len(ids),
            int((~has_reading).sum()),
            int(is_of_new_length.sum()),
            codes_advised(alpha) - n_codes,
            more_codes(numerators, n_codes, alpha),
        )
        failures = [f"Codes on which a check fails have no reading. {bag.error}"] * bool(
            bag.error
        )
        return Readings(
            ids,
            qvalues <= float(alpha),
            qvalues,
            float(alpha),
            drift,
            classes.copy(),
            bag.columns,
            np.append(0, bag.lengths.cumsum()),
            Provenance(
                "codes",
                n_codes,
                constraints=constraint_names(constraints),
                fit=fit,
            ),
            int(self.is_wrong.sum()),
            (*notes, *failures),
        )

    def warn_if_few(self, alpha: Fraction) -> None:
        if (n_codes := len(self.confidences)) < (advised := codes_advised(alpha)):
            warn(
                f"With {counted(n_codes, 'calibration code')} at alpha={float(alpha):g}, "
                f"many bags will have nothing accepted. Calibrate on at least {advised:,} "
                "codes, or raise alpha. The guarantee holds."
            )


def pvalue_numerators(wrong_confidences: Array, confidences: Array) -> Array:
    """For each confidence, return 1 plus the number of misread codes that reach it."""
    return 1 + len(wrong_confidences) - np.sort(wrong_confidences).searchsorted(confidences)


def qvalues_of(numerators: Array, denominator: int) -> Array:
    """Return the Benjamini-Hochberg adjusted p-values, in shape (n,).

    The raw p-values are `numerators / denominator`. Each result is a single division of
    integers, so a value that equals alpha is never rounded above it.
    """
    order = np.argsort(numerators, kind="stable")
    ranks = np.arange(1, len(order) + 1)
    levels = (numerators[order] * len(order)) / (ranks * denominator)
    qvalues = np.empty(len(order))
    qvalues[order] = np.minimum.accumulate(levels[::-1])[::-1]
    return qvalues


def codes_advised(alpha: Fraction) -> int:
    return -(-_CODES_PER_ALPHA * alpha.denominator // alpha.numerator)


def more_codes(
    numerators: Array, n_codes: int, alpha: Fraction
) -> tuple[int, float] | None:
    """Estimate how many more calibration codes would help, and the fraction then accepted.

    This assumes that further codes are misread like the present ones, so that only the
    weight of the 1 in each p-value shrinks. It returns None if more codes would help
    little.
    """
    error_rates = (np.sort(numerators) - 1) / n_codes
    shares = np.arange(1, len(numerators) + 1) / len(numerators)

    def share_with(size: float) -> float:
        pvalues = (1 + size * error_rates) / (1 + size)
        return float(shares[pvalues <= float(alpha) * shares].max(initial=0))

    least = codes_advised(alpha)
    sizes = [max(least, math.ceil(n_codes * multiple)) for multiple in _MULTIPLES_TRIED]
    now = share_with(n_codes)
    gain = share_with(sizes[-1]) - now
    if gain < _WORTHWHILE_GAIN:
        return None
    size = next(size for size in sizes if share_with(size) >= now + 0.75 * gain)
    return size - n_codes, share_with(size)


def confidence_pvalue(of_calibration: Array, of_bag: Array, slack: Slack) -> float:
    """Compare two arrays of confidences by the Kolmogorov-Smirnov test.

    Near ties count as ties.
    """
    sizes = len(of_calibration), len(of_bag)
    if min(sizes) < LEAST_ITEMS:
        return math.nan
    first, second = np.sort(of_calibration), np.sort(of_bag)
    distance = max(_lead(first, second, slack), _lead(second, first, slack))
    root = math.sqrt(math.prod(sizes) / sum(sizes))
    return float(kolmogorov(root * distance))


def _lead(values: Array, others: Array, slack: Slack) -> float:
    """Return how far the distribution function of `values` ever lies above the others'."""
    own = np.arange(1, len(values) + 1) / len(values)
    n_others = others.searchsorted(slack.moved(values, +1), "right")
    return float((own - n_others / len(others)).max())
