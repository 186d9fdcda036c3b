"""Conversion to and from MAPIE, and a comparison with its per-item sets.

Read `_convert.py` first, and then `_compare.py`.
"""

from ._compare import MapieComparison, compare_with_mapie
from ._convert import from_mapie, to_mapie

__all__ = ["MapieComparison", "compare_with_mapie", "from_mapie", "to_mapie"]
