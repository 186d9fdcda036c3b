import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import hypergeom

from skbatchcp._counts.hypergeometric import SAFETY, Hypergeometric

from ..reference_counts import chances


@given(st.integers(1, 3000), st.floats(0, 1), st.floats(0, 1))
def test_a_window_has_the_law_and_leaves_out_less_than_the_margin(size, share, sampled):
    marked, drawn = round(share * size), round(sampled * min(size, 400))
    law = Hypergeometric(size)
    (values,), (found,) = law.around_mean(np.array([size]), np.array([marked]), drawn, 0.01)
    assert found == pytest.approx(chances(size, marked, drawn)[values], rel=1e-9, abs=1e-99)
    assert 1 - found.sum() < 0.1 * (1 - SAFETY) * 0.01


def test_rounding_stays_within_the_margin_at_a_million():
    law = Hypergeometric(10**6)
    (values,), (found,) = law.around_mean(
        np.array([10**6]), np.array([123_456]), 2000, 0.05
    )
    expected = hypergeom.pmf(values[::20], 10**6, 123_456, 2000)
    assert found[::20] == pytest.approx(expected, rel=0.1 * (1 - SAFETY), abs=1e-99)
