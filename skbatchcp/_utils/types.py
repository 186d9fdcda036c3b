"""Names for the kinds of argument that several public signatures take."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
#: The classes to bound, or totals of classes by name. None is every class.
Of: TypeAlias = Iterable[Any] | Mapping[Any, Iterable[Any]] | None
#: A dict from position to label, a pandas Series, or a column with blanks.
ItemLabelsLike: TypeAlias = Mapping[int, Any] | ArrayLike

Value = TypeVar("Value")
#: One value for each batch: in order, or by id.
ByBatch: TypeAlias = Iterable[Value] | Mapping[Any, Value]
