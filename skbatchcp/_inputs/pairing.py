"""Pairing the true labels of many batches with their results."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from .labels import names_text, plain


def by_id(values: Any) -> dict[Any, Any] | None:
    """Return a dict, a Series or the rows of a DataFrame as a dict; None has no ids."""
    if isinstance(values, Mapping):
        pairs = list(values.items())
    elif hasattr(values, "iloc"):
        pairs = list(zip(values.index, values.to_numpy(), strict=True))
    else:
        return None
    found = {_key(key): value for key, value in pairs}
    return found if len(found) == len(pairs) else None


def in_order(values: Any) -> list[Any]:
    if isinstance(values, Mapping):
        return list(values.values())
    return list(values.to_numpy() if hasattr(values, "iloc") else values)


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


def _key(key: Any) -> Any:
    """One day has several types, which do not hash alike."""
    key = plain(key)
    if isinstance(key, date | np.datetime64) and getattr(key, "tzinfo", None) is None:
        moment = (
            key.to_datetime64() if hasattr(key, "to_datetime64") else np.datetime64(key)
        )
        coarse = moment.astype("M8[us]")
        return coarse if coarse == moment else moment
    return key
