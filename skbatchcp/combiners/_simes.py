"""Bonferroni, Simes and the adaptive forms of Simes."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.checks import check_returned, check_share
from .._core.exact import as_typed
from .._core.storey import StoreyEstimate
from ._base import Combiner, Labelling


class Bonferroni(Combiner):
    """The smallest p-value times m. Its set is a product of per-item sets.

    Parameters
    ----------
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" compares with alpha.

    Examples
    --------
    >>> from skbatchcp.combiners import Bonferroni
    >>> print(Bonferroni().combine([0.25, 0.3]))
    0.5
    """

    monotone = True

    def combine(self, pvalues: Array) -> Array:
        """Return ``m * p_(1)`` for sorted p-values of shape (..., m)."""
        pvalues = np.asarray(pvalues)
        return pvalues.shape[-1] * pvalues[..., 0]

    def _has_theorem(self, by_class: bool) -> bool:
        return True


class Simes(Combiner):
    """Simes' combination. Its set always lies inside Bonferroni's.

    Parameters
    ----------
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" compares with alpha.

    Examples
    --------
    >>> from skbatchcp.combiners import Simes
    >>> print(Simes().combine([0.25, 0.3]))
    0.3
    """

    monotone = True

    def combine(self, pvalues: Array) -> Array:
        """Return the least ``m * p_(l) / l`` for sorted p-values of shape (..., m)."""
        return np.shape(pvalues)[-1] * _least_slope(pvalues)

    def _has_theorem(self, by_class: bool) -> bool:
        return True


class StoreySimes(Combiner):
    """Simes with Storey's estimate of how many labels of a vector are right.

    In a set, `lam` is rounded down to the grid of each class's p-values, as in the
    paper's appendix. A batch of one item gets Simes' test.

    Parameters
    ----------
    lam : float, default=0.5
        P-values at or above it count as right labels.
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" compares with alpha.

    Examples
    --------
    >>> from skbatchcp.combiners import StoreySimes
    >>> print(StoreySimes().combine([0.1, 0.2, 0.4, 0.4]))
    0.2
    """

    monotone = True

    def __init__(self, lam: float = 0.5, *, threshold: str = "auto") -> None:
        self.lam = lam
        self.threshold = threshold

    def combine(self, pvalues: Array) -> Array:
        """Return the combination, `lam` unrounded, for sorted p-values (..., m)."""
        pvalues, lam = np.asarray(pvalues), float(self.lam)
        if pvalues.shape[-1] == 1:
            return pvalues[..., 0]
        return (1 + (pvalues >= lam).sum(axis=-1)) / (1 - lam) * _least_slope(pvalues)

    def _validate(self) -> None:
        super()._validate()
        check_share("lam", self.lam, 0.5)

    def _has_theorem(self, by_class: bool) -> bool:
        return True

    def _statistic(self, ordered: Array, labelling: Labelling) -> Array:
        n_items, labels = ordered.shape[-1], labelling.labels
        if n_items == 1:
            return ordered[..., 0]
        estimate = StoreyEstimate(
            as_typed(self.lam), labelling.denominators, labelling.by_class, n_items
        )
        excess: Array | float
        if not isinstance(labels, str):
            cuts, excess = estimate.cuts[labels], estimate.kappa_excess(labels)
        elif labels == "upper":
            cuts, excess = estimate.cuts.min(), estimate.greatest_kappa_excess
        else:
            cuts, excess = estimate.cuts.max(), 1.0
        n_high = (labelling.pvalues >= cuts).sum(axis=-1)
        m0 = float(estimate.least_kappa) * excess * (1 + n_high)
        return m0 * _least_slope(ordered)


class QuantileSimes(Combiner):
    """Simes with a quantile estimate of how many labels of a vector are right.

    Parameters
    ----------
    q : float, default=0.5
        The estimate is ``(m - l + 1) / (1 - p_(l))`` with ``l = ceil(q * m)``.
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" compares with alpha under full calibration. Under class calibration no
        theorem covers that, and it uses permutations.

    Examples
    --------
    >>> from skbatchcp.combiners import QuantileSimes
    >>> print(QuantileSimes().combine([0.125, 0.5, 0.75]))
    0.5
    """

    monotone = True

    def __init__(self, q: float = 0.5, *, threshold: str = "auto") -> None:
        self.q = q
        self.threshold = threshold

    def combine(self, pvalues: Array) -> Array:
        """Return the combination for sorted p-values of shape (..., m)."""
        pvalues = np.asarray(pvalues)
        n_items = pvalues.shape[-1]
        place = self._place(n_items)
        with np.errstate(divide="ignore"):
            m0 = (n_items - place + 1) / (1 - pvalues[..., place - 1])
        return m0 * _least_slope(pvalues)

    def _place(self, n_items: int) -> int:
        return math.ceil(as_typed(self.q) * n_items)

    def _validate(self) -> None:
        super()._validate()
        if self.q is True or self.q != 1:
            check_share("q, unless it is 1,", self.q, 0.5)

    def _has_theorem(self, by_class: bool) -> bool:
        return not by_class


class AdaptiveSimes(Combiner):
    """Simes with your own estimate of how many labels of a vector are right.

    Parameters
    ----------
    m0 : callable or list of callables
        Each maps sorted p-values of shape (..., m) to estimates of shape (...). The
        smallest estimate is used.
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" uses permutations.
    monotone : bool, default=False
        Declare that no estimate falls when a p-value rises. That unlocks pruning and
        the shortcut.

    Examples
    --------
    >>> import numpy as np
    >>> from skbatchcp.combiners import AdaptiveSimes
    >>> combiner = AdaptiveSimes(lambda p: 1 + 2 * p.sum(axis=-1), monotone=True)
    >>> print(combiner.combine(np.array([0.25, 0.75])))
    0.75
    """

    def __init__(
        self,
        m0: Callable[[Array], Any] | Sequence[Callable[[Array], Any]],
        *,
        threshold: str = "auto",
        monotone: bool = False,
    ) -> None:
        self.m0 = m0
        self.threshold = threshold
        self.monotone = monotone

    def combine(self, pvalues: Array) -> Array:
        """Return the least ``m0 * p_(l) / l`` for sorted p-values of shape (..., m)."""
        pvalues = np.asarray(pvalues)
        estimates = [
            check_returned("The m0 callable", m0(pvalues.copy()), pvalues.shape[:-1])
            for m0 in self._estimators()
        ]
        smallest = np.min(estimates, axis=0)
        if np.any(smallest < 0):
            raise ValueError(
                "The m0 callable returned a negative number. It estimates a count of "
                "items, so return 0 or more."
            )
        return smallest * _least_slope(pvalues)

    def _estimators(self) -> list[Any]:
        return list(self.m0) if isinstance(self.m0, list | tuple) else [self.m0]

    def _validate(self) -> None:
        super()._validate()
        if not self._estimators() or not all(map(callable, self._estimators())):
            raise ValueError(
                f"m0 must be a callable or a non-empty list of them; got {self.m0!r}."
            )

    def _is_monotone(self) -> bool:
        return bool(self.monotone or type(self).monotone)


def _least_slope(ordered: Array) -> Array:
    return (ordered / np.arange(1, np.shape(ordered)[-1] + 1)).min(axis=-1)
