"""The reader of codes: the best valid reading of each code, and which readings to accept.

Read `selection.py` first, which controls the false discovery rate. `decoded.py` defines a
reading and its confidence for a classifier of characters, and `candidates.py` for an
engine.
"""
