"""Decoding with a list: a beam search over the prefixes of its codes."""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import Array
from .._utils.constants import BEAM_WIDTHS, LIST_TO_SCORE_WHOLE
from .decoded import Decoded, relative_to_best

_CHUNK_CELLS = 1 << 18
# A sort key holds a prefix's code, its score in steps of this size, and its place.
_SCORE_UNIT = 1 / 256
_KEY_BITS = 24
_KEY_MASK = (1 << _KEY_BITS) - 1
_MAX_CODES_IN_KEYS = 1 << 14


@dataclass
class _Level:
    """The distinct prefixes of one length, in order."""

    last_labels: Array
    #: How much the best log weight under each prefix is below that under its parent.
    weight_steps: Array
    #: Where the children of each shorter prefix start, and how many they are.
    first_children: Array
    n_children: Array


class ListDecoder:
    """A beam search over a trie of the valid codes.

    `vectors` has shape (N, positions), with distinct rows in which equal prefixes are
    adjacent. `weights` has shape (N,), and is positive.
    """

    def __init__(self, vectors: Array, weights: Array, tolerance: float) -> None:
        self._tolerance = tolerance
        self._vectors = vectors
        self._levels = _levels_of(vectors, np.log(weights) - np.log(weights.max()))
        self._most_children = max(int(level.n_children.max()) for level in self._levels)
        is_short = len(vectors) <= LIST_TO_SCORE_WHOLE
        self._widths = (len(vectors),) if is_short else BEAM_WIDTHS

    def __call__(self, proba: Array) -> Decoded:
        """Decode (codes, positions, K) probabilities.

        A code is searched again with a wider beam while a dropped prefix could change its
        reading or outweigh its rivals.
        """
        logs = np.log(relative_to_best(proba))
        decoded = Decoded.unread(proba)
        is_open = np.ones(len(proba), dtype=bool)
        for width in self._widths:
            codes = np.flatnonzero(is_open)
            cells = min(width * self._most_children, len(self._vectors))
            stride = min(max(1, _CHUNK_CELLS // cells), _MAX_CODES_IN_KEYS)
            for start in range(0, len(codes), stride):
                some = codes[start : start + stride]
                places, confidences, is_open[some] = self._search(logs[some], width)
                decoded.columns[some] = self._vectors[places]
                decoded.confidences[some] = confidences
        return decoded

    def _search(self, logs: Array, width: int) -> tuple[Array, Array, Array]:
        """Return each code's place in the list, its confidence, and whether it is unsure.

        The beams of all codes lie in flat arrays, one code after another. No step raises a
        score, so a prefix's score bounds those of all codes that start with it.
        """
        n_codes, n_positions, n_classes = logs.shape
        codes = np.arange(n_codes)
        prefixes = np.zeros(n_codes, dtype=np.int64)
        scores = np.zeros(n_codes)
        best_dropped = np.full(n_codes, -np.inf)
        for position, level in enumerate(self._levels):
            if len(level.n_children) > width:
                kept, dropped = _best_of_each(codes, scores, width)
                np.maximum.at(best_dropped, codes[dropped], scores[dropped] + _SCORE_UNIT)
                codes = codes[kept]
                prefixes = prefixes[kept]
                scores = scores[kept]
            counts = level.n_children[prefixes]
            offsets = level.first_children[prefixes] - (counts.cumsum() - counts)
            codes = codes.repeat(counts)
            prefixes = offsets.repeat(counts) + np.arange(len(codes))
            cells = (codes * n_positions + position) * n_classes
            scores = scores.repeat(counts) + level.weight_steps[prefixes]
            scores += logs.take(cells + level.last_labels[prefixes])
        winners, confidences = _winners(codes, scores)
        log_rivals = scores[winners] - confidences
        is_unsure = best_dropped > np.minimum(scores[winners], log_rivals)
        places = prefixes[winners]
        # Among codes that tie within the tolerance, choose the first in column order.
        ties = np.flatnonzero(scores > (scores[winners] - self._tolerance)[codes])
        if len(ties) > n_codes:
            ties = ties[np.lexsort((*self._vectors[prefixes[ties]].T[::-1], codes[ties]))]
            places = prefixes[ties[codes[ties].searchsorted(np.arange(n_codes))]]
        return places, confidences, is_unsure


def _levels_of(vectors: Array, log_weights: Array) -> list[_Level]:
    """Build the trie of the (N, positions) codes, as one level for each position."""
    levels = []
    opens_prefix = np.arange(len(vectors)) == 0
    parents = np.zeros(1, dtype=np.int64)
    parents_weights = np.zeros(1)
    for labels in vectors.T:
        opens_prefix[1:] |= labels[1:] != labels[:-1]
        starts = np.flatnonzero(opens_prefix)
        first_children = starts.searchsorted(parents)
        n_children = np.diff(first_children, append=len(starts))
        weights = np.maximum.reduceat(log_weights, starts)
        steps = weights - parents_weights.repeat(n_children)
        levels.append(_Level(labels[starts], steps, first_children, n_children))
        parents = starts
        parents_weights = weights
    return levels


def _best_of_each(codes: Array, scores: Array, width: int) -> tuple[Array, Array]:
    """Return the places of each code's best prefixes, and of the best one left out.

    Sorting one array of whole numbers is several times quicker than `lexsort`.
    """
    sizes = np.bincount(codes)
    starts = (sizes.cumsum() - sizes).repeat(sizes)
    places = np.arange(len(codes)) - starts
    costs = np.minimum(scores / -_SCORE_UNIT, _KEY_MASK).astype(np.int64)
    keys = (codes << _KEY_BITS | costs) << _KEY_BITS | places
    keys.sort()
    order = starts + (keys & _KEY_MASK)
    return order[places < width], order[places == width]


def _winners(codes: Array, scores: Array) -> tuple[Array, Array]:
    """Return the place of each code's best score, and its confidence."""
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    best = np.maximum.reduceat(scores, starts)
    gaps = scores - best[codes]
    ties = np.flatnonzero(gaps == 0)
    winners = ties[ties.searchsorted(starts)]
    gaps[winners] = -np.inf
    # Rivals that are too unlikely for floating point leave a confidence of +inf.
    with np.errstate(divide="ignore", under="ignore"):
        return winners, -np.log(np.bincount(codes, np.exp(gaps)))
