"""Timing and data for the benchmarks."""

import time

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax
from scipy.stats import norm
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

from skbatchcp.datasets import make_gaussian_classes


def seconds(work, repeats=3):
    """Return the median time of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def timed(work):
    """Return the time of one run, and its result."""
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def noisy_probabilities(n_classes, n, m, signal=4.0, seed=0):
    """Return `(proba_cal, y_cal, proba_new)`: a softmax of noise, raised at the label."""
    rng = np.random.default_rng(seed)
    y = np.append(np.arange(n) % n_classes, rng.integers(n_classes, size=m))
    proba = rng.standard_normal((n + m, n_classes))
    proba[np.arange(n + m), y] += signal
    for start in range(0, n + m, 1000):
        proba[start : start + 1000] = softmax(proba[start : start + 1000], axis=1)
    return proba[:n], y[:n], proba[n:]


def gaussian_probabilities(counts, snr, rng):
    """Return the same for the paper's simulation, with 400 rows of each class."""
    sizes = [400] * len(counts)
    model = LogisticRegression().fit(*make_gaussian_classes(sizes, snr, random_state=rng))
    X_cal, y_cal = make_gaussian_classes(sizes, snr, random_state=rng)
    X_new, _ = make_gaussian_classes(counts, snr, random_state=rng)
    return model.predict_proba(X_cal), y_cal, model.predict_proba(X_new)


def digits(seed=0):
    """Return a model trained on 500 digits, 900 calibration rows and the other 397."""
    X, y = load_digits(return_X_y=True)
    X, X_rest, y, y_rest = train_test_split(
        X / 16, y, train_size=500, stratify=y, random_state=seed
    )
    X_cal, X_new, y_cal, y_new = train_test_split(
        X_rest, y_rest, train_size=900, stratify=y_rest, random_state=seed
    )
    return LogisticRegression(max_iter=1000).fit(X, y), X_cal, y_cal, X_new, y_new


def calibrated_probabilities(y, n_classes, accuracy, rng):
    """Return the true posterior of a Gaussian model that is right this often."""
    noise = norm.ppf((np.arange(2000) + 0.5) / 2000)
    signal = brentq(
        lambda s: (norm.cdf(noise + s) ** (n_classes - 1)).mean() - accuracy, 0, 9
    )
    evidence = rng.standard_normal((len(y), n_classes))
    evidence[np.arange(len(y)), y] += signal
    return softmax(signal * evidence, axis=1)
