import numpy as np
import pytest
from scipy.special import softmax
from sklearn.datasets import load_digits
from sklearn.ensemble import RandomForestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier

from skbatchcp import BatchConformalClassifier, conformal_pvalues

from ..cases import probabilities
from ..everyday import quiet

Y = np.arange(1500) % 5
ROUNDINGS = {
    "2 decimals": lambda p: p.round(2),
    "3 decimals": lambda p: p.astype("f4").round(3),
    "3 significant digits": np.vectorize(lambda value: float(f"{value:.3g}")),
    "0 decimals": lambda p: np.eye(5)[p.argmax(axis=1)],
}


def sure(seed, signal=11):
    return probabilities(Y, 5, signal, np.random.default_rng(seed))


@pytest.mark.parametrize("name", ROUNDINGS)
@pytest.mark.parametrize("n_items", [1, 5, 1500])
def test_a_batch_is_rounded_like_the_calibration_rows(name, n_items):
    rounded, batch = ROUNDINGS[name], sure(1)[:n_items]
    with quiet():
        found = conformal_pvalues(rounded(sure(0)), Y, batch)
        kept = conformal_pvalues(rounded(sure(0)), Y, rounded(batch))
    assert (found == kept).all()
    assert kept[0, 0] == 1


def test_the_calibration_rows_are_rounded_like_a_batch():
    y = np.arange(3000) % 150
    cal, new = np.split(probabilities(y, 150, 1, np.random.default_rng(0)), [2990])
    reader = BatchConformalClassifier("precomputed").fit(cal, y[:2990])
    before = reader.predict_pvalues(new)
    alike = conformal_pvalues(cal.round(2), y[:2990], new.round(2))
    assert (reader.predict_pvalues(new.round(2)) == alike).all()
    assert (reader.predict_pvalues(new) == before).all()


@pytest.mark.parametrize(("dtype", "scale"), [("f4", 12), ("f2", 3)])
def test_a_coarser_type_that_underflows_is_used_on_both_sides(dtype, scale):
    cal, new = (softmax(scale * np.log(sure(seed, 9)), axis=1) for seed in (0, 1))
    alike = conformal_pvalues(cal.astype(dtype), Y, new.astype(dtype))
    assert (conformal_pvalues(cal, Y, new.astype(dtype)) == alike).all()
    assert (conformal_pvalues(cal.astype(dtype), Y, new) == alike).all()


@pytest.mark.parametrize("harmless", [lambda p: p.astype("f4"), lambda p: p.round(8)])
def test_rounding_that_moves_no_p_value_is_quiet(harmless):
    with quiet():
        found = conformal_pvalues(sure(0, 3), Y, harmless(sure(1, 3)))
        conformal_pvalues(harmless(sure(0, 3)), Y, sure(1, 3))
    assert np.abs(found - conformal_pvalues(sure(0, 3), Y, sure(1, 3))).mean() < 1e-4


@pytest.mark.parametrize(
    "model", [RandomForestClassifier(10), KNeighborsClassifier(3), GaussianNB()]
)
def test_models_whose_own_output_is_round_are_quiet(model):
    X, y = load_digits(return_X_y=True)
    proba = model.fit(X[::3], y[::3]).predict_proba(X)
    zeros = proba[2::3][y[2::3] == 0]
    with quiet():
        for batch in (*np.array_split(proba[2::3], 200), zeros, proba[2::3]):
            assert conformal_pvalues(proba[1::3], y[1::3], batch).max() > 0
