"""Working with MAPIE, whose sets are for one item at a time."""

from ._compare import MapieComparison, compare_with_mapie
from ._convert import from_mapie, to_mapie

__all__ = ["MapieComparison", "compare_with_mapie", "from_mapie", "to_mapie"]
