"""Estimates of the size of a set that is too large to count, by importance sampling.

A random descent that chooses uniformly among the feasible labels uses up the set's
allowance of unlikely labels on the first few items, and so misses almost all members of a
large batch. The samplers here spread that allowance over the items. Each one returns the
logarithms of independent, unbiased estimates of the size, as a one-dimensional array. Each
takes `viable`, an (m, K) mask that contains the labels of all members.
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
# Flatter proposals are mixed in, to reach members that the costs make too unlikely.
_MIXTURE = (1.0, 1.0, 1.0, 1.15, 0.85, 0.7, 0.4, 0.0)
_MIN_EFFECTIVE_DRAWS = 10
# This keeps every label's probability well above the resolution of the sampling table.
_MAX_COST = 18.0


def sampled_log10_size(test: VectorTest, budget: Budget) -> tuple[float, float]:
    """Return the estimated log10 of the size, and its standard error.

    It raises `OverBudget` if the estimate would be unreliable.
    """
    rng = generator(test.calibration.seed, Stream.SIZE)
    try:
        viable = test.viable(budget.share(0.2))
    except OverBudget:
        viable = test.allowed()
    if not viable.any(axis=1).all():
        return -math.inf, 0.0
    # Stages need many particles, and so a test that is as cheap as its bound.
    in_stages = test.is_simes_type and test.pvalue_steps <= test.bound_steps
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
    """Sample uniformly from the list of a constraint."""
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
    """Sample from proposals that favour conforming labels.

    They are tuned so that about half of the draws pass.
    """
    draw_steps = test.pvalue_steps + work.DRAW_LABEL * test.n_items
    proposal_steps = work.build_proposal(viable.size)
    budget.require((_N_PILOTS * _N_HALVINGS + 200) * draw_steps)
    budget.spend((_N_HALVINGS + len(_MIXTURE)) * proposal_steps)
    costs = (
        _fitted_level_costs(test.unfiltered, viable, rng, budget)[0]
        if test.is_simes_type
        else -test.conformity
    )
    pilots = rng.random((_N_PILOTS, test.n_items))
    low, high = -9.0, 5.0
    for _ in range(_N_HALVINGS):
        tilt = (low + high) / 2
        proposal = ProductProposal(test, viable, math.exp(tilt) * costs)
        share = test.unfiltered.passes(
            proposal.vectors(proposal.draw(pilots)), budget
        ).mean()
        low, high = (low, tilt) if share >= 0.5 else (tilt, high)
    proposals = [
        ProductProposal(test, viable, math.exp(high) * f * costs) for f in _MIXTURE
    ]
    n_draws = min(0.7 * budget.steps / draw_steps, _MAX_CELLS / test.n_items, _MAX_DRAWS)
    shape = (max(1, int(n_draws) // len(proposals)), test.n_items)
    places = np.concatenate([proposal.draw(rng.random(shape)) for proposal in proposals])
    is_member = test.passes(proposals[0].vectors(places), budget)
    log_proba = logsumexp([proposal.log_proba(places) for proposal in proposals], axis=0)
    return np.where(is_member, math.log(len(proposals)) - log_proba, -np.inf)


def _staged_runs(
    test: VectorTest, viable: Array, rng: np.random.Generator, budget: Budget
) -> Array:
    """Run independent sequential Monte Carlo samplers for a Simes-type test.

    Each stage enforces a few more critical values, from the highest down. It decides which
    items take a label of the next lower levels. The other items keep the best label that
    remains to them, so a particle that fails the test can be dropped.
    """
    costs, levels = _fitted_level_costs(test, viable, rng, budget)
    proposal = ProductProposal(test, viable, costs)
    levels = proposal.by_place(levels)
    distinct = np.unique(levels[proposal.is_viable])[::-1]
    tops = np.unique(distinct[np.linspace(0, len(distinct) - 1, _MAX_STAGES).astype(int)])
    tops = np.union1d(tops, distinct[:2])[::-1]
    particle_steps = len(tops) * (test.bound_steps + work.MOVE_PARTICLE * test.n_items)
    n_particles = min(0.8 * budget.steps / particle_steps, _MAX_CELLS / test.n_items)
    # Many runs make the standard error itself precise.
    n_runs = min(max(int(n_particles) // 100, _MIN_RUNS), _MAX_RUNS)
    per_run = min(int(n_particles) // n_runs, 400)
    if per_run < 8:
        raise OverBudget
    places = np.zeros((n_runs * per_run, test.n_items), dtype=proposal.labels.dtype)
    waiting_from = np.zeros(test.n_items, dtype=np.int64)
    log_sizes, credit = np.full(n_runs, proposal.log_normaliser), np.zeros(len(places))
    nothing_fixed = np.zeros(test.n_items, dtype=bool)
    for next_top in [*tops[1:], 0]:
        is_revealed = proposal.is_viable & (levels > next_top)
        next_from = is_revealed.sum(axis=1)
        rows, items = np.nonzero((places == waiting_from) & (next_from > waiting_from))
        drawn = proposal.draw_from(items, waiting_from[items], rng.random(len(items)))
        places[rows, items] = np.minimum(drawn, next_from[items])
        waiting_from = next_from
        if next_top:
            is_live = test.can_pass(proposal.vectors(places), nothing_fixed, budget)
        else:
            is_live = test.passes(proposal.vectors(places), budget)
        # The weights include only the penalties of the critical values enforced so far.
        cap = proposal.costs[proposal.is_viable & ~is_revealed].min(initial=np.inf)
        new_credit = at_labels(np.minimum(proposal.costs, cap), places).sum(axis=1)
        logs = np.where(is_live, new_credit - credit, -np.inf).reshape(n_runs, per_run)
        log_means, survivors = _resampled(logs, rng)
        log_sizes += log_means
        places, credit = places[survivors], new_credit[survivors]
    return log_sizes


def _fitted_level_costs(
    test: VectorTest, viable: Array, rng: np.random.Generator, budget: Budget
) -> tuple[Array, Array]:
    """Return the (m, K) costs and levels of a proposal for a Simes-type test.

    The critical values of an adaptive test depend on the vector. So the costs are fitted
    again if the vectors that they favour have other critical values.
    """
    slope = test.typical_slope(test.best[None], budget)
    for _ in range(3):
        budget.spend(work.fit_level_penalties(viable.sum(), viable.size))
        levels = critical_levels(test, slope)
        costs = level_costs(levels, viable)
        proposal = ProductProposal(test, viable, costs)
        pilots = proposal.vectors(proposal.draw(rng.random((32, test.n_items))))
        previous, slope = slope, test.typical_slope(pilots, budget)
        if math.isclose(previous, slope, rel_tol=0.005):
            break
    return costs, levels


def _resampled(logs: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Resample particles systematically, from log weights of shape (runs, particles).

    The results are the (runs,) log mean weights, and the flat indices of the surviving
    particles.
    """
    n_runs, per_run = logs.shape
    log_means = np.full(n_runs, -np.inf)
    survivors = np.arange(logs.size).reshape(logs.shape)
    for run in np.flatnonzero(np.isfinite(logs).any(axis=1)):
        up_to = np.exp(logs[run] - logs[run].max()).cumsum()
        log_means[run] = logs[run].max() + math.log(up_to[-1] / per_run)
        marks = (np.arange(per_run) + 1 - rng.random()) / per_run * up_to[-1]
        survivors[run] = run * per_run + up_to.searchsorted(marks)
    return log_means, survivors.ravel()


class ProductProposal:
    """A proposal that draws each item's label independently of the other items.

    Item `i` gets its viable label `k` with probability proportional to `exp(-costs[i, k])`.
    Both `viable` and `costs` have shape (m, K). The methods work on *places*, which are
    positions in each item's viable labels, ordered from best to worst.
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
        """Reorder an (m, K) table so that its columns are places."""
        return np.take_along_axis(by_label, self.labels, axis=1)

    def vectors(self, places: Array) -> Array:
        """Convert (N, m) places to label vectors."""
        return at_labels(self.labels, places)

    def draw(self, uniforms: Array) -> Array:
        """Turn `(N, m)` uniforms into places."""
        return self.draw_from(self._items, 0, uniforms)

    def draw_from(self, items: Array, firsts: Array | int, uniforms: Array) -> Array:
        """Draw a place for each of `items`, given that it is `firsts` or later.

        The arguments broadcast together, and the result has their shape.
        """
        before = self._before[items, firsts]
        found = self._table.searchsorted(items + before + uniforms * (1 - before), "right")
        return np.clip(found - items * self.labels.shape[1], firsts, self._last[items])

    def log_proba(self, places: Array) -> Array:
        """Return the log probability of each row of (N, m) places."""
        return -at_labels(self.costs, places).sum(axis=1) - self.log_normaliser


def critical_levels(test: VectorTest, slope: float) -> Array:
    """Return the (m, K) levels of the labels.

    A level is the least l with `p <= slope * l`, or m + 1 if there is none.
    """
    levels = np.ceil(test.item_pvalues / slope * (1 - 1e-12))
    return np.minimum(levels, test.n_items + 1).astype(int)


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
