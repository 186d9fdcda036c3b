"""Seeded null draws for the permutation tests.

Read `draws.py` first. `combiner_null.py` turns its ranks into the null distribution of a
combiner, and `cost_null.py` turns its subsets into that of a sum of costs.
"""
