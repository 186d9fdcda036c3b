"""Choosing a combiner by name, and the combiner that is made of others."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.checks import check_choice
from ._base import BatchScore, Combiner, Labelling
from ._batch_scores import LikelihoodRatio, LogLoss
from ._fisher import Fisher
from ._simes import Bonferroni, QuantileSimes, Simes, StoreySimes


class MinCombiner(Combiner):
    """The smallest value of several combiners. It is monotone if they all are.

    Parameters
    ----------
    combiners : list of str or Combiner, default=None
        None means Fisher and median Simes. The parts' own thresholds are not used.
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        "auto" uses permutations.

    Examples
    --------
    >>> from skbatchcp.combiners import MinCombiner
    >>> print(MinCombiner(["simes", "fisher"]).combine([0.1, 0.1]).round(3))
    0.056
    """

    def __init__(
        self,
        combiners: Sequence[str | Combiner] | None = None,
        *,
        threshold: str = "auto",
    ) -> None:
        self.combiners = combiners
        self.threshold = threshold

    @property
    def monotone(self) -> bool:  # type: ignore[override]
        """Whether every part is monotone."""
        return all(part._is_monotone() for part in self._parts())

    def combine(self, pvalues: Array) -> Array:
        """Return the least of the parts' values for sorted p-values (..., m)."""
        pvalues = np.asarray(pvalues)
        return np.min([part._checked_combine(pvalues) for part in self._parts()], axis=0)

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

    def _statistic(self, ordered: Array, labelling: Labelling) -> Array:
        values = [part._comparable(ordered, labelling) for part in self._parts()]
        return np.min(values, axis=0)

    def _comparable(self, ordered: Array, labelling: Labelling) -> Array:
        return self._statistic(ordered, labelling)


BY_NAME: dict[str, Any] = {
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
    return BY_NAME[check_choice("combiner", combiner, tuple(BY_NAME), more)]()


def resolve(combiner: Any) -> Combiner | BatchScore:
    """Return a checked private copy, as lazy results must not see later edits."""
    chosen = as_object(combiner)
    if isinstance(chosen, Combiner):
        chosen._validate()
    return deepcopy(chosen) if chosen is combiner else chosen
