"""Digits to read, and valid codes, from a simulated model that is right 93% of the time."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax
from scipy.stats import norm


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
    y_cal = np.arange(3000) % 10
    proba = calibrated_probabilities(np.append(y_cal, y), 10, 0.93, rng)
    return (proba[:3000], y_cal), proba[3000:], codes


def luhn(digits):
    doubled = 2 * digits[-2::-2]
    return (digits[::-2].sum() + (doubled // 10 + doubled % 10).sum()) % 10 == 0


def with_check_digit(numbers):
    return np.array(
        [next(c for d in range(10) if luhn(c := np.append(row, d))) for row in numbers]
    )
