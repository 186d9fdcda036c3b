import numpy as np
import pytest
from scipy.special import softmax
from sklearn.datasets import load_digits
from sklearn.ensemble import RandomForestClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier

from skbatchcp import BatchConformalClassifier, CalibrationWarning, conformal_pvalues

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
def test_rounded_calibration_rows_warn_unless_the_batch_is_rounded_too(name, n_items):
    rounded, batch = ROUNDINGS[name], sure(1)[:n_items]
    with pytest.warns(CalibrationWarning, match="calibration rows are rounded to"):
        lost = conformal_pvalues(rounded(sure(0)), Y, batch)
    with quiet():
        kept = conformal_pvalues(rounded(sure(0)), Y, rounded(batch))
    assert lost[0, 0] < 0.3
    assert kept[0, 0] == 1


def test_a_rounded_batch_warns_at_the_estimator():
    y = np.arange(3000) % 150
    cal, new = np.split(probabilities(y, 150, 1, np.random.default_rng(0)), [2990])
    reader = BatchConformalClassifier("precomputed").fit(cal, y[:2990])
    with pytest.warns(CalibrationWarning, match="batch are rounded to 2 decimals"):
        reader.predict_pvalues(new.round(2))


@pytest.mark.parametrize(("dtype", "scale"), [("f4", 12), ("f2", 3)])
def test_a_coarser_type_warns_where_it_underflows(dtype, scale):
    cal, new = (softmax(scale * np.log(sure(seed, 9)), axis=1) for seed in (0, 1))
    with pytest.warns(CalibrationWarning, match="batch are rounded to .* precision"):
        conformal_pvalues(cal, Y, new.astype(dtype), conformity_score="aps")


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
