"""The ranking of the members of one set.

The order is by p-value, then by the product of item p-values, and then by conformity.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Array, distinct_rows, index_dtype
from .._utils.exact import to_digits
from .._utils.work import Budget, OverBudget, unlimited
from .._vector_tests.base import VectorTest
from .best_first import best_first, by_cost, whole_costs
from .walk import whole_walk

# P-values that agree to this many digits tie in the ranking.
_N_DIGITS = 12
_STEP = 10.0 ** (1 - _N_DIGITS)
# To find more members than this, listing the set is quicker than a best-first search.
_MANY_MEMBERS = 2000


@dataclass
class Ranked:
    """Members of a set, best first.

    Attributes
    ----------
    vectors : ndarray of shape (N, m)
        The members.
    pvalues : ndarray of shape (N,)
        Their p-values.
    is_certain : bool
        If False, the work limit was reached, and better members may have been missed.
    """

    vectors: Array
    pvalues: Array
    is_certain: bool = True


def all_members(test: VectorTest, budget: Budget, max_size: float) -> Array:
    """List the set in shape (N, m), or raise `OverBudget` if it exceeds `max_size`."""
    walk, found = whole_walk(test, budget), [np.zeros((0, test.n_items), np.int16)]
    for members, _ in walk.members(budget):
        if walk.sizes[0] > max_size:
            raise OverBudget
        found.append(members)
    return np.concatenate(found)


def in_rank_order(test: VectorTest, vectors: Array, n: int | None = None) -> Ranked:
    """Rank (N, m) members, and keep the first `n`."""
    # The search has already tested each member, so this costs no more than the search did.
    pvalues = test.pvalues(vectors, unlimited()).astype(float)
    order = by_cost(vectors, _product_costs(test), _places(test))
    order = order[(-to_digits(pvalues[order], _N_DIGITS)).argsort(kind="stable")][:n]
    return Ranked(vectors[order], pvalues[order])


def top_members(test: VectorTest, n: int, budget: Budget) -> Ranked:
    """Find the `n` best members, or the best seen by the time the budget is spent.

    The n-th highest p-value among any members is a level that the best n must reach. So
    the level is raised until few members exceed it. The ties at that level come last.
    """
    if not test.has_bounds or n > _MANY_MEMBERS:
        with suppress(OverBudget):
            return in_rank_order(
                test, all_members(test, budget.share(0.7), 1e8 / test.n_items), n
            )
    costs, n_wanted = whole_costs(-test.conformity[0]), 2 * n + 10
    best = Ranked(np.zeros((0, test.n_items), np.int16), np.zeros(0))

    def add(vectors: Array) -> Ranked:
        vectors = np.concatenate([best.vectors, vectors])
        return in_rank_order(test, vectors[distinct_rows(vectors)[0]], n)

    try:
        stricter, level = test, test.alpha
        while level < 1:
            found = best_first(stricter, costs, n_wanted, budget, in_order=False)
            best = add(found)
            if len(found) < n_wanted:
                break
            level = max(level * (1 + _STEP), float(best.pvalues[-1]))
            stricter = test.at_level(level * (1 + _STEP))
    except OverBudget:
        return Ranked(best.vectors, best.pvalues, is_certain=False)
    if stricter is not test and best.pvalues[-1] <= stricter.alpha:
        # At the limit, the ties that have been found will do.
        with suppress(OverBudget):
            tied = test.at_level(max(level * (1 - _STEP), test.alpha))
            products = _product_costs(test)
            best = add(
                best_first(tied, products, n, budget.share(0.3), places=_places(test))
            )
    return best


def _places(test: VectorTest) -> Array:
    """Number each item's labels from best to worst. Probabilities break ties."""
    order = np.lexsort((-test.proba[0], -test.conformity[0]), axis=1)
    return order.argsort(axis=1).astype(index_dtype(test.n_classes))


def _product_costs(test: VectorTest) -> Array:
    return whole_costs(-np.log(test.item_pvalues[0]), n_bits=4)
