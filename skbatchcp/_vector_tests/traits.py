"""The properties of a combiner or batch score that the tests may rely on.

The tests read these properties, and never check the class of a combiner.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from .._utils.arrays import Array


@dataclass
class Labelling:
    """Where sorted p-values came from, for statistics that depend on the labels.

    `labels` lines up with the unsorted `pvalues`. Where the labels are not known,
    "upper" and "lower" ask for a bound over all of them.
    """

    denominators: Array
    #: Whether the calibration is "full", which is the paper's iid model.
    is_iid: bool
    pvalues: Array
    labels: Array | Literal["upper", "lower"]


Statistic: TypeAlias = Callable[[Array, Labelling], Array]


@dataclass
class Traits:
    """The known properties of a formula.

    The defaults assume nothing, as for a user's own.
    """

    #: The class whose formula this is, or None for a user's own.
    kind: type | None = None
    #: The settings that reports show and fast tests read.
    parameters: dict[str, Any] = field(default_factory=dict)
    #: Whether it is monotone, where the `monotone` attribute does not already say so.
    is_monotone: bool = False
    #: The calibrations under which a theorem covers comparing the value with alpha.
    proven_under: tuple[str, ...] = ()
    #: What permutations compare, if not `combine` itself: an increasing function of it.
    statistic: Statistic | None = None
    #: The value on the scale of `comparable_from_log`, where `combine` would underflow.
    comparable: Statistic | None = None
    #: Whether it compares the l-th smallest p-value with a multiple of l.
    is_simes_type: bool = False
    #: Whether the statistic is the sum of the logarithms of the p-values.
    is_log_sum: bool = False
    #: For a batch score that adds up item costs: from probabilities to those costs.
    item_costs: Callable[[Array], Array] | None = None
    #: Whether it is NumPy throughout, so that threads can share the work.
    releases_gil: bool = False
    #: Whether no code of a user's takes part, so that what it declares can be trusted.
    is_built_in: bool = False
    #: Its work, in units of one plain combination.
    n_parts: int = 1


@dataclass
class Combination:
    """A combiner or batch score, as the tests see it."""

    name: str
    traits: Traits
    #: `combine` or `score`, with what it returns checked.
    function: Callable[..., Array]
    is_batch_score: bool = False
    is_monotone: bool = False
    threshold: str = "permutation"

    def statistic(self, ordered: Array, labelling: Labelling) -> Array:
        """Return the statistic of sorted p-values, from shape (..., m) to shape (...)."""
        if self.traits.statistic is None:
            return self.function(ordered)
        return self.traits.statistic(ordered, labelling)
