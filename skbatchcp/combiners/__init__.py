"""Ways to turn the evidence on each item into a test of a whole label vector."""

from ._base import BatchScore, Combiner
from ._batch_scores import LikelihoodRatio, LogLoss
from ._by_name import MinCombiner
from ._fisher import Fisher
from ._simes import AdaptiveSimes, Bonferroni, QuantileSimes, Simes, StoreySimes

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
