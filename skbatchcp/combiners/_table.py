"""The names of the built-in combiners, and `MinCombiner`, which accepts those names."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from .._utils.arguments import check_choice
from .._utils.arrays import Array
from .._utils.storage import stored
from .._vector_tests.statistic import SortedPvalues, Statistic
from ._base import BatchScore, Combiner, comparable_from_log, statistic_of
from ._batch_scores import LikelihoodRatio, LogLoss
from ._fisher import Fisher
from ._quantile import QuantileSimes
from ._simes import Bonferroni, Simes
from ._storey import StoreySimes


@stored
class MinCombiner(Combiner):
    """The smallest value of several combiners. It is monotone if they all are.

    Parameters
    ----------
    combiners : list of str or Combiner, default=None
        None means Fisher and median Simes. The parts' own thresholds are not used.
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" uses permutations.

    See Also
    --------
    Combiner : The base class of what it joins.

    Examples
    --------
    >>> from skbatchcp.combiners import MinCombiner
    >>> print(MinCombiner(["simes", "fisher"]).combine([0.1, 0.1]).round(3))
    0.056
    """

    def __init__(
        self, combiners: Sequence[str | Combiner] | None = None, *, threshold: str = "auto"
    ) -> None:
        self.combiners = combiners
        self.threshold = threshold

    @property
    def monotone(self) -> bool:
        """Whether every part is monotone."""
        is_as_written = type(self).combine is MinCombiner.combine
        return is_as_written and all(statistic_of(p).is_monotone for p in self._parts())

    def combine(self, pvalues: Array) -> Array:
        """Return the least of the parts' values for sorted p-values (..., m)."""
        pvalues = np.asarray(pvalues)
        return np.min([part._checked(pvalues) for part in self._parts()], axis=0)

    def _parts(self) -> list[Any]:
        parts = ("fisher", "median") if self.combiners is None else self.combiners
        return [as_object(part) for part in parts]

    def _validate(self) -> None:
        super()._validate()
        is_list = self.combiners is None or isinstance(self.combiners, list | tuple)
        parts = self._parts() if is_list else []
        if not parts or not all(isinstance(part, Combiner) for part in parts):
            raise ValueError(
                "MinCombiner takes a non-empty list of p-value combiners, such as "
                f"['fisher', 'simes'], and no batch scores; got {self.combiners!r}."
            )
        for part in parts:
            part._validate()

    def _statistic(self) -> Statistic:
        parts = [statistic_of(part) for part in self._parts()]
        least = partial(_least, parts)
        return Statistic(
            MinCombiner,
            of_sorted=least,
            comparable=least,
            is_built_in=all(part.is_built_in for part in parts),
            work=50 * len(parts),
        )


def _least(parts: list[Statistic], pvalues: SortedPvalues) -> Array:
    """Return the minimum of the parts' values, on a common scale that cannot underflow."""

    def comparable(part: Statistic) -> Array:
        if part.comparable is not None:
            return part.comparable(pvalues)
        values = part.value(pvalues)
        logs = np.log(np.where(values > 0, values, 1))
        return np.where(values > 0, comparable_from_log(logs), values)

    return np.min([comparable(part) for part in parts], axis=0)


COMBINERS: dict[str, type] = {
    "bonferroni": Bonferroni,
    "simes": Simes,
    "storey": StoreySimes,
    "median": QuantileSimes,
    "fisher": Fisher,
    "min": MinCombiner,
    "lrt": LikelihoodRatio,
    "logloss": LogLoss,
}


def as_object(combiner: Any) -> Combiner | BatchScore:
    if isinstance(combiner, Combiner | BatchScore):
        return combiner
    more = ", or an instance of a Combiner or BatchScore subclass"
    return COMBINERS[check_choice("combiner", combiner, tuple(COMBINERS), more)]()


def resolve(combiner: Any) -> Combiner | BatchScore:
    """Return a validated copy, so that later changes do not affect lazy results."""
    chosen = as_object(combiner)
    chosen._validate()
    return deepcopy(chosen) if chosen is combiner else chosen
