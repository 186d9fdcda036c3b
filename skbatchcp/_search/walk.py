"""Visiting the members of a set, a frontier of prefixes at a time."""

import math
from collections.abc import Iterator

import numpy as np

from .._core.arrays import CHUNK_CELLS, Array
from .._core.budget import CALL_STEPS, MAX_CELLS, Budget, OverBudget
from .._vector_tests.base import VectorTest


def walk(
    test: VectorTest, allowed: Array, budget: Budget, max_size: float = math.inf
) -> Iterator[Array]:
    """Yield, in chunks, the members whose labels lie in the `(m, K)` mask `allowed`."""
    n_options = allowed.sum(axis=1)
    if not n_options.all():
        return
    budget.spend(30 * allowed.size)
    options = best_first(test, allowed)
    free = np.flatnonzero(n_options > 1)
    widths = n_options[free].tolist()
    # A few hundred vectors too many cost less than another round of calls.
    few = 4 * CALL_STEPS / test.bound_steps if test.tight else 0
    fixed_from = np.zeros(test.n_items, dtype=int)
    fixed_from[free] = np.arange(1, len(free) + 1)
    stack = [(0, options[None, :, 0])]
    n_found, n_waiting = 0, 1
    while stack:
        depth, parents = stack.pop()
        n_taken = max(
            1, CHUNK_CELLS // (test.n_items * max(widths[depth : depth + 1], default=1))
        )
        if len(parents) > n_taken:
            stack.append((depth, parents[n_taken:]))
        vectors, start = parents[:n_taken], depth
        n_waiting -= len(vectors)
        while depth < len(free) and (depth == start or len(vectors) * widths[depth] <= few):
            vectors = extended(vectors, free[depth], options[free[depth], : widths[depth]])
            depth += 1
        budget.spend(vectors.size)
        if test.tight and start > 0 and depth == start + 1:
            # Each parent is its own first child, and is known to pass.
            n_known = len(vectors) // widths[start]
            is_live = np.ones(len(vectors), dtype=bool)
            is_live[n_known:] = test.passes(vectors[n_known:], budget)
        else:
            is_live = test.can_pass(vectors, fixed_from <= depth, budget)
        vectors = vectors[is_live]
        if depth == len(free) and not test.tight:
            vectors = vectors[test.passes(vectors, budget)]
        if depth == len(free):
            n_found += len(vectors)
        else:
            n_waiting += len(vectors)
        n_certain = n_found + (n_waiting if test.tight else 0)
        if n_certain > max_size or n_waiting * test.n_items > MAX_CELLS:
            raise OverBudget
        if len(vectors) and depth == len(free):
            yield vectors
        elif len(vectors):
            stack.append((depth, vectors))


def walk_all(
    test: VectorTest, budget: Budget, max_size: float = math.inf
) -> Iterator[Array]:
    """Yield every member, or refuse at once where a plain enumeration cannot finish."""
    if not test.prunes:
        n_vectors = min(test.n_classes ** min(test.n_items, 64), 2**64)
        budget.require(n_vectors * test.bound_steps)
    return walk(test, test.viable(budget), budget, max_size)


def best_first(test: VectorTest, allowed: Array) -> Array:
    """Return each item's labels with the allowed ones in front, from best to worst."""
    rows = test.items[:, None]
    return test.order[rows, np.argsort(~allowed[rows, test.order], kind="stable")]


def extended(vectors: Array, item: int, labels: Array) -> Array:
    """Return one copy of `vectors` for each of the labels, given to `item`."""
    children = np.empty((len(labels), *vectors.shape), dtype=vectors.dtype)
    children[:] = vectors
    children[:, :, item] = labels[:, None]
    return children.reshape(-1, vectors.shape[1])
