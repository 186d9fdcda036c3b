import math

import numpy as np
import pytest

from skbatchcp._search.estimate import sampled_log10_size
from skbatchcp._utils.work import Budget

from ..cases import simulated


@pytest.mark.parametrize("name", ["simes", "storey", "median", "fisher", "min", "lrt"])
@pytest.mark.parametrize("calibration", ["class", "full"])
def test_sampled_size_is_near_the_exact_one(name, calibration):
    """Four standard errors, so that twelve cases rarely raise a false alarm."""
    case = simulated([150, 70, 200], np.arange(10) % 3, 1.5, calibration=calibration)
    s = case.set(name, n_permutations=199)
    estimate, error = sampled_log10_size(s._test, Budget(0.07))
    assert 0 < error < 0.05
    assert abs(estimate - math.log10(s.size)) < 4 * error


@pytest.mark.sweep
def test_standard_errors_match_the_scatter_of_estimates():
    case = simulated([150, 70, 200], np.arange(14) % 3, 1.5)
    exact = math.log10(case.set().size)
    runs = [
        sampled_log10_size(case.set(random_state=seed)._test, Budget(0.015))
        for seed in range(40)
    ]
    z = np.array([(estimate - exact) / error for estimate, error in runs])
    assert abs(z.mean()) < 0.7
    assert 0.6 < z.std() < 1.5


def test_a_lopsided_set_of_500_items():
    """Few items may take a low label, so even-handed descents would miss most members."""
    case = simulated([299] * 10, [0] * 500, signal=30)
    case.proba_new[:] = np.eye(10)[0]
    exact = math.log10(sum(math.comb(500, j) * 9**j for j in range(17)))
    estimate, error = sampled_log10_size(case.set()._test, Budget(0.07))
    assert abs(estimate - exact) < 4 * error < 0.2


def test_small_and_empty_sets_are_exact():
    case = simulated([100, 100], [0, 1, 1], signal=1)
    assert case.set().estimate_log10_size() == (math.log10(case.set().size), 0)
    case.proba_new[0] = 0
    assert case.set().estimate_log10_size() == (-math.inf, 0)
