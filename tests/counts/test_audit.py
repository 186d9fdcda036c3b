"""The mathematics of audits. Chances of a miss are enumerated, and never simulated."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import betaincinv

from skbatchcp import audit_bounds
from skbatchcp._counts.audit import least_total as search
from skbatchcp._counts.audit.least_total import Stratum
from skbatchcp._counts.hypergeometric import Hypergeometric

from .. import reference_counts as reference
from ..cases import probabilities

pytestmark = pytest.mark.filterwarnings("ignore:The audit")


def least_total(sizes, audited, found, delta):
    strata = tuple(map(Stratum, sizes, audited, found))
    return search.least_total(strata, delta, Hypergeometric(sum(sizes)))


def worst_miss(sizes, audited, delta):
    """The highest chance, over all true totals, that the bound is above the truth."""
    outcomes = product(*(range(n + 1) for n in audited))
    bounds = np.array([least_total(sizes, audited, found, delta) for found in outcomes])
    first, second = map(reference.laws, sizes, audited)
    return max(
        np.outer(first[m0], second[m1]).ravel() @ (bounds > m0 + m1)
        for m0, m1 in product(*(range(size + 1) for size in sizes))
    )


@pytest.mark.parametrize(
    ("sizes", "audited", "delta"),
    [
        ((30, 20), (8, 6), 0.05),
        ((90, 70), (12, 9), 0.05),
        ((60, 12), (3, 11), 0.2),
        ((45, 25), (15, 25), 0.01),
        ((60, 0), (14, 0), 0.1),
        ((30, 40), (0, 12), 0.45),
    ],
)
def test_the_worst_chance_of_a_miss_is_at_most_the_level_and_close_to_it(
    sizes, audited, delta
):
    assert 0.85 * delta < worst_miss(sizes, audited, delta) <= delta


def test_stopping_at_the_work_limit_stays_valid(monkeypatch):
    monkeypatch.setattr(search, "_N_CELLS", 3)
    monkeypatch.setattr(search, "_MAX_TERMS", 100)
    assert 0 < worst_miss((30, 20), (8, 6), 0.05) <= 0.05


@st.composite
def tallies(draw, largest, most_audited):
    sizes = [draw(st.integers(least, largest)) for least in (0, 1)]
    audited = [draw(st.integers(0, min(size, most_audited))) for size in sizes]
    found = [draw(st.integers(0, n)) for n in audited]
    return sizes, audited, found, draw(st.sampled_from([0.001, 0.01, 0.05, 0.1]))


@given(tallies(largest=30, most_audited=30))
def test_small_strata_get_the_bound_of_the_definition(case):
    assert least_total(*case) == reference.least_total(*case)


@given(tallies(largest=900, most_audited=25))
def test_cells_never_raise_the_bound_and_cost_little(case):
    """A grid of points, with no credit for what lies between them, fails the first part.
    Cells that are never refined fail the second."""
    literal = reference.least_total(*case)
    estimate = sum(stratum.estimate for stratum in map(Stratum, *case[:3]))
    assert literal - 0.03 * (estimate - literal) - 1 <= least_total(*case) <= literal


def test_a_million_items_are_within_five_percent_of_the_width_without_cells(monkeypatch):
    case = (700_000, 300_000), (1400, 600), (45, 550), 0.05
    estimate = 700_000 * 45 / 1400 + 300_000 * 550 / 600
    quick = least_total(*case)
    monkeypatch.setattr(search, "_TOLERANCE", 0.002)
    fine = least_total(*case)
    assert estimate - fine < estimate - quick < 1.03 * (estimate - fine)


TRUTH = np.array([0, 0, 0, 0, 0, 1, 1, 1, 2, 2, 2])
MODELS = {
    "good": probabilities(TRUTH, 3, 2.5, np.random.default_rng(0)),
    "useless": probabilities(TRUTH, 3, 0, np.random.default_rng(1)),
    "inverted": probabilities(TRUTH, 3, -6, np.random.default_rng(2)),
    "never predicts a class": np.minimum(TRUTH, 1),
    "an empty stratum": np.zeros(11, dtype=int),
    "a stratum that most samples miss": np.eye(11, dtype=int)[5],
}


@pytest.mark.sweep_except("all-good", "totals-useless", "upper-inverted")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "options",
    [{}, {"of": {"a": [0, 1], "b": [1, 2]}, "side": "lower"}, {"of": [1], "side": "upper"}],
    ids=["all", "totals", "upper"],
)
def test_over_every_sample_of_a_batch_the_share_of_misses_is_at_most_alpha(model, options):
    def misses(sample):
        audit = {item: TRUTH[item] for item in sample}
        bounds = audit_bounds(MODELS[model], audit, alpha=0.3, classes=range(3), **options)
        return not bounds.covers(TRUTH)

    assert np.mean([misses(sample) for sample in combinations(range(11), 3)]) <= 0.3


def test_the_public_function_spends_nearly_all_of_alpha_and_no_more():
    """Over every truth and every sample. Samples with the same tallies share a call."""
    verdicts = np.repeat([0, 1], [14, 10])
    outcomes = [(n, x, y) for n in range(9) for x in range(n + 1) for y in range(9 - n)]
    ends = []
    for n, x, y in outcomes:
        audit = {i: int(i < x) for i in range(n)}
        audit |= {14 + i: int(i < y) for i in range(8 - n)}
        ends.append(audit_bounds(verdicts, audit, alpha=0.2, check_input=False)[1])
    lower, upper = np.transpose(ends)
    split = reference.chances(24, 14, 8)
    worst = 0
    for m0, m1 in product(range(15), range(11)):
        weights = [
            split[n] * reference.chances(14, m0, n)[x] * reference.chances(10, m1, 8 - n)[y]
            for n, x, y in outcomes
        ]
        worst = max(worst, np.dot(weights, (lower > m0 + m1) | (upper < m0 + m1)))
    # Giving each side all of alpha would double it.
    assert 0.11 < worst <= 0.2


@pytest.mark.parametrize("model", MODELS)
def test_with_every_item_audited_the_bounds_are_the_true_counts(model):
    bounds = audit_bounds(MODELS[model], TRUTH, classes=range(3))
    assert bounds.lower.tolist() == bounds.upper.tolist() == [5, 3, 3]
    assert bounds.estimate == pytest.approx([5, 3, 3])


def test_overlapping_totals_are_not_tightened_by_their_sum():
    truth = np.arange(300) % 3
    of = {"a": [0, 1], "b": [1, 2], "c": [0, 2]}
    assert audit_bounds(
        truth, dict(enumerate(truth[:60])), of=of, check_input=False
    ).covers(truth)


def test_a_class_that_nothing_shows_is_never_inferred_to_be_absent():
    """With 20 defects in 10,000 items, 300 labels show none 54% of the time."""
    audit = dict.fromkeys(range(0, 9900, 33), "good")
    with pytest.raises(ValueError, match=r"single class.*classes="):
        audit_bounds(["good"] * 10_000, audit)
    bounds = audit_bounds(["good"] * 10_000, audit, classes=["good", "defect"])
    assert bounds["defect"][0] == 0
    assert bounds["defect"][1] > 20


def test_a_good_model_narrows_the_bounds_and_a_useless_one_costs_little():
    rng = np.random.default_rng(0)
    truth = rng.integers(2, size=5000)
    widths = np.zeros(3)
    for _ in range(10):
        audit = {item: truth[item] for item in rng.choice(5000, 300, replace=False)}
        models = [probabilities(truth, 2, signal, rng) for signal in (3, 0)] + [0 * truth]
        widths += [
            np.ptp(audit_bounds(model, audit, classes=[0, 1])[1]) for model in models
        ]
    good, useless, no_model = widths
    assert good < 0.45 * no_model
    assert useless < 1.03 * no_model


@pytest.mark.parametrize("fault", [np.nan, 0.0, 1.0])
def test_faulty_quantiles_keep_the_ordering_monotone(fault, monkeypatch):
    def faulty(a, b, level):
        return np.where(np.arange(len(a)) % 3 == 1, fault, betaincinv(a, b, level))

    monkeypatch.setattr("skbatchcp._counts.audit.least_total.betaincinv", faulty)
    estimates, squares = search.ranking(Stratum(500, 40, 9), 0.05)
    assert (np.diff(estimates - np.sqrt(squares)) >= -1e-9).all()


@pytest.mark.parametrize("delta", [1e-60, 1e-200, 1e-300])
def test_a_tiny_level_gives_the_number_found(delta):
    assert least_total((1000, 200), (30, 25), (5, 3), delta) == 8


@pytest.mark.sweep
def test_a_million_labels_come_close_to_the_normal_limit():
    bound = least_total([10**6] * 2, [500_000] * 2, (100_000, 400_000), 0.05)
    limit = 1.645 * (2 * 10**6 * 0.16) ** 0.5
    assert 0.99 * limit < 10**6 - bound < 1.2 * limit
