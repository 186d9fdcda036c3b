"""The two kinds of batch statistic that users can subclass."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from sklearn.base import BaseEstimator

from .._core.arrays import Array
from .._core.calibration import Calibration
from .._core.checks import check_choice, check_returned


@dataclass
class Labelling:
    """Where sorted p-values came from, for statistics that depend on the labels.

    `labels` lines up with the unsorted `pvalues`. Where the labels are not known,
    "upper" and "lower" ask for a bound over all of them.
    """

    denominators: Array
    by_class: bool
    pvalues: Array
    labels: Array | Literal["upper", "lower"]


class Combiner(BaseEstimator, ABC):
    """Base class for functions that combine the p-values of a batch.

    Subclass it and write :meth:`combine`. The threshold is calibrated by permutations,
    so the guarantee holds whatever the function is.

    Parameters
    ----------
    threshold : {"auto", "alpha", "permutation"}, default="auto"
        What the combined value is compared with. "auto" is alpha where a theorem covers
        that, and a permutation threshold elsewhere. "alpha" warns where none does.

    Attributes
    ----------
    monotone : bool
        Set this class attribute to True if the value never falls when a p-value rises.
        That unlocks pruning and the shortcut. A false claim voids the guarantee.

    Examples
    --------
    >>> from skbatchcp.combiners import Combiner
    >>> class Mean(Combiner):
    ...     monotone = True
    ...     def combine(self, pvalues):
    ...         return pvalues.mean(axis=-1)
    """

    monotone: bool = False
    threshold: str = "auto"

    def __init__(self, *, threshold: str = "auto") -> None:
        self.threshold = threshold

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if _is_ours(cls) or _is_ours(cls.combine):
            return
        # What is proved of a built-in says nothing of a function that replaces it.
        for name in ("_statistic", "_comparable", "_has_theorem", "_is_monotone"):
            setattr(cls, name, getattr(Combiner, name))
        if _is_ours(next(base for base in cls.__mro__ if "monotone" in vars(base))):
            cls.monotone = False

    @abstractmethod
    def combine(self, pvalues: Array) -> Array:
        """Combine the p-values of each label vector into one number.

        Parameters
        ----------
        pvalues : ndarray of shape (..., m)
            Sorted in ascending order along the last axis. Treat each vector alone.

        Returns
        -------
        ndarray of shape (...)
            Small means implausible.
        """

    def _validate(self) -> None:
        check_choice("threshold", self.threshold, ("auto", "alpha", "permutation"))

    def _is_monotone(self) -> bool:
        return bool(self.monotone)

    def _has_theorem(self, by_class: bool) -> bool:
        """Whether comparing with alpha is proved to be valid."""
        return False

    def _uses_permutations(self, calibration: Calibration) -> bool:
        if self.threshold == "auto":
            return not self._has_theorem(calibration.by_class)
        return self.threshold == "permutation"

    def _statistic(self, ordered: Array, labelling: Labelling) -> Array:
        """Return what permutations compare: an increasing function of `combine`."""
        return self._checked_combine(ordered)

    def _checked_combine(self, ordered: Array) -> Array:
        source = f"{type(self).__name__}.combine"
        rows = ordered.reshape(-1, ordered.shape[-1]).copy()
        values = check_returned(source, self.combine(rows), rows.shape[:1])
        return values.reshape(ordered.shape[:-1])

    def _comparable(self, ordered: Array, labelling: Labelling) -> Array:
        """Return `combine` on a scale that all combiners share, free of underflow."""
        values = self._statistic(ordered, labelling)
        logs = np.log(np.where(values > 0, values, 1))
        return np.where(values > 0, comparable_from_log(logs), values)


class BatchScore(BaseEstimator, ABC):
    """Base class for statistics of a batch's probabilities and labels.

    Subclass it and write :meth:`score`. Every vector is tested by permuting calibration
    rows and batch items. Nothing can be pruned, so whole sets need a small ``K ** m``.

    Examples
    --------
    >>> import numpy as np
    >>> from skbatchcp.combiners import BatchScore
    >>> class Errors(BatchScore):
    ...     def score(self, proba, labels):
    ...         return (proba.argmax(axis=-1) != labels).sum(axis=-1)
    """

    @abstractmethod
    def score(self, proba: Array, labels: Array) -> Array:
        """Score each labelled batch.

        Parameters
        ----------
        proba : ndarray of shape (..., m, K)
            Class probabilities of the items. Treat each batch alone.
        labels : ndarray of shape (..., m)
            A column index for each item.

        Returns
        -------
        ndarray of shape (...)
            Large means implausible.
        """


def comparable_from_log(logs: Array) -> Array:
    """Map logarithms, in order, onto the positive numbers."""
    return np.where(logs < 0, 1 / (1 + np.abs(logs)), 1 + logs)


def is_built_in(combiner: Combiner | BatchScore, *kinds: type) -> bool:
    """Whether `combiner` is one of `kinds` and still computes what we wrote."""
    method = combiner.combine if isinstance(combiner, Combiner) else combiner.score
    return isinstance(combiner, kinds) and _is_ours(method)


def _is_ours(definition: Any) -> bool:
    return str(getattr(definition, "__module__", "")).startswith("skbatchcp.")
