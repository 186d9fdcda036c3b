"""The statistical tolerance of every coverage test.

A test fails when its number of covered batches lies in the lowest 1e-4 of the binomial
distribution at 1 - alpha, which is about 3.7 standard errors. Every trial draws its own
calibration data and its own seed.
"""

from scipy.stats import binom

FALSE_ALARM = 1e-4


def covers(hits, alpha):
    return binom.cdf(sum(hits), len(hits), 1 - alpha) > FALSE_ALARM


def assert_covers(hits, alpha):
    assert covers(hits, alpha), f"covered {sum(hits)} of {len(hits)} at alpha={alpha}"


def assert_undercovers(hits, alpha):
    assert not covers(hits, alpha), f"covered {sum(hits)} of {len(hits)} at alpha={alpha}"
