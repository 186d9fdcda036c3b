"""Digits to read, and the way to sort them without constraints.

With USPS set to an .npz of `X` and `y` (LeCun et al., 1989; `usps` on OpenML, grey levels
times 1000), a logistic regression reads real digits. Otherwise a model is simulated.
"""

import os
import sys
import time
import warnings

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax
from scipy.stats import norm
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from skbatchcp import BatchConformalClassifier


def calibrated_probabilities(y, n_classes, accuracy, rng):
    """Return the true posterior of a Gaussian model that is right this often."""
    noise = norm.ppf((np.arange(2000) + 0.5) / 2000)
    signal = brentq(
        lambda s: (norm.cdf(noise + s) ** (n_classes - 1)).mean() - accuracy, 0, 9
    )
    evidence = rng.standard_normal((len(y), n_classes))
    evidence[np.arange(len(y)), y] += signal
    return softmax(signal * evidence, axis=1)


def mail_and_codes(n_codes=0, digits=None):
    """Return calibration data, the probabilities of the digits, and 40,000 valid codes."""
    rng = np.random.default_rng(0)
    codes = [f"{code:05d}" for code in rng.choice(100_000, 40_000, replace=False)]
    if digits is None:
        digits = np.array([list(code) for code in rng.choice(codes, n_codes)], dtype=int)
    y = digits.ravel()
    if "USPS" not in os.environ:
        y_cal = np.arange(3000) % 10
        proba = calibrated_probabilities(np.append(y_cal, y), 10, 0.93, rng)
        return (proba[:3000], y_cal), proba[3000:], codes
    data = np.load(os.environ["USPS"])
    X, labels = data["X"] / 1000, data["y"]
    train, cal, test = np.array_split(rng.permutation(len(labels)), 3)
    proba = LogisticRegression(max_iter=1000).fit(X[train], labels[train]).predict_proba(X)
    images = [test[labels[test] == digit] for digit in range(10)]
    return (proba[cal], labels[cal]), proba[[rng.choice(images[d]) for d in y]], codes


def luhn(digits):
    doubled = 2 * digits[-2::-2]
    return (digits[::-2].sum() + (doubled // 10 + doubled % 10).sum()) % 10 == 0


def with_check_digit(numbers):
    return np.array(
        [next(c for d in range(10) if luhn(c := np.append(row, d))) for row in numbers]
    )


class Ready:
    def fit(self, X, y):
        return self

    def predict_proba(self, X):
        return X


if __name__ == "__main__":
    # This uses release 0.1.0's interface alone, so that it can time that release.
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    calibration, proba, codes = mail_and_codes(int(sys.argv[2]))
    valid = {tuple(map(int, code)) for code in codes}
    start = time.perf_counter()
    reader = BatchConformalClassifier(
        FrozenEstimator(Ready()), combiner=sys.argv[1], random_state=0
    )
    for s in (
        reader.fit(*calibration).predict_batches(proba, np.arange(len(proba)) // 5).values()
    ):
        readings = valid.intersection(map(tuple, s.vectors().tolist()))
    print(time.perf_counter() - start)
