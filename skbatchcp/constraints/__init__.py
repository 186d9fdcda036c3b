"""Constraints on the true label vector, for :meth:`~skbatchcp.BatchSet.where`.

A constraint is built once and can be used for any number of sets. It takes your own labels,
and refers to items by their positions in the batch, from 0. The guarantee requires every
constraint to be true.

To read the code, start with `_base.py`.
"""

from ._labels import Allowed, Known
from ._matches import Matches
from ._one_of import OneOf
from ._satisfies import Satisfies

__all__ = ["Allowed", "Known", "Matches", "OneOf", "Satisfies"]
