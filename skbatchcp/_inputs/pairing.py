"""Pairing the true labels of many batches with their results."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .ids import identity
from .labels import listed, names_text


def by_id(values: Any) -> dict[Any, Any] | None:
    """Return a dict, a Series or the rows of a DataFrame as a dict; None has no ids."""
    if isinstance(values, Mapping):
        pairs = list(values.items())
    elif hasattr(values, "iloc"):
        pairs = list(zip(values.index, values.to_numpy(), strict=True))
    else:
        return None
    found = {identity(key): value for key, value in pairs}
    return found if len(found) == len(pairs) else None


def in_order(values: Any) -> list[Any]:
    if isinstance(values, Mapping):
        return list(values.values())
    # A table is iterated by its columns.
    is_table = hasattr(values, "iloc") or hasattr(values, "columns")
    return list(np.asarray(values) if is_table else listed(values, "The list of batches"))


def ids_of(values: Any, n_values: int) -> list[Any]:
    """Return what an error calls each value: its id, or else its position."""
    if isinstance(values, Mapping):
        return list(values)
    return list(values.index if hasattr(values, "iloc") else range(n_values))


def paired_truths(y_batches: Any, results: Any) -> list[Any]:
    """Return the label vectors in the order of the results, by id where both have ids."""
    truths, keyed = by_id(y_batches), by_id(results)
    if truths is not None and keyed is not None and truths.keys() == keyed.keys():
        return [truths[key] for key in keyed]
    if isinstance(y_batches, Mapping) or (
        truths is not None
        and keyed is not None
        and not _counts_rows(y_batches)
        and not _counts_rows(results)
    ):
        odd = names_text((truths or {}).keys() ^ (keyed or {}).keys(), 5)
        raise ValueError(
            "With ids on y_batches, pass a dict of results with the same ids. These are "
            f"on one side alone: {odd}."
        )
    return in_order(y_batches)


def _counts_rows(values: Any) -> bool:
    """Whether this is pandas' default index, which holds no ids."""
    return hasattr(values, "iloc") and list(values.index) == list(range(len(values)))
