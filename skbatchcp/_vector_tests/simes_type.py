"""Simes-type tests, decided exactly.

A *Simes-type* test rejects a vector if its l-th smallest p-value is at most the *critical
value* `l * alpha / m0` for some l. Here m0 is m for Simes' test, equations (8) and (9) of
the paper, or an estimate of the number of correct labels, equations (12) and (13).

These classes make the decisions for the built-in Simes-type combiners whenever no
permutations are used. The search does not call the `combine` methods of those combiners.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._utils import work
from .._utils.arrays import Array, at_labels, distinct_rows, in_chunks, index_dtype
from .._utils.constants import TIE_TOLERANCE
from .._utils.exact import on_side_of_alpha, raised_for_ties, to_13_digits
from .._utils.work import Budget
from .base import Pruning
from .of_pvalues import CombinerTest, Tally


@dataclass
class Estimates:
    """The estimate of m0 for each of N vectors.

    Attributes
    ----------
    numerators, denominators : ndarray of shape (N,), or float
        The estimates, as ratios.
    exceeds : callable
        From the index of a vector and a fraction to whether m0 exceeds that fraction,
        exactly.
    """

    numerators: Array
    denominators: Array | float
    exceeds: Callable[[int, Fraction], bool]

    @property
    def values(self) -> Array:
        with np.errstate(divide="ignore"):
            return self.numerators / self.denominators


class SimesTypeTest(CombinerTest):
    """A test of the Simes type.

    Floating point decides the clear cases, and exact fractions decide the close ones.
    """

    is_simes_type = True

    @property
    def pruning(self) -> Pruning:
        return Pruning.TIGHT

    @abstractmethod
    def estimates(self, ordered: Array, places: Array, vectors: Array | None) -> Estimates:
        """Estimate m0 for each vector.

        Parameters
        ----------
        ordered : ndarray of shape (N, n_columns)
            The p-values of each vector, in ascending order.
        places : ndarray of shape (n_columns,)
            The number of items up to each column. It is 1 to m unless equal values are
            merged.
        vectors : ndarray of shape (N, m) or None
            The labels. None asks for an upper bound over all labels.
        """

    def _divisors(self, places: Array) -> Array:
        return places

    def tally_can_pass(self, tally: Tally, budget: Budget) -> bool:
        ordered, places = tally.values[None], tally.at_or_below
        estimates = self.estimates(ordered, places, None)
        return bool(self._verdicts(ordered, self._divisors(places), estimates)[0])

    def typical_slope(self, vectors: Array, budget: Budget) -> float:
        ordered = np.sort(at_labels(self.item_pvalues, vectors), axis=1)
        m0 = self.estimates(ordered, self.items + 1, vectors).values
        return self.alpha / np.minimum(m0, 1e12).mean()

    def _pvalues(self, vectors: Array, budget: Budget) -> Array:
        return self._combined(vectors, vectors, budget)

    def _bounds(self, vectors: Array, fixed: Array, budget: Budget) -> Array:
        bounds = self._combined(vectors, None, budget)
        return np.where(bounds > self.alpha, np.minimum(raised_for_ties(bounds), 1), bounds)

    def _combined(self, vectors: Array, labels: Array | None, budget: Budget) -> Array:
        """Return the (N,) values of equation (13), or upper bounds if `labels` is None."""
        ordered = np.sort(self.vector_pvalues(vectors, budget), axis=1)
        estimates = self.estimates(ordered, self.items + 1, labels)
        divisors = self._divisors(self.items + 1)
        columns = (ordered / divisors).argmin(axis=1)
        ranks, sizes = self.as_ratios(ordered[np.arange(len(ordered)), columns])
        # One division of whole numbers gives equal fractions the same float.
        with np.errstate(divide="ignore"):
            values = (estimates.numerators * ranks) / (
                estimates.denominators * sizes * divisors[columns]
            )
        passes = values > self.alpha
        if (np.abs(values - self.alpha) <= TIE_TOLERANCE * self.alpha).any():
            budget.spend(len(vectors) * self.bound_steps)
            passes = self._verdicts(ordered, divisors, estimates)
        if labels is not None and self.pruning is not Pruning.TIGHT:
            # This m0 is not a ratio of whole numbers, so equal values need rounding.
            values = to_13_digits(np.minimum(values, 1))
        return on_side_of_alpha(values, passes, self.alpha)

    def _verdicts(self, ordered: Array, divisors: Array, estimates: Estimates) -> Array:
        """Decide exactly which rows of sorted (N, n_columns) p-values pass.

        The result has shape (N,).
        """
        m0 = estimates.values
        terms = ordered / divisors * m0[:, None]
        passes = terms.min(axis=1) > self.alpha * (1 - TIE_TOLERANCE)
        is_close = terms <= self.alpha * (1 + TIE_TOLERANCE)
        rows, columns = np.nonzero(is_close & passes[:, None])
        if len(rows):
            cases = np.column_stack([ordered[rows, columns], columns, m0[rows]])
            first, groups = distinct_rows(cases)
            holds = [
                estimates.exceeds(
                    row,
                    self.alpha_fraction
                    * int(divisors[column])
                    / self.as_fraction(ordered[row, column]),
                )
                for row, column in zip(rows[first], columns[first], strict=True)
            ]
            passes[rows[~np.array(holds)[groups]]] = False
        return passes

    def as_fraction(self, pvalue: float) -> Fraction:
        """Recover the exact fraction of one of the batch's p-values."""
        largest = int(self.calibration.denominators.max())
        return Fraction(pvalue).limit_denominator(largest)

    def as_ratios(self, pvalues: Array) -> tuple[Array, Array]:
        """Return the numerators and denominators of an array of the batch's p-values."""
        values, denominators = self._fraction_table
        sizes = denominators[values.searchsorted(pvalues)]
        return np.rint(pvalues * sizes), sizes

    @cached_property
    def _fraction_table(self) -> tuple[Array, Array]:
        """The batch's p-values in rising order, and their denominators, as (m * K,)."""
        values = self.item_pvalues.ravel()
        order = values.argsort()
        sizes = self.calibration.denominators.astype(float)
        return values[order], sizes[order % self.n_classes]


def least_slope(ordered: Array) -> Array:
    """Return the minimum over l of `p_(l) / l`, for sorted p-values of shape (..., m)."""
    return (ordered / np.arange(1, np.shape(ordered)[-1] + 1)).min(axis=-1)


class SimesTest(SimesTypeTest):
    """Simes' test, equation (8) of the paper, in integers. Theorem 2.2 gives its guarantee.

    A label's *level* is the least l with `p <= alpha * l / m`, or m + 1 if there is none. A
    vector passes if and only if, for every l, fewer than l of its labels have a level of at
    most l. Comparing small integers needs no tolerance, and lets `count_by_merging` count a
    set without listing it.
    """

    def passes(self, vectors: Array, budget: Budget) -> Array:
        """Decide equation (8) in integers: the l-th lowest level must exceed l."""
        budget.spend(len(vectors) * work.simes_verdict(self.n_items))

        def of_rows(rows: slice) -> Array:
            levels = at_labels(self._levels, vectors[rows])
            levels.sort(axis=1)
            return np.asarray((levels > self._places).all(axis=1))

        return in_chunks(of_rows, len(vectors), self.n_items)

    def viable(self, budget: Budget) -> Array:
        """Return the exact (m, K) mask of the members' labels, without testing any.

        A label is viable if moving its item down from its best level to that label's level
        overfills no level in between.
        """
        budget.spend(work.SIMES_LEVEL * self._levels.size)
        levels = self.masked(self._levels, 0)
        best = levels.max(axis=1)
        n_low = np.bincount(best, minlength=self.n_items + 1).cumsum()
        room = self.items - n_low[1 : self.n_items + 1]
        if room.min() < 0:
            return np.zeros(self._levels.shape, dtype=bool)
        # `room[l - 1]` is how many more labels may have a level of at most l. A label is
        # not viable if it moves its item down past a level that has no room left.
        n_full_below = np.zeros(self.n_items + 2, dtype=np.int32)
        (room == 0).cumsum(out=n_full_below[2:])
        viable = n_full_below.take(levels) == n_full_below.take(best)[:, None]
        return viable if self.mask is None else viable & self.mask

    def verdict_keys(self) -> Array:
        return self._levels

    @cached_property
    def _places(self) -> Array:
        return (self.items + 1).astype(self._levels.dtype)

    @cached_property
    def _levels(self) -> Array:
        return self.levels_of(self._ranks)

    def levels_of(self, ranks: Array) -> Array:
        """Return the levels of (n, K) numerators of p-values, in the same shape."""
        numerator, denominator = self.alpha_fraction.as_integer_ratio()
        sizes = self.calibration.denominators
        if self.n_items * denominator * (len(self.calibration.labels) + 1) >= 2**62:
            ranks, sizes = ranks.astype(object), sizes.astype(object)
        levels = -(ranks * (-self.n_items * denominator) // (sizes * numerator))
        return self._capped(levels).astype(index_dtype(self.n_items + 1), order="C")

    def _capped(self, levels: Array) -> Array:
        return np.minimum(levels, self.n_items + 1)

    def estimates(self, ordered: Array, places: Array, vectors: Array | None) -> Estimates:
        """Simes' test takes the number of true labels to be m."""
        m0 = np.full(len(ordered), float(self.n_items))
        return Estimates(m0, 1.0, lambda row, bound: self.n_items > bound)


class BonferroniTest(SimesTest):
    """Bonferroni's test, equation (6) of the paper.

    Only the first critical value applies.
    """

    is_simes_type = False

    def _capped(self, levels: Array) -> Array:
        return np.where(levels > 1, self.n_items + 1, 1)

    def _divisors(self, places: Array) -> Array:
        return np.ones_like(places)
