"""The allocations that a member can have, for a sum of costs over few pools.

A long batch over few pools has few allocations, and a bound under each of them prunes far
better than the bounds of `cost_bounds.py`, which do not fix the number of items in a pool.
"""

import numpy as np

from .._utils import work
from .._utils.arrays import Array, chunks
from .._utils.work import Budget, OverBudget
from .nulls.cost_null import CostNull

MAX_ALLOCATIONS = 20_000
_STEPS = 5e8


def live_allocations(null: CostNull, sorted_costs: Array, needed: int) -> Array | None:
    """Return allocations that include every member's, or None if there are too many.

    `sorted_costs` has shape (P, m), with the items' costs in each pool in rising order. A
    member needs `needed` extreme draws. The result has shape (allocations, P).
    """
    n_pools, n_items = sorted_costs.shape
    n_draws = null.draws.n_draws
    budget = Budget(_STEPS, setup=0)
    try:
        budget.spend(sorted_costs.size * n_draws * (work.DRAW_POSITION + n_items / 2))
        gains = [_gains(null, *pair) for pair in enumerate(sorted_costs)]
        best_of_rest = _best_of_rest(gains)
        found, n_found = [np.empty((0, n_pools), dtype=np.int64)], 0
        stack = [(np.empty((1, 0), dtype=np.int64), np.zeros((1, n_draws)))]
        while stack and n_found <= MAX_ALLOCATIONS:
            heads, totals = stack.pop()
            pool, left = heads.shape[1], n_items - heads.sum(axis=1)
            if pool == n_pools - 1:
                found.append(np.column_stack([heads, left]))
                n_found += len(heads)
                continue
            parents, counts = np.nonzero(np.arange(n_items + 1) <= left[:, None])
            budget.spend(len(parents) * n_draws * work.EXTEND_ALLOCATION)
            totals = totals[parents] + gains[pool][counts]
            reach = totals + best_of_rest[pool + 1][left[parents] - counts]
            is_live = np.count_nonzero(reach >= 0, axis=1) >= needed
            heads = np.column_stack([heads[parents], counts])[is_live]
            totals = totals[is_live]
            for rows in chunks(len(heads), n_items * n_draws // 16):
                stack.append((heads[rows], totals[rows]))
    except OverBudget:
        return None
    return np.concatenate(found) if n_found <= MAX_ALLOCATIONS else None


def _gains(null: CostNull, pool: int, costs: Array) -> Array:
    """Bound `drawn costs - batch costs` for each count of one pool: (m + 1, draws)."""
    draws = null.draws
    positions = np.hstack(
        [draws.positions(start, pool, len(costs)) for start in draws.block_starts]
    )
    drawn = np.append(null.pool_costs[pool], costs)[positions]
    gains = np.zeros((len(costs) + 1, draws.n_draws))
    # The margin outweighs both the tolerance for ties and the rounding of these sums.
    np.cumsum(drawn * (1 + 1e-9) - costs[:, None] * (1 - 1e-9), axis=0, out=gains[1:])
    return gains


def _best_of_rest(gains: list[Array]) -> list[Array]:
    """For each pool, bound the gain of the pools from it onwards, in shape (m + 1, draws).

    Row c is for c items in total. `gains` has the result of `_gains` for each pool.
    """
    best = [gains[-1]]
    for own in gains[-2::-1]:
        rest = best[-1]
        merged = rest.copy()
        for count in range(1, len(own)):
            np.maximum(merged[count:], own[count] + rest[:-count], out=merged[count:])
        best.append(merged)
    return best[::-1]
