"""Betting bounds, which test whole vectors of counts with e-values.

Read doc/theory/betting_bounds.rst first, which has the notation and the proof. Then
`bets.py` tunes the bets, `evidence.py` computes the e-values, and `shaving.py` turns them
into bounds.
"""
