"""The methods that compute count bounds from calibration rows.

Read `table.py` first, which lists them, and then `method.py`. `exact.py` and `shortcut.py`
are from the paper. `rank.py`, `betting/` and `confusion.py` are proved in doc/theory.
"""
