"""Decoding with users' checks: trying a code's likeliest vectors, in order."""

import math

import numpy as np

from .._utils.arrays import Array, chunks
from .._utils.constants import VECTORS_TO_CHECK
from .._utils.errors import CheckRaisedError
from .decoded import Checks, Decoded, relative_to_best


def decode_with_checks(
    checks: Checks, mask: Array | None, tolerance: float, proba: Array
) -> Decoded:
    """Decode (codes, positions, K) probabilities under users' checks.

    A few likely vectors are tried first, and more only for the codes where none has passed.
    """
    ratios = relative_to_best(proba, mask)
    decoded = Decoded.unread(proba)
    is_open = np.ones(len(proba), dtype=bool)
    for n_vectors in VECTORS_TO_CHECK:
        codes = np.flatnonzero(is_open)
        for part in chunks(len(codes), n_vectors * proba.shape[1]):
            found = likeliest_vectors(ratios[codes[part]], n_vectors, tolerance)
            for code, vectors, masses, untried in zip(codes[part], *found, strict=True):
                try:
                    places = passing(checks, vectors[masses > 0])
                except CheckRaisedError as error:  # As on a code of the wrong length.
                    decoded.error = decoded.error or error
                    is_open[code] = False
                    continue
                is_open[code] = not places and untried > 0
                if places:
                    tied = masses[places] > masses[places[0]] * (1 - tolerance)
                    ties = vectors[places][tied].tolist()
                    decoded.columns[code] = min(ties, default=vectors[places[0]])
                    rivals = masses[places[1:]].sum() + untried
                    decoded.confidences[code] = _log(masses[places[0]]) - _log(rivals)
    return decoded


def passing(checks: Checks, vectors: Array) -> list[int]:
    """Return the places of the vectors that pass every check."""
    places = list(range(len(vectors)))
    for check in checks:
        places = [place for place in places if check(vectors[place])]
    return places


def likeliest_vectors(
    ratios: Array, n_vectors: int, tolerance: float = 0
) -> tuple[Array, Array, Array]:
    """Find the likeliest vectors of each code, from (codes, positions, K) `ratios`.

    Characters are independent here, so the likeliest vectors start with the likeliest
    prefixes. The dropped mass is summed directly, as subtracting the kept mass from the
    total would lose precision.

    Returns
    -------
    vectors : ndarray of shape (codes, n, positions)
        At most `n_vectors` vectors for each code, likeliest first.
    masses : ndarray of shape (codes, n)
        Their unnormalised probabilities.
    untried : ndarray of shape (codes,)
        The total mass of all other vectors.
    """
    n_codes, _, n_classes = ratios.shape
    masses = np.ones((n_codes, 1))
    untried = np.zeros(n_codes)
    trail = []
    for of_position in ratios.transpose(1, 0, 2):
        labels = _falling_order(of_position, tolerance)
        ranked = np.take_along_axis(of_position, labels, axis=1)
        from_rank_on = np.zeros((n_codes, n_classes + 1))
        from_rank_on[:, :-1] = ranked[:, ::-1].cumsum(axis=1)[:, ::-1]
        # The i-th prefix with the j-th label ranks behind i * j - 1 other pairs, so each
        # prefix needs only its first few labels.
        n_labels = np.minimum(n_vectors // np.arange(1, masses.shape[1] + 1), n_classes)
        parents, ranks = np.nonzero(np.arange(n_labels[0]) < n_labels[:, None])
        longer = masses.take(parents, axis=1) * ranked.take(ranks, axis=1)
        order = _falling_order(longer, tolerance)
        longer = np.take_along_axis(longer, order, axis=1)
        with np.errstate(over="ignore"):
            untried *= from_rank_on[:, 0]
        untried += _row_sums(masses * from_rank_on.take(n_labels, axis=1))
        untried += _row_sums(longer[:, n_vectors:])
        masses = longer[:, :n_vectors]
        kept = order[:, :n_vectors]
        trail.append((parents[kept], np.take_along_axis(labels, ranks[kept], axis=1)))
    return _traced_back(trail), masses, untried


def _falling_order(masses: Array, tolerance: float) -> Array:
    """Order each row by falling mass.

    Only the leading bits are compared, so that ties are stable.
    """
    unit = int(tolerance * 2**52) or 1
    rounded = (masses.view(np.int64) + unit // 2) >> unit.bit_length() - 1
    return np.argsort(-rounded, axis=1, kind="stable")


def _traced_back(trail: list[tuple[Array, Array]]) -> Array:
    """Rebuild the vectors of a beam search, in shape (codes, vectors, positions).

    For each position, `trail` has the parent and the label of every prefix that was kept.
    Both have shape (codes, prefixes).
    """
    shape = trail[-1][0].shape
    vectors = np.empty((*shape, len(trail)), dtype=np.int64)
    places = np.broadcast_to(np.arange(shape[1]), shape)
    for position, (parents, labels) in reversed(list(enumerate(trail))):
        vectors[:, :, position] = np.take_along_axis(labels, places, axis=1)
        places = np.take_along_axis(parents, places, axis=1)
    return vectors


def _row_sums(values: Array) -> Array:
    """Sum each row in C order, so that rounding is the same for any number of rows."""
    return np.ascontiguousarray(values).sum(axis=1)


def _log(mass: float) -> float:
    return math.log(mass) if mass else -math.inf
