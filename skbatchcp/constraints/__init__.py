"""What is known of a batch's true label vector, for :meth:`~skbatchcp.BatchSet.where`.

A constraint is built once and serves any number of sets. Labels are your own, and items
are positions in the batch, from 0. The guarantee needs every constraint to be true.
"""

from ._labels import Allowed, Known
from ._matches import Matches
from ._one_of import OneOf
from ._satisfies import Satisfies

__all__ = ["Allowed", "Known", "Matches", "OneOf", "Satisfies"]
