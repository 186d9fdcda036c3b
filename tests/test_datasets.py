import numpy as np
import pytest

from skbatchcp.datasets import make_gaussian_classes


def test_the_papers_centres():
    X, y = make_gaussian_classes([4000] * 3, 2.5, random_state=0)
    for k, centre in enumerate([(0, 0), (2.5, 0), (2.5, 2.5)]):
        assert X[y == k].mean(axis=0) == pytest.approx(centre, abs=0.07)
        assert np.cov(X[y == k].T) == pytest.approx(np.eye(2), abs=0.1)


@pytest.mark.parametrize(
    ("counts", "snr"), [(5, 1), ([1, -1], 1), ([1.5], 1), ([1], np.nan)]
)
def test_bad_input(counts, snr):
    with pytest.raises(ValueError, match=r"counts|snr"):
        make_gaussian_classes(counts, snr)
