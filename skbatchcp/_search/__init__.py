"""The search that answers queries about a set without testing all K ** m vectors.

Read `procedure.py` first, which chooses the test of a batch, and then `walk.py`, which
lists the members of its set. `ranking.py` and `likeliest.py` find the best members, and
`estimate.py` estimates the size of a huge set. `answers.py`, `growth.py` and `many_sets.py`
answer for many small batches at once.
"""
