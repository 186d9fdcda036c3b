"""The size of a set that is too large to count, by importance sampling.

Descents that pick among the live labels with equal odds spend a set's whole allowance of
unlikely labels on the first few items, and miss almost all members of a large batch.
Both samplers here spread that allowance evenly, and both are unbiased for the size.
"""

import math

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from .._utils import work
from .._utils.arrays import Array, at_labels
from .._utils.constants import Stream, generator
from .._utils.work import Budget, OverBudget
from .._vector_tests.base import VectorTest
from .walk import best_first

_MIN_RUNS, _MAX_RUNS = 24, 120
_MAX_STAGES = 32
_MAX_CELLS = 4e6
_MAX_DRAWS = 40_000
_N_PILOTS = 12
_N_HALVINGS = 9
# Flatter laws are mixed in, to reach members that the costs misjudge.
_MIXTURE = (1.0, 1.0, 1.0, 1.15, 0.85, 0.7, 0.4, 0.0)
_MIN_EFFECTIVE_DRAWS = 10
# Keeps every label's chance well above the resolution of the table that draws it.
_MAX_COST = 18.0


def sampled_log10_size(test: VectorTest, budget: Budget) -> tuple[float, float]:
    """Return the estimate and its standard error, or refuse if it would be unreliable."""
    rng = generator(test.calibration.seed, Stream.SIZE)
    try:
        viable = test.viable(budget.share(0.2))
    except OverBudget:
        viable = test.allowed()
    if not viable.any(axis=1).all():
        return -math.inf, 0.0
    # Stages need many particles, and so a test that is as cheap as its bound.
    in_stages = test.is_ladder and test.pvalue_steps <= test.bound_steps
    sampler = _staged_runs if in_stages else _tilted_draws
    if test.is_listed:
        sampler, in_stages = _listed_draws, False
    logs = sampler(test, viable, rng, budget)
    if not np.isfinite(logs).any():
        raise OverBudget
    weights = np.exp(logs - logs.max())
    n_effective = weights.sum() ** 2 / (weights**2).sum()
    if n_effective < (2 if in_stages else _MIN_EFFECTIVE_DRAWS):
        raise OverBudget
    error = weights.std(ddof=1) / weights.mean() / math.sqrt(len(weights))
    estimate = logs.max() + math.log(weights.mean())
    # The error of the logarithm is larger downwards than upwards; report the larger.
    return float(estimate / math.log(10)), -math.log10(1 - error) + 0.0


def _listed_draws(
    test: VectorTest, viable: Array, rng: np.random.Generator, budget: Budget
) -> Array:
    """Draw evenly from a list."""
    candidates = test.listing(viable, budget)
    n_draws = int(
        min(0.7 * budget.steps / (test.pvalue_steps + work.LOOK_UP_PREFIX), _MAX_DRAWS)
    )
    if not len(candidates) or not n_draws:
        raise OverBudget
    is_member = test.for_listed.passes(
        candidates[rng.integers(len(candidates), size=n_draws)], budget
    )
    return np.where(is_member, math.log(len(candidates)), -np.inf)


def _tilted_draws(
    test: VectorTest, viable: Array, rng: np.random.Generator, budget: Budget
) -> Array:
    """Draw from laws that favour conformity just enough for half their vectors to pass."""
    draw_steps = test.pvalue_steps + work.DRAW_LABEL * test.n_items
    law_steps = work.build_law(viable.size)
    budget.require((_N_PILOTS * _N_HALVINGS + 200) * draw_steps)
    budget.spend((_N_HALVINGS + len(_MIXTURE)) * law_steps)
    costs = (
        _rung_costs(test.unfiltered, viable, rng, budget)[0]
        if test.is_ladder
        else -test.conformity
    )
    pilots = rng.random((_N_PILOTS, test.n_items))
    low, high = -9.0, 5.0
    for _ in range(_N_HALVINGS):
        tilt = (low + high) / 2
        law = ProductLaw(test, viable, math.exp(tilt) * costs)
        share = test.unfiltered.passes(law.vectors(law.draw(pilots)), budget).mean()
        low, high = (low, tilt) if share >= 0.5 else (tilt, high)
    laws = [ProductLaw(test, viable, math.exp(high) * f * costs) for f in _MIXTURE]
    n_draws = min(0.7 * budget.steps / draw_steps, _MAX_CELLS / test.n_items, _MAX_DRAWS)
    shape = (max(1, int(n_draws) // len(laws)), test.n_items)
    places = np.concatenate([law.draw(rng.random(shape)) for law in laws])
    is_member = test.passes(laws[0].vectors(places), budget)
    log_chances = logsumexp([law.log_chances(places) for law in laws], axis=0)
    return np.where(is_member, math.log(len(laws)) - log_chances, -np.inf)


def _staged_runs(
    test: VectorTest, viable: Array, rng: np.random.Generator, budget: Budget
) -> Array:
    """Run independent sequential Monte Carlo samplers that enforce a few rungs at a time.

    Each stage reveals which items take a label of the next lower levels. The others wait
    at the best label left to them, so a particle that fails can be dropped.
    """
    costs, levels = _rung_costs(test, viable, rng, budget)
    law = ProductLaw(test, viable, costs)
    levels = law.by_place(levels)
    rungs = np.unique(levels[law.is_viable])[::-1]
    tops = np.unique(rungs[np.linspace(0, len(rungs) - 1, _MAX_STAGES).astype(int)])
    tops = np.union1d(tops, rungs[:2])[::-1]
    particle_steps = len(tops) * (test.bound_steps + work.MOVE_PARTICLE * test.n_items)
    n_particles = min(0.8 * budget.steps / particle_steps, _MAX_CELLS / test.n_items)
    # Many runs make the standard error itself precise.
    n_runs = min(max(int(n_particles) // 100, _MIN_RUNS), _MAX_RUNS)
    per_run = min(int(n_particles) // n_runs, 400)
    if per_run < 8:
        raise OverBudget
    places = np.zeros((n_runs * per_run, test.n_items), dtype=law.labels.dtype)
    waiting_from = np.zeros(test.n_items, dtype=np.int64)
    log_sizes, credit = np.full(n_runs, law.log_normaliser), np.zeros(len(places))
    nothing_fixed = np.zeros(test.n_items, dtype=bool)
    for next_top in [*tops[1:], 0]:
        is_revealed = law.is_viable & (levels > next_top)
        next_from = is_revealed.sum(axis=1)
        rows, items = np.nonzero((places == waiting_from) & (next_from > waiting_from))
        drawn = law.draw_from(items, waiting_from[items], rng.random(len(items)))
        places[rows, items] = np.minimum(drawn, next_from[items])
        waiting_from = next_from
        if next_top:
            is_live = test.can_pass(law.vectors(places), nothing_fixed, budget)
        else:
            is_live = test.passes(law.vectors(places), budget)
        # Credit only the prices of rungs that have been enforced.
        cap = law.costs[law.is_viable & ~is_revealed].min(initial=np.inf)
        new_credit = at_labels(np.minimum(law.costs, cap), places).sum(axis=1)
        logs = np.where(is_live, new_credit - credit, -np.inf).reshape(n_runs, per_run)
        log_means, survivors = _resampled(logs, rng)
        log_sizes += log_means
        places, credit = places[survivors], new_credit[survivors]
    return log_sizes


def _rung_costs(
    test: VectorTest, viable: Array, rng: np.random.Generator, budget: Budget
) -> tuple[Array, Array]:
    """Return costs and levels, fitted again if the vectors they favour move the rungs."""
    slope = test.typical_slope(test.best[None], budget)
    for _ in range(3):
        budget.spend(work.fit_rung_prices(viable.sum(), viable.size))
        levels = rung_levels(test, slope)
        costs = rung_costs(levels, viable)
        law = ProductLaw(test, viable, costs)
        pilots = law.vectors(law.draw(rng.random((32, test.n_items))))
        previous, slope = slope, test.typical_slope(pilots, budget)
        if math.isclose(previous, slope, rel_tol=0.005):
            break
    return costs, levels


def _resampled(logs: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return each run's log mean weight, and systematically resampled particles."""
    n_runs, per_run = logs.shape
    log_means = np.full(n_runs, -np.inf)
    survivors = np.arange(logs.size).reshape(logs.shape)
    for run in np.flatnonzero(np.isfinite(logs).any(axis=1)):
        up_to = np.exp(logs[run] - logs[run].max()).cumsum()
        log_means[run] = logs[run].max() + math.log(up_to[-1] / per_run)
        marks = (np.arange(per_run) + 1 - rng.random()) / per_run * up_to[-1]
        survivors[run] = run * per_run + up_to.searchsorted(marks)
    return log_means, survivors.ravel()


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
