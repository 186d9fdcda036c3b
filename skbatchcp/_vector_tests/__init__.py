"""The tests that decide whether a label vector belongs to a set.

Read `base.py` first: it defines what the search may ask of a test. Then `simes_type.py` has
the Bonferroni and Simes tests, `permutation.py` has Algorithm 1 of the paper, and
`any_score.py` has Algorithm 2. `cost_sums.py` is the fast form of Algorithm 2 for "lrt".
"""
