"""The validation of users' input, and its conversion to arrays and column indices.

Read `labels.py` first, and then `probabilities.py`. `rows.py` handles any kind of table,
`ids.py` the ids of batches, and `text.py` label vectors that are written as strings.
"""
