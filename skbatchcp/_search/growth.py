"""Queries about the sets of a block, which are built together, one item at a time.

Each `block_` function returns a list with an answer for each batch. The answer is None for
a batch that has too many prefixes, which depends only on that batch.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._utils.arrays import Array
from .._vector_tests.blocks import BlockTest
from .._vector_tests.filtered import Restriction
from .likeliest import integer_costs

# If one step would examine more labels than this, the batches are split into two halves.
_STEP_CELLS = 1 << 18
# A list of codes prunes the search of a single set but not that of a block, so a block
# gives up early under one. Lists of members are limited to save memory.
_FEW_PREFIXES = 256
_MOST_LISTED = 4096


def are_in_sets(
    test: BlockTest, restriction: Restriction, owners: Array, vectors: Array
) -> Array:
    """Tell which of the (N, m) vectors are members of the sets of their (N,) owners."""
    if restriction.allows_all:
        return test.passes(owners, vectors)
    is_member = restriction.allows(vectors)
    if is_member.any():
        is_member[is_member] = test.passes(owners[is_member], vectors[is_member])
    return is_member


def block_sizes(test: BlockTest, restriction: Restriction) -> list[Any]:
    """Return the number of members of each set."""
    if not restriction.lists and (sizes := test.sizes()) is not None:
        return sizes.tolist()
    found = np.full(len(test.best), None)
    for batches, counts, _ in _grown(test, restriction, np.arange(len(found))):
        found[batches] = counts
    return found.tolist()


def block_members(test: BlockTest, restriction: Restriction) -> list[Any]:
    """Return the members of each set, in shape (size, m)."""
    found: list[Any] = [None] * len(test.best)
    for batches, counts, members in _grown(
        test, restriction, np.arange(len(found)), _MOST_LISTED
    ):
        for batch, count, end in zip(
            batches.tolist(), counts.tolist(), counts.cumsum().tolist(), strict=True
        ):
            found[batch] = members[end - count : end]
    return found


def block_summaries(test: BlockTest, restriction: Restriction) -> list[Any]:
    """Return the size and the likeliest member of each set."""
    everyone = np.arange(len(test.best))
    costs = test.masked(integer_costs(test.proba), 2**62)
    likeliest, to_list = costs.argmin(axis=2), everyone
    sizes = None if restriction.lists else test.sizes()
    if sizes is None:
        sizes = np.full(len(everyone), -1)
    else:  # Most sets contain their most probable vector, and then need no list.
        to_list = everyone[(sizes > 0) & ~test.passes(everyone, likeliest)]
        sizes[to_list] = -1
    for batches, counts, members in _grown(test, restriction, to_list):
        sizes[batches], owners = counts, batches.repeat(counts)
        totals = test.at_labels(costs, owners, members).sum(axis=1)
        starts = (counts.cumsum() - counts)[counts > 0]
        is_least = totals == np.minimum.reduceat(totals, starts).repeat(counts[counts > 0])
        owners, members = owners[is_least], members[is_least]
        # A single set breaks ties in the same way.
        order = np.lexsort((*members.T, owners))
        firsts = order[np.diff(owners[order], prepend=-1) > 0]
        likeliest[owners[firsts]] = members[firsts]
    pairs = zip(sizes.tolist(), likeliest, strict=True)
    return [None if size < 0 else (size, best if size else None) for size, best in pairs]


def block_labels(test: BlockTest, restriction: Restriction) -> list[Any]:
    """Return for each set what `questions.labels_in_use` does. Every label is verified."""
    if not restriction.lists and (masks := test.labels_in_use()) is not None:
        return [(mask, None) for mask in masks]
    masks = np.zeros(test.conformity.shape, dtype=bool)
    is_settled = np.zeros(len(masks), dtype=bool)
    for batches, counts, members in _grown(test, restriction, np.arange(len(masks))):
        masks[batches.repeat(counts)[:, None], np.arange(test.n_items), members] = True
        is_settled[batches] = True
    pairs = zip(masks, is_settled.tolist(), strict=True)
    return [(mask, None) if is_known else None for mask, is_known in pairs]


def block_two_members(test: BlockTest, restriction: Restriction) -> list[Any]:
    """Return two members of each set, or all if it has fewer."""
    everyone = np.arange(len(test.best))
    # The two best vectors of a large set usually both pass, and then no search is needed.
    losses = test.conformity.max(axis=2, keepdims=True) - test.conformity
    np.put_along_axis(losses, test.best[:, :, None], np.inf, axis=2)
    losses = losses.reshape(len(everyone), -1)
    items, labels = np.divmod(losses.argmin(axis=1), test.n_classes)
    pairs = np.stack([test.best, test.best], axis=1)
    pairs[everyone, 1, items] = labels
    passes = are_in_sets(
        test, restriction, everyone.repeat(2), pairs.reshape(-1, test.n_items)
    )
    has_two = passes.reshape(-1, 2).all(axis=1) & np.isfinite(losses.min(axis=1))
    n_found = np.where(has_two, 2, -1)
    for batches, counts, members in _grown(test, restriction, everyone[~has_two]):
        n_found[batches] = np.minimum(counts, 2)
        if len(members):
            firsts = counts.cumsum() - counts
            pairs[batches] = members.take(firsts[:, None] + [0, 1], axis=0, mode="clip")
    return [
        None if n < 0 else pair[:n] for pair, n in zip(pairs, n_found.tolist(), strict=True)
    ]


def block_has_member(test: BlockTest, restriction: Restriction) -> list[Any]:
    return [
        None if two is None else len(two) > 0
        for two in block_two_members(test, restriction)
    ]


def _grown(
    test: BlockTest, restriction: Restriction, batches: Array, most: float = np.inf
) -> Iterator[tuple[Array, Array, Array]]:
    """Build the sets of `batches`, and yield them in groups.

    A batch with more than `most` prefixes at some item is dropped.

    Yields
    ------
    batches : ndarray of shape (n,)
        The batches of this group.
    counts : ndarray of shape (n,)
        Their numbers of members.
    members : ndarray of shape (counts.sum(), m)
        The members, one batch after another.
    """
    most = min(most, test.most_prefixes, _FEW_PREFIXES if restriction.lists else most)
    stack = [(0, batches, batches, test.best[batches])]
    while stack:
        item, batches, owners, vectors = stack.pop()
        if len(owners) * test.n_classes > _STEP_CELLS and owners[0] != owners[-1]:
            # The owners are sorted, so the split falls between two batches.
            middle = max(owners[len(owners) // 2], owners[0] + 1)
            for side in (np.less, np.greater_equal):
                rows = side(owners, middle)
                stack.append(
                    (item, batches[side(batches, middle)], owners[rows], vectors[rows])
                )
        elif item == test.n_items or not len(owners):
            is_member = (
                are_in_sets(test, restriction, owners, vectors)
                if len(owners)
                else owners > 0
            )
            counts = np.bincount(owners[is_member], minlength=len(test.best))
            yield batches, counts[batches], vectors[is_member]
        else:
            is_next = test.next_labels(owners, vectors, item)
            parents, labels = np.nonzero(is_next)
            is_small = np.bincount(owners[parents], minlength=len(test.best)) <= most
            if not is_small.all():
                kept = is_small[owners[parents]]
                batches = batches[is_small[batches]]
                parents, labels = parents[kept], labels[kept]
            children = vectors.take(parents, axis=0)
            children[:, item] = labels
            stack.append((item + 1, batches, owners[parents], children))
