"""The results for sets of label vectors: `BatchSet` and `SetsByBatch`.

Read `batch_set.py` first. Its methods check their arguments, and call `_search` for the
work.
"""
