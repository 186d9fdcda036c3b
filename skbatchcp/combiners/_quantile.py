"""Simes with a quantile estimate of m0."""

from __future__ import annotations

import math

import numpy as np

from .._utils.arguments import check_share
from .._utils.arrays import Array
from .._utils.exact import as_typed
from .._utils.storage import stored
from .._vector_tests.statistic import Statistic, least_slope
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
        return self._combined(np.asarray(pvalues), np.arange(1, np.shape(pvalues)[-1] + 1))

    def _validate(self) -> None:
        super()._validate()
        if self.q is True or self.q != 1:
            check_share("q, unless it is 1,", self.q, 0.5)

    def _combined(self, ordered: Array, places: Array) -> Array:
        """A quantile of 1 makes the estimate infinite, and then the vector passes."""
        n_items = int(places[-1])
        place = math.ceil(as_typed(self.q) * n_items)
        with np.errstate(divide="ignore"):
            m0 = (n_items - place + 1) / (1 - ordered[..., places.searchsorted(place)])
        return m0 * least_slope(ordered, places)

    def _statistic(self) -> Statistic:
        return Statistic(
            QuantileSimes,
            {"q": self.q},
            proven_under=("full",),
            of_sorted=lambda p: self._combined(p.values, p.places),
            exceeds=lambda p, alpha: bool(self._combined(p.fractions(), p.places) > alpha),
            is_simes_type=True,
            is_built_in=True,
        )
