"""Bounds from the true labels of a random sample of the batch.

Read `sample.py` first, and then `least_total.py` for the bound itself. `plan.py` and
`rounds.py` draw the sample for the user. doc/theory/audits.rst has the proofs.
"""
