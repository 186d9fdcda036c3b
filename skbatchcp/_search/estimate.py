"""An estimate of the size of a set that is too large to count, by importance sampling.

Vectors are drawn with each label favoured by its conformity, and each member among them
counts for the inverse of its probability. The mean of those weights is unbiased.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from .._utils.arrays import Array, at_labels, index_dtype
from .._utils.constants import Stream, generator
from .._utils.work import Budget, OverBudget
from .._vector_tests.base import VectorTest
from .._vector_tests.of_pvalues import CombinerTest
from .walk import Walk, canonical_order, viable_or_allowed

_LEAST_DRAWS, _MAX_DRAWS = 64, 40_000
_MAX_CELLS = 4e6
_N_ROUNDS = 8
_N_PILOTS = 8
_N_HALVINGS = 10
# Flatter proposals are mixed in, to reach members that the costs make too unlikely.
_MIXTURE = np.array([0, 0, 0, 0.15, -0.15, -0.3, -0.6, -1])
_MIN_EFFECTIVE_DRAWS = 10
# This keeps every label's probability well above the resolution of the sampling table.
_MAX_COST = 18.0
# Drawing a label, and finding its probability in all proposals, in the units of `Budget`.
_DRAW_WORK = 200


def sampled_log10_size(test: VectorTest, budget: Budget) -> tuple[float, float]:
    """Return the estimated log10 of the size of one set, and its standard error.

    It raises `OverBudget` if no member is drawn.
    """
    rng = generator(test.calibration.seed, Stream.SIZE)
    viable = viable_or_allowed(test, budget.share(0.2))[0]
    if not viable.any(axis=1).all():
        return -math.inf, 0.0
    logs = (_listed_draws if test.restriction.lists else _tilted_draws)(
        test, viable, rng, budget
    )
    if not np.isfinite(logs).any():
        raise OverBudget
    weights = np.exp(logs - logs.max())
    estimate = (logs.max() + math.log(weights.mean())) / math.log(10)
    error = weights.std(ddof=1) / weights.mean() / math.sqrt(len(weights))
    # The error of the logarithm is larger downwards than upwards; report the larger.
    error = -math.log10(max(1 - error, 0.1))
    if weights.sum() ** 2 < _MIN_EFFECTIVE_DRAWS * (weights**2).sum():
        # A few weights dominate, and larger ones may have been missed. The gaps between the
        # largest ones show by how much.
        largest = np.sort(logs[np.isfinite(logs)])[-_MIN_EFFECTIVE_DRAWS:]
        error = max(error, np.ptp(largest) / math.log(10))
    return float(estimate), float(error) + 0.0


def _listed_draws(
    test: VectorTest, viable: Array, rng: np.random.Generator, budget: Budget
) -> Array:
    """Return the log weights of uniform draws from the candidates that a list leaves."""
    chunks = [some for some, _ in Walk(test, viable[None]).members(budget, False)]
    if not chunks:
        raise OverBudget
    candidates = np.concatenate(chunks)
    drawn = candidates[rng.integers(len(candidates), size=_n_draws(test, budget))]
    return np.where(test.are_members(drawn, budget), math.log(len(candidates)), -np.inf)


def _tilted_draws(
    test: VectorTest, viable: Array, rng: np.random.Generator, budget: Budget
) -> Array:
    """Return the log weights of draws that are tuned so that about half of them pass."""
    budget.require(
        (_N_PILOTS * _N_HALVINGS + _LEAST_DRAWS) * test.n_items, test.work + _DRAW_WORK
    )
    budget.spend((_N_HALVINGS + len(_MIXTURE)) * viable.size, 10)
    columns = canonical_order(test).argsort()
    pilots, costs = rng.random((_N_PILOTS, test.n_items))[:, columns], -test.conformity[0]
    if isinstance(test, CombinerTest) and test.statistic.is_simes_type:
        costs = _fitted_level_costs(test, viable, pilots, budget)
    low, high = -9.0, 5.0
    for _ in range(_N_HALVINGS):
        tilt = (low + high) / 2
        share = test.passes(
            _Proposal(viable, math.exp(tilt) * costs).draw(pilots), budget
        ).mean()
        low, high = (low, tilt) if share >= 0.5 else (tilt, high)
    # The longer the batch, the less the proposals can differ and still overlap.
    factors = 1 + _MIXTURE * min(1, 4 / math.sqrt(test.n_items))
    proposals = [_Proposal(viable, math.exp(high) * factor * costs) for factor in factors]
    n_each, logs = _n_draws(test, budget) // len(proposals) // _N_ROUNDS + 1, [np.zeros(0)]
    with suppress(OverBudget):  # The rounds that were finished still count.
        for _ in range(_N_ROUNDS):
            budget.spend(len(proposals) * n_each * test.n_items, _DRAW_WORK)
            uniforms = rng.random((len(proposals), n_each, test.n_items))[..., columns]
            vectors = np.concatenate(list(map(_Proposal.draw, proposals, uniforms)))
            each = [at_labels(one.log_proba, vectors).sum(axis=1) for one in proposals]
            weights = math.log(len(proposals)) - logsumexp(each, axis=0)
            logs.append(np.where(test.are_members(vectors, budget), weights, -np.inf))
    return np.concatenate(logs)


def _n_draws(test: VectorTest, budget: Budget) -> int:
    n_affordable = 0.5 * budget.n_affordable(test.n_items, test.vector_work + _DRAW_WORK)
    if n_affordable < _LEAST_DRAWS / 2:
        raise OverBudget
    return int(min(n_affordable, max(_LEAST_DRAWS, _MAX_CELLS / test.n_items), _MAX_DRAWS))


class _Proposal:
    """Gives item `i` its viable label `k` with probability proportional to `exp(-cost)`."""

    def __init__(self, viable: Array, costs: Array) -> None:
        costs = np.where(viable, costs, np.inf)
        costs = np.minimum(costs - costs.min(axis=1, keepdims=True), _MAX_COST)
        up_to = (np.exp(-costs) * viable).cumsum(axis=1)
        self.log_proba = -costs - np.log(up_to[:, -1:])
        # One sorted table serves all items, as each has its own interval of length 1.
        self._items, self._n_classes = np.arange(len(costs)), costs.shape[1]
        self._table = (up_to / up_to[:, -1:] + self._items[:, None]).ravel()

    def draw(self, uniforms: Array) -> Array:
        """Turn (N, m) uniforms into label vectors."""
        found = self._table.searchsorted(
            (self._items + uniforms * (1 - 1e-10)).T, "right"
        ).T
        return (found - self._items * self._n_classes).astype(
            index_dtype(self._n_classes), order="C"
        )


def _fitted_level_costs(
    test: CombinerTest, viable: Array, pilots: Array, budget: Budget
) -> Array:
    """Return the (m, K) costs of a proposal for a test of the Simes type.

    The critical values of an adaptive test depend on the vector. So the costs are fitted
    again if the vectors that they favour have other critical values.
    """
    slope = test.typical_slope(test.best(viable[None]), budget)
    for _ in range(3):
        budget.spend(viable.sum() + 10_000, 500)
        levels = np.minimum(
            np.ceil(test.item_pvalues[0] / slope * (1 - 1e-12)), test.n_items + 1
        )
        costs = level_costs(levels.astype(int), viable)
        previous, slope = (
            slope,
            test.typical_slope(_Proposal(viable, costs).draw(pilots), budget),
        )
        if math.isclose(previous, slope, rel_tol=0.005):
            break
    return costs


def level_costs(levels: Array, viable: Array) -> Array:
    """Return the costs of the maximum-entropy proposal that passes the test on average.

    The l-th critical value allows fewer than l labels of level at most l. Maximising the
    entropy under these constraints gives each one a Lagrange multiplier, its *penalty*. A
    label costs the sum of the penalties from its level upwards. All arrays have shape (m,
    K).
    """
    n_items = len(levels)
    items = np.nonzero(viable)[0]
    distinct, groups = np.unique(levels[viable], return_inverse=True)
    room = np.maximum(distinct - 1, 0.01)

    def costs_of(penalties: Array) -> Array:
        return penalties[::-1].cumsum()[::-1]

    def dual(penalties: Array) -> tuple[float, Array]:
        odds = np.exp(-np.minimum(costs_of(penalties), 600))[groups]
        totals = np.bincount(items, odds, n_items)
        expected = np.bincount(groups, odds / totals[items], len(distinct)).cumsum()
        return np.log(totals).sum() + penalties @ room, room - expected

    limits = [(0, _MAX_COST if level <= n_items else 0) for level in distinct]
    penalties = minimize(
        dual, np.zeros(len(distinct)), jac=True, bounds=limits, options={"maxfun": 300}
    ).x
    costs = np.zeros(levels.shape)
    costs[viable] = costs_of(penalties)[groups]
    return costs
