"""Laws with independent items under which the members of a set are likely."""

import numpy as np
from scipy.optimize import minimize

from .._utils.arrays import Array, at_labels
from .._vector_tests.base import VectorTest
from .walk import best_first

# Keeps every label's chance well above the resolution of the table that draws it.
_MAX_COST = 18.0


class ProductLaw:
    """Gives item `i` its viable label `k` with odds `exp(-costs[i, k])`.

    It works on *places*: positions in each item's viable labels, from best to worst.
    """

    def __init__(self, test: VectorTest, viable: Array, costs: Array) -> None:
        self._items = test.items
        self.labels = best_first(test, viable)[:, : viable.sum(axis=1).max()].copy()
        self.is_viable = self.by_place(viable)
        costs = np.where(self.is_viable, self.by_place(costs), np.inf)
        self.least_costs = costs.min(axis=1)
        self.costs = np.minimum(costs, self.least_costs[:, None] + _MAX_COST)
        odds = np.exp(self.least_costs[:, None] - self.costs) * self.is_viable
        self.log_normaliser = float((np.log(odds.sum(axis=1)) - self.least_costs).sum())
        up_to = odds.cumsum(axis=1)
        up_to /= up_to[:, -1:]
        self._before = np.hstack([np.zeros((len(odds), 1)), up_to[:, :-1]])
        self._table = (up_to + self._items[:, None]).ravel()
        self._last = self.is_viable.sum(axis=1) - 1

    def by_place(self, by_label: Array) -> Array:
        return np.take_along_axis(by_label, self.labels, axis=1)

    def vectors(self, places: Array) -> Array:
        return at_labels(self.labels, places)

    def draw(self, uniforms: Array) -> Array:
        """Turn `(N, m)` uniforms into places."""
        return self.draw_from(self._items, 0, uniforms)

    def draw_from(self, items: Array, firsts: Array | int, uniforms: Array) -> Array:
        """Draw a place for each item, given that it is `firsts` or later."""
        before = self._before[items, firsts]
        found = self._table.searchsorted(items + before + uniforms * (1 - before), "right")
        return np.clip(found - items * self.labels.shape[1], firsts, self._last[items])

    def log_chances(self, places: Array) -> Array:
        return -at_labels(self.costs, places).sum(axis=1) - self.log_normaliser


def rung_levels(test: VectorTest, slope: float) -> Array:
    """Return the least l with `p <= slope * l` for each label, or m + 1."""
    levels = np.ceil(test.item_pvalues / slope * (1 - 1e-12))
    return np.minimum(levels, test.n_items + 1).astype(int)


def rung_costs(levels: Array, viable: Array) -> Array:
    """Return the costs of the widest law that, on average, obeys every rung.

    A rung allows fewer than l labels of level at most l. Maximising the entropy under
    these constraints puts a price on each rung, and a label pays for all that it is under.
    """
    n_items = len(levels)
    items = np.nonzero(viable)[0]
    rungs, groups = np.unique(levels[viable], return_inverse=True)
    room = np.maximum(rungs - 1, 0.01)

    def costs_of(prices: Array) -> Array:
        return prices[::-1].cumsum()[::-1]

    def dual(prices: Array) -> tuple[float, Array]:
        odds = np.exp(-np.minimum(costs_of(prices), 600))[groups]
        totals = np.bincount(items, odds, n_items)
        expected = np.bincount(groups, odds / totals[items], len(rungs)).cumsum()
        return np.log(totals).sum() + prices @ room, room - expected

    limits = [(0, _MAX_COST if rung <= n_items else 0) for rung in rungs]
    prices = minimize(
        dual, np.zeros(len(rungs)), jac=True, bounds=limits, options={"maxfun": 300}
    ).x
    costs = np.zeros(levels.shape)
    costs[viable] = costs_of(prices)[groups]
    return costs
