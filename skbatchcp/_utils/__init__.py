"""Small tools that do not depend on conformal prediction.

Read `work.py` first: it defines the work limit that every search obeys. `constants.py` has
the values that seeded answers depend on, and `storage.py` defines what a pickle holds.
"""
