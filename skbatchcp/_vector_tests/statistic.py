"""What the tests know about a combiner or a batch score.

The tests read these properties, and never check the class of a combiner.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from .._utils.arrays import Array


@dataclass
class SortedPvalues:
    """The p-values of some label vectors, with all that a built-in statistic may need.

    Attributes
    ----------
    values : ndarray of shape (..., n)
        The p-values of each vector, in ascending order.
    places : ndarray of shape (n,)
        The number of items up to each column. It is 1 to m, unless equal values are merged.
    denominators : ndarray of shape (K,)
        The denominator of each class's p-values.
    is_iid : bool
        Whether the calibration is "full", which is the paper's iid model.
    labels : ndarray of shape (..., m), "upper" or "lower"
        The vectors. The two words ask for a bound over all labels instead.
    unsorted : ndarray of shape (..., m) or None
        The p-values in the order of `labels`.
    """

    values: Array
    places: Array
    denominators: Array
    is_iid: bool
    labels: Array | Literal["upper", "lower"]
    unsorted: Any = None

    @classmethod
    def of(
        cls, pvalues: Array, labels: Any, denominators: Array, is_iid: bool
    ) -> "SortedPvalues":
        places = np.arange(1, pvalues.shape[-1] + 1)
        return cls(np.sort(pvalues, axis=-1), places, denominators, is_iid, labels, pvalues)

    def expanded(self) -> Array:
        """Return the values with a column for each item."""
        if self.places[-1] == len(self.places):
            return self.values
        return self.values.repeat(np.diff(self.places, prepend=0), axis=-1)

    def row(self, index: int) -> "SortedPvalues":
        one = replace(self, values=self.values[index])
        if not isinstance(self.labels, str):
            one.labels, one.unsorted = self.labels[index], self.unsorted[index]
        return one

    def fractions(self) -> Array:
        """Recover the exact values of one vector, as an array of objects."""
        largest = int(self.denominators.max())
        distinct, places = np.unique(self.values, return_inverse=True)
        return np.array([Fraction(p).limit_denominator(largest) for p in distinct])[places]


@dataclass
class Statistic:
    """A combiner or a batch score. The defaults assume nothing, as for a user's own."""

    #: The class whose formula this is, or None for a user's own.
    kind: type | None = None
    #: The settings that reports show.
    parameters: dict[str, Any] = field(default_factory=dict)
    name: str = ""
    #: `combine` or `score`, with what it returns checked.
    function: Any = None
    is_batch_score: bool = False
    is_monotone: bool = False
    threshold: str = "permutation"
    #: The calibrations under which a theorem covers comparing the value with alpha.
    proven_under: tuple[str, ...] = ()
    #: What the tests compare, if that is not `combine` of the expanded values.
    of_sorted: Callable[[SortedPvalues], Array] | None = None
    #: For one vector, whether the value exceeds a fraction, in exact arithmetic.
    exceeds: Callable[[SortedPvalues, Fraction], bool] | None = None
    #: Given the denominators, whether the value depends on labels as well as on p-values.
    reads_labels: Callable[[Array], bool] = lambda denominators: False
    #: The value on the scale of `comparable_from_log`, where `combine` would underflow.
    comparable: Callable[[SortedPvalues], Array] | None = None
    #: Whether it compares the l-th smallest p-value with a multiple of l.
    is_simes_type: bool = False
    #: Whether it is Simes' or Bonferroni's own formula, which `SimesTest` can decide.
    has_levels: bool = False
    #: Whether `of_sorted` is the sum of the logarithms of the p-values.
    is_log_sum: bool = False
    #: For a batch score that adds up item costs: from probabilities to those costs.
    item_costs: Callable[[Array], Array] | None = None
    #: Whether no code of a user's takes part. Then what it declares can be trusted, and
    #: threads can share its work.
    is_built_in: bool = False
    #: Its work for each label, in the units of `Budget`.
    work: int = 10

    def value(self, pvalues: SortedPvalues) -> Array:
        if self.of_sorted is None:
            return self.function(pvalues.expanded())
        return self.of_sorted(pvalues)


def least_slope(ordered: Array, places: Array | None = None) -> Array:
    """Return the minimum over l of `p_(l) / l`, for sorted p-values of shape (..., m)."""
    places = np.arange(1, np.shape(ordered)[-1] + 1) if places is None else places
    return (ordered / places).min(axis=-1)
