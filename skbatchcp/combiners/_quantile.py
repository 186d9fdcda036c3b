"""Simes with a quantile estimate of m0."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from .._utils.arguments import check_share
from .._utils.arrays import Array
from .._utils.exact import as_typed
from .._utils.storage import stored
from .._vector_tests.simes_type import Estimates, SimesTypeTest, least_slope
from .._vector_tests.traits import Traits
from ._base import Combiner, MonotoneAsWritten


@stored
class QuantileSimes(Combiner):
    """Simes' combination with a quantile estimate of the number of correct labels.

    This is equation (13) of the paper, with the estimate in equation (18).

    Parameters
    ----------
    q : float, default=0.5
        The estimate is ``(m - l + 1) / (1 - p_(l))`` with ``l = ceil(q * m)``.
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" compares with alpha under full calibration. Under class calibration, with
        or without pools, no theorem covers that, and it uses permutations.

    See Also
    --------
    StoreySimes : Another estimate of the number of right labels.

    References
    ----------
    U. Gazin, R. Heller, E. Roquain and A. Solari, "Powerful batch conformal prediction
    for classification", AISTATS 2025, PMLR 258:3250-3258.

    Examples
    --------
    >>> from skbatchcp.combiners import QuantileSimes
    >>> print(QuantileSimes().combine([0.125, 0.5, 0.75]))
    0.5
    """

    monotone = MonotoneAsWritten()

    def __init__(self, q: float = 0.5, *, threshold: str = "auto") -> None:
        self.q = q
        self.threshold = threshold

    def combine(self, pvalues: Array) -> Array:
        """Return the combination for sorted p-values of shape (..., m)."""
        pvalues = np.asarray(pvalues)
        n_items = pvalues.shape[-1]
        place = _place(self.q, n_items)
        with np.errstate(divide="ignore"):
            m0 = (n_items - place + 1) / (1 - pvalues[..., place - 1])
        return m0 * least_slope(pvalues)

    def _validate(self) -> None:
        super()._validate()
        if self.q is True or self.q != 1:
            check_share("q, unless it is 1,", self.q, 0.5)

    def _traits(self) -> Traits:
        return Traits(
            QuantileSimes,
            {"q": self.q},
            proven_under=("full",),
            is_simes_type=True,
            releases_gil=True,
            is_built_in=True,
        )


class QuantileTest(SimesTypeTest):
    """The test of `QuantileSimes`.

    A quantile of 1 makes m0 infinite, and then the vector passes.
    """

    def estimates(self, ordered: Array, places: Array, vectors: Array | None) -> Estimates:
        """Estimate the number of true labels by equation (18) of the paper."""
        place = _place(self.combination.traits.parameters["q"], self.n_items)
        quantiles = ordered[:, places.searchsorted(place)]
        ranks, sizes = self.as_ratios(quantiles)
        n_above = self.n_items - place + 1

        def exceeds(row: int, bound: Fraction) -> bool:
            return n_above > bound * (1 - self.as_fraction(quantiles[row]))

        return Estimates(n_above * sizes, sizes - ranks, exceeds)


def _place(q: Any, n_items: int) -> int:
    """Return l, the position of the quantile among the sorted p-values, counted from 1."""
    return math.ceil(as_typed(q) * n_items)
