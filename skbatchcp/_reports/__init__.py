"""The reports of results, as text, HTML and plots.

Read `guarantees.py` first: it has the wording of every guarantee. `report.py` has the
layout.
"""
