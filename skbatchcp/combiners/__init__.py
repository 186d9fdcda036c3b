"""Combiners and batch scores, which turn the evidence on each item into a test of a vector.

Read `_base.py` first for the two base classes, and `_table.py` for the built-in names.
"""

from ._base import BatchScore, Combiner
from ._batch_scores import LikelihoodRatio, LogLoss
from ._fisher import Fisher
from ._quantile import QuantileSimes
from ._simes import AdaptiveSimes, Bonferroni, Simes
from ._storey import StoreySimes
from ._table import MinCombiner

__all__ = [
    "AdaptiveSimes",
    "BatchScore",
    "Bonferroni",
    "Combiner",
    "Fisher",
    "LikelihoodRatio",
    "LogLoss",
    "MinCombiner",
    "QuantileSimes",
    "Simes",
    "StoreySimes",
]
