"""From the members that use each pool's best labels to all the members.

At a fixed vector of pools, a worse label never helps a vector to pass. So the walk needs
only each item's best label in each pool, and the other labels are tried afterwards.
"""

from collections.abc import Iterator

import numpy as np

from .._utils import work
from .._utils.arrays import CHUNK_CELLS, Array
from .._utils.work import Budget
from .._vector_tests.base import VectorTest

# Each round tries this many times more labels than the last one.
_GROWTH = 4


class LabelsByPool:
    """Each item's labels within an (m, K) mask, by pool and then from best to worst."""

    def __init__(self, test: VectorTest, allowed: Array, budget: Budget) -> None:
        budget.spend(work.PREPARE_RANKING * allowed.size)
        self._test, self._budget = test, budget
        items, labels = allowed.nonzero()
        groups = items * test.n_classes + test.calibration.pool_of_class[labels]
        order = np.lexsort((-test.conformity[items, labels], groups))
        items, self._labels = items[order], labels[order]
        _, starts, sizes = np.unique(groups[order], return_index=True, return_counts=True)
        best = items[starts], self._labels[starts]
        #: For the best label of an item in a pool: where that pool's labels start in
        #: `_labels`, and how many they are.
        self._starts, self._sizes = np.zeros((2, *allowed.shape), dtype=np.int64)
        self._starts[best], self._sizes[best] = starts, sizes
        #: The (m, K) mask of each item's best label in each pool.
        self.best_labels = self._sizes > 0
        self._items = np.flatnonzero((self._sizes > 1).any(axis=1)).tolist()

    def expanded(self, members: Array) -> Iterator[Array]:
        """Yield all members that have the same pools as `members`, in (N, m) chunks."""
        stride = max(1, CHUNK_CELLS // max(self._test.n_items, int(self._sizes.max())))
        stack = [(0, members)] if len(members) else []
        while stack:
            depth, vectors = stack.pop()
            if depth == len(self._items):
                yield vectors
                continue
            if len(vectors) > stride:
                stack.append((depth, vectors[stride:]))
            stack.append(
                (depth + 1, self._relabelled(vectors[:stride], self._items[depth]))
            )

    def _relabelled(self, members: Array, item: int) -> Array:
        """Return the members, and those that give `item` a worse label of the same pool.

        The later items still have their best labels, so no member is lost where a label
        fails. Constraints play no part here, as a worse label may be the one they admit.
        """
        found, first, last = [members], 1, _GROWTH
        while (sizes := self._sizes[item, members[:, item]]).max(initial=0) > first:
            parents, places = np.nonzero(np.arange(first, last) < sizes[:, None])
            children = members[parents]
            children[:, item] = self._labels[
                self._starts[item, children[:, item]] + first + places
            ]
            passes = self._test.passes(children, self._budget)
            found.append(children[passes])
            # Only the members whose worst label of this round passed go on to the next.
            members = members[parents[passes & (first + places == last - 1)]]
            first, last = last, last * _GROWTH
        return np.concatenate(found)
