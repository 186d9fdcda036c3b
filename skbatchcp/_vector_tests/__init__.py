"""The tests that decide whether a label vector belongs to a set.

Read `procedure.py` first, which chooses a test, and `base.py`, which defines what the
search may ask of one. `of_pvalues.py` compares a combiner with alpha, and `simes.py` does
so in integers. `permutation.py` has Algorithm 1 of the paper, and `any_score.py` has
Algorithm 2. The three `cost_` files are the fast form of Algorithm 2 for "lrt".
"""
