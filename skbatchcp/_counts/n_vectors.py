"""The exact number of label vectors whose class counts lie within bounds.

It is `m!` times the coefficient of `x ** m` in the product, over the classes, of
`sum(x ** c / c! for c in lower..upper)`.
"""

import math

import numpy as np

from .._utils.arrays import Array
from .._utils.work import Budget

# Residues below 2 ** 20 can be convolved exactly in floats, 2 ** 13 terms at a time.
_PRIME_LIMIT = 1 << 20
_MAX_TERMS = 1 << 13


def count_vectors(lower: Array, upper: Array, n_items: int, budget: Budget) -> int:
    """Count the vectors of `n_items` labels whose counts lie within the (K,) bounds."""
    if not lower.sum() <= n_items <= upper.sum():
        return 0
    if not lower.any() and upper.min() >= n_items:
        budget.charge(0.1 * (n_items * math.log2(len(lower))) ** 1.6)
        return len(lower) ** n_items
    lower, upper = lower[upper > 0], upper[upper > 0]
    # The totals that the classes so far can have, if the rest are to reach m.
    least = np.maximum(lower.cumsum(), n_items - (upper.sum() - upper.cumsum()))
    most = np.minimum(upper.cumsum(), n_items - (lower.sum() - lower.cumsum()))
    plan = np.column_stack([lower, upper, least, most]).tolist()
    # Estimate the work of both algorithms, and run the cheaper one.
    widths, spans = upper - lower + 1.0, most - least + 1.0
    n_terms = float((np.minimum(widths[1:], spans[:-1]) * spans[1:]).sum())
    n_bits = n_items * math.log2(len(lower)) + 1
    per_term = 800 + n_bits + 0.04 * n_bits**1.6 * (len(lower) > 2)
    direct_work = n_terms * per_term + spans[1:].sum() * 0.03 * n_items**2
    per_prime = 0.4 * (widths[1:] * spans[:-1]).sum() + 100 * n_items + 4e4 * len(lower)
    modular_work = n_bits / 19 * per_prime + 2e7
    if widths.max() > _MAX_TERMS or n_items > _PRIME_LIMIT // 16:
        modular_work = math.inf
    budget.charge(min(direct_work, modular_work))
    if direct_work <= modular_work:
        return count_directly(plan)
    return count_by_residues(plan, n_items, n_bits)


def count_directly(plan: list[list[int]]) -> int:
    """Count in Python's integers, one class at a time.

    Each row of `plan` has a class's two bounds, and the range of the running total after
    it.
    """
    # ways[t - first] counts the vectors of t labels that use only the classes so far.
    _, _, first, last = plan[0]
    ways = [1] * (last - first + 1)
    for low, high, least, most in plan[1:]:
        merged = []
        for total in range(least, most + 1):
            start, n_ways = max(low, total - last), 0
            choices = math.comb(total, start)
            for count in range(start, min(high, total - first) + 1):
                n_ways += choices * ways[total - count - first]
                choices = choices * (total - count) // (count + 1)
            merged.append(n_ways)
        ways, first, last = merged, least, most
    return ways[0]


def count_by_residues(plan: list[list[int]], n_items: int, n_bits: float) -> int:
    """Count modulo many primes, and apply the Chinese remainder theorem."""
    # Each prime exceeds 2 ** 19, so their product exceeds the count, which has n_bits bits.
    primes = _largest_primes(int(n_bits / 19) + 1)
    # m! / c! stands in for 1 / c!, which leaves K - 1 factors of m! to divide out.
    ratios = np.ones((n_items + 1, len(primes)), dtype=np.int32)
    for count in range(n_items, 0, -1):
        ratios[count - 1] = ratios[count].astype(np.int64) * count % primes
    result, modulus = 0, 1
    for prime, column in zip(primes.tolist(), ratios.T, strict=True):
        terms, product, first = column.astype(float), np.ones(1), 0
        for low, high, least, most in plan:
            full = np.convolve(product, terms[low : high + 1])
            wanted = full[least - first - low : most - first - low + 1]
            product, first = (wanted.astype(np.int64) % prime).astype(float), least
        residue = int(product[0]) * pow(int(column[0]), 1 - len(plan), prime)
        result += modulus * ((residue - result) * pow(modulus, -1, prime) % prime)
        modulus *= prime
    return result


def _largest_primes(n_primes: int) -> Array:
    is_prime = np.ones(_PRIME_LIMIT, dtype=bool)
    for factor in range(2, math.isqrt(_PRIME_LIMIT) + 1):
        if is_prime[factor]:
            is_prime[factor * factor :: factor] = False
    return np.flatnonzero(is_prime)[-n_primes:]
