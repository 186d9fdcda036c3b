"""Simulated data, and codes that are assembled from labelled characters."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from ._inputs.labels import check_labels, encode, label_array
from ._inputs.text import Alphabet, each_code
from ._utils.arguments import Seed, check_count, draw_seed
from ._utils.arrays import Array, members_of_groups
from ._utils.constants import Stream, generator
from ._utils.errors import naming_batch

__all__ = ["assemble_codes", "make_gaussian_classes"]


def make_gaussian_classes(
    counts: Sequence[int] | Array, snr: float, *, random_state: Seed = None
) -> tuple[Array, Array]:
    """Draw the paper's simulation: unit Gaussians in the plane.

    The classes are centred at (0, 0), (snr, 0) and (snr, snr), as in Section 4.1 of the
    paper. Further centres continue the pattern: (2 snr, snr), (2 snr, 2 snr) and so on.

    Parameters
    ----------
    counts : sequence of int
        The number of rows of each class. Zeros are allowed.
    snr : float
        The distance between neighbouring centres. Larger is easier.
    random_state : int, RandomState or Generator, default=None
        Seeds the draw.

    Returns
    -------
    X : ndarray of shape (sum(counts), 2)
        The points, sorted by class.
    y : ndarray of shape (sum(counts),)
        Their labels, from 0.

    Examples
    --------
    >>> from skbatchcp.datasets import make_gaussian_classes
    >>> X, y = make_gaussian_classes([2, 0, 1], snr=3, random_state=0)
    >>> X.shape, y.tolist()
    ((3, 2), [0, 0, 2])
    """
    if np.ndim(counts) != 1 or not len(counts):
        raise ValueError(
            f"counts must list the rows of each class, such as [400, 400]; got {counts!r}."
        )
    if not isinstance(snr, Real) or not 0 <= float(snr) < np.inf:
        raise ValueError(f"snr must be a finite number of at least 0; got {snr!r}.")
    sizes = [check_count("Each of counts", count, 0) for count in counts]
    is_generator = isinstance(random_state, np.random.Generator)
    rng = random_state if is_generator else check_random_state(random_state)
    y = np.repeat(np.arange(len(sizes)), sizes)
    centres = float(snr) * np.column_stack([(y + 1) // 2, y // 2])
    return centres + rng.standard_normal(centres.shape), y


def assemble_codes(
    y: ArrayLike, codes: Iterable[Any], *, random_state: Seed = None
) -> tuple[Array, Array]:
    """Select labelled characters that spell the given codes, to calibrate a reader on.

    The reader's guarantee then also assumes that the characters of a code are independent,
    given their labels. If they are not, as when one person writes the whole code, calibrate
    on whole labelled codes instead.

    .. versionadded:: 0.3.0

    Parameters
    ----------
    y : array-like of shape (n,)
        The labels of characters that the model has not seen.
    codes : list of strings or of sequences of labels
        A random sample of the codes that occur in practice, including repeats. A list of
        the valid codes is suitable only if they are all equally common.
    random_state : int, RandomState or Generator, default=None
        Seeds the choice of rows.

    Returns
    -------
    rows : ndarray of int
        Positions in `y`, one code after another. No position is used twice.
    batch_ids : ndarray of int
        For each entry of `rows`, the position of its code in `codes`.

    Raises
    ------
    ValueError
        If some label has too few rows. The message says how many codes they are enough for.

    See Also
    --------
    skbatchcp.CodeReader : Pass it ``X[rows], y[rows], batch_ids``.

    Examples
    --------
    >>> from skbatchcp.datasets import assemble_codes
    >>> rows, batch_ids = assemble_codes([7, 0, 4, 1, 9], ["04", "917"])
    >>> rows.tolist(), batch_ids.tolist()
    ([1, 2, 4, 3, 0], [0, 0, 1, 1, 1])
    """
    classes, labels = np.unique(check_labels(y), return_inverse=True)
    wanted, batch_ids = _characters_of(codes, classes)
    rng = generator(draw_seed(random_state), Stream.ASSEMBLY)
    rows = np.full(len(wanted), -1)
    supplies = members_of_groups(labels, len(classes))
    for supply, places in zip(
        supplies, members_of_groups(wanted, len(classes)), strict=True
    ):
        rows[places[: len(supply)]] = rng.permutation(supply)[: len(places)]
    if (rows < 0).any():
        first = rows.argmin()
        raise ValueError(
            f"The {len(supplies[wanted[first]]):,} rows of the label "
            f"{classes.tolist()[wanted[first]]!r} run out, so the rows allow only the "
            f"first {batch_ids[first]:,} of the {batch_ids[-1] + 1:,} codes. Pass fewer "
            "codes, or label more characters."
        )
    return rows, batch_ids


def _characters_of(codes: Any, classes: Array) -> tuple[Array, Array]:
    """Return the class index and the code index of each character, both of shape (n,)."""
    alphabet = Alphabet(classes)
    spelt = []
    for position, code in enumerate(each_code(codes, "codes")):
        with naming_batch(position, "code at position"):
            if not (labels := alphabet.labels(code)):
                raise ValueError("The code is empty. Fill in its true text.")
            spelt.append(encode(label_array(labels), classes, "The code"))
    if not spelt:
        raise ValueError("codes is empty. Pass at least one code.")
    return np.concatenate(spelt), np.arange(len(spelt)).repeat(list(map(len, spelt)))
