"""A list of the valid vectors."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from .._arrays import Array, index_dtype
from .._inputs.labels import encode, is_missing, names_text, plain
from .._resources.cache import Cache
from .._storage import stored
from .._vector_tests.filtered import Restriction
from .._vector_tests.vector_list import VectorList, distinct_sorted
from ._base import Constraint


@stored
@dataclass(init=False, eq=False, repr=False)
class OneOf(Constraint):
    """The vector is one of these, as a zip code is one of those in use.

    Build it once: the list is sorted here, and a search then looks at little of it.

    Parameters
    ----------
    vectors : 2-D array, or list of sequences
        They may differ in length, and duplicates count once. A string is a sequence of
        characters, each matched with ``str(label)``, so "08604" suits integer labels.

    Examples
    --------
    >>> from skbatchcp import batch_set
    >>> from skbatchcp.constraints import OneOf
    >>> s = batch_set([[0.5, 0.5]] * 100, [0, 1] * 50, [[0.5, 0.5]] * 2)
    >>> s.where(OneOf(["01", "110"])).only().tolist()
    [0, 1]
    """

    #: For each length, the symbols in use, and sorted rows of positions among them.
    _by_length: dict[int, tuple[list[Any], Array]]
    _is_text: bool

    def __init__(self, vectors: Any) -> None:
        if isinstance(vectors, str | bytes) or not (
            isinstance(vectors, Iterable) or hasattr(vectors, "shape")
        ):
            raise ValueError(
                f"OneOf takes a list of vectors; got {vectors!r}. Put one vector in a list."
            )
        if hasattr(vectors, "shape"):
            vectors = np.asarray(vectors)
        if getattr(vectors, "ndim", 1) == 2 and vectors.size and vectors.dtype != object:
            symbols = np.unique(vectors)
            coded = [(symbols.tolist(), symbols.searchsorted(vectors))]
            self._is_text = False
        else:
            groups, self._is_text = _grouped_by_length(vectors)
            coded = [(_coded_text if self._is_text else _coded_labels)(g) for g in groups]
        if not coded:
            raise ValueError("OneOf has no vectors. Pass at least one.")
        self._by_length = {
            rows.shape[1]: (symbols, distinct_sorted(rows, len(symbols)))
            for symbols, rows in coded
        }

    def __repr__(self) -> str:
        n_vectors = sum(len(rows) for _, rows in self._by_length.values())
        return f"OneOf({n_vectors:,} vector{'s' * (n_vectors != 1)})"

    def _restrict(self, restriction: Restriction, classes: Array, n_items: int) -> None:
        key = n_items, classes.dtype, *classes.tolist()
        restriction.lists.append(
            self._cache.get(key, partial(self._list, classes, n_items))
        )

    @cached_property
    def _cache(self) -> Cache:
        return Cache()

    def _list(self, classes: Array, n_items: int) -> VectorList:
        if self._is_text:
            classes = np.array([str(label) for label in classes.tolist()], dtype=object)
            if long := [label for label in classes if len(label) != 1]:
                raise ValueError(
                    "OneOf reads a string one character at a time, but these labels have "
                    f"several characters: {names_text(long, 5)}. Pass each vector as a "
                    "list of labels."
                )
        if n_items not in self._by_length:
            raise ValueError(
                f"OneOf has no vector of length {n_items}, the size of this batch; its "
                f"lengths are {names_text(sorted(self._by_length))}. Check how the items "
                "were cut into batches, and that no leading zeros were lost."
            )
        symbols, rows = self._by_length[n_items]
        columns = encode(np.array(symbols, dtype=object), classes, "OneOf")
        return VectorList(rows, columns.astype(index_dtype(len(classes))), len(classes))


def _grouped_by_length(vectors: Any) -> tuple[list[list[Any]], bool]:
    """Return the groups, and whether the vectors are strings."""
    vectors = vectors.tolist() if isinstance(vectors, np.ndarray) else list(vectors)
    kinds = set(map(type, vectors))
    if not all(issubclass(kind, str) for kind in kinds):
        vectors = [_as_sequence(plain(vector)) for vector in vectors]
        kinds = set(map(type, vectors))
    is_text = any(issubclass(kind, str) for kind in kinds)
    if is_text and list in kinds:
        vectors = [_as_text(vector) for vector in vectors]
    groups: dict[int, list[Any]] = {}
    for vector in vectors:
        groups.setdefault(len(vector), []).append(vector)
    groups.pop(0, None)
    return list(groups.values()), is_text


def _as_sequence(vector: Any) -> Any:
    if isinstance(vector, str | bytes):
        return vector if isinstance(vector, str) else vector.decode()
    if isinstance(vector, Iterable):
        return vector.tolist() if hasattr(vector, "tolist") else list(vector)
    if is_missing(vector):
        raise ValueError("OneOf has missing values among its vectors. Drop them.")
    raise ValueError(
        f"OneOf takes sequences of labels; got {vector!r}. Codes that are stored as "
        "integers lose their leading zeros: pass strings, as in [f'{code:05d}' for code "
        "in codes]. Put a single vector in a list."
    )


def _as_text(vector: Any) -> str:
    characters = [str(plain(label)) for label in vector]
    if any(len(character) != 1 for character in characters):
        raise ValueError(
            "OneOf has strings beside labels of several characters. Pass each vector as "
            "a list of labels."
        )
    return "".join(characters)


def _coded_text(texts: list[str]) -> tuple[list[Any], Array]:
    points = np.frombuffer("".join(texts).encode("utf-32-le", "replace"), dtype="<u4")
    is_used = np.zeros(points.max() + 1, dtype=bool)
    is_used[points] = True
    symbols = [chr(point) for point in np.flatnonzero(is_used).tolist()]
    places = (is_used.cumsum() - 1).astype(np.min_scalar_type(len(symbols)))
    return symbols, places[points].reshape(len(texts), -1)


def _coded_labels(vectors: list[list[Any]]) -> tuple[list[Any], Array]:
    places: dict[Any, int] = {}
    try:
        codes = [
            places.setdefault(plain(v), len(places)) for v in chain.from_iterable(vectors)
        ]
    except TypeError as error:
        raise ValueError(f"OneOf takes flat sequences of labels: {error}") from error
    return list(places), np.reshape(codes, (len(vectors), -1))
