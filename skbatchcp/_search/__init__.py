"""The search that answers queries about a set without testing all K ** m vectors.

Read `walk.py` first, which lists the members, and then `queries.py`, whose answers are
reductions over that walk. `best_first.py` and `ranking.py` find the best members, and
`estimate.py` estimates the size of a huge set. `blocks.py` answers for many sets at once.
"""
