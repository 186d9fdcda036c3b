"""The refusal of a bag whose scores have another form than those of the calibration.

A change in their scale, their precision or the number of candidates (the *depth*) moves
every confidence, and voids the guarantee. Each of the three sorts codes into a few kinds. A
bag is refused if most of its codes are of kinds that calibration seldom had.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import bdtrc

from .._utils.arrays import Array, spread_rows
from .._utils.constants import MOST_READ_PROBABILITY, READING_TOLERANCE
from .._utils.errors import SKIP_CHECK
from .._utils.exact import raised_for_ties
from .._utils.storage import Stored, stored

_LEVEL = 0.005
_MAX_CODES = 500
SCALES = ["negative scores", "scores up to 1", "scores up to 100", "scores above 100"]

FRAME_SCALES = ["logits or probabilities", "multiples of probabilities"]
DEPTHS = ["fewer candidates", "the usual number of candidates", "more candidates"]
PRECISIONS = ["scores that are not rounded", "half precision", "few decimals"]
_TOO_HIGH = "a score above every calibration score"

_CURES = {
    "scale": "Give the scores on the scale of the calibration",
    "depth": "Give as many candidates as in calibration",
    "precision": "Keep the full precision on both sides, or round both alike",
}


@stored
@dataclass(frozen=True)
class Layout(Stored):
    """The number of calibration codes of each kind, for each property that is checked."""

    counts: dict[str, dict[str, int]]
    #: The names of the columns, if the input was a table that named them.
    names: tuple[Any, ...] | None = None
    highest: float = np.inf
    usual_depth: int = 0

    def of_texts(self, scores: Array, depths: Array) -> dict[str, dict[str, int]]:
        """Count the kinds of codes, from the (n,) best scores and depths."""
        scores, depths = (
            spread_rows(scores, 40 * _MAX_CODES),
            spread_rows(depths, 40 * _MAX_CODES),
        )
        ends = MOST_READ_PROBABILITY * np.array([0, 1, 100])
        scales = np.digitize(scores, ends)
        is_higher = raised_for_ties(scores, -READING_TOLERANCE) > self.highest
        scales[is_higher & (scales == np.digitize(self.highest, ends))] = len(SCALES)
        orders = np.sign(depths - self.usual_depth) + 1
        return {
            # A score of 0 suits every scale.
            "scale": _counted(scales[scores != 0], [*SCALES, _TOO_HIGH]),
            "depth": _counted(orders, DEPTHS),
            "precision": _precisions(scores[:, None]),
        }

    def check(self, counts: dict[str, dict[str, int]]) -> None:
        """Raise an error if a bag with these kinds of codes is unlike the calibration."""
        for topic, before in self.counts.items():
            n_before, n_now = sum(before.values()), sum(counts[topic].values())
            rare = {
                k: n for k, n in counts[topic].items() if before.get(k, 0) < 0.1 * n_before
            }
            n_rare, earlier = sum(rare.values()), sum(before.get(kind, 0) for kind in rare)
            # A few scores that were typed in do not show rounding.
            is_typed = self.usual_depth and set(rare) == {"few decimals"} and n_rare < 10
            if 2 * n_rare <= n_now or is_typed:
                continue
            # One honest code in n_before has a record score, so that takes more evidence.
            is_record = set(rare) == {_TOO_HIGH}
            is_new = not earlier and n_before >= 30 and not is_record
            pvalue = bdtrc(n_rare - 1, n_now, min(1, (earlier + 1) / n_before))
            if is_new or pvalue < (_LEVEL**2 if is_record else _LEVEL):
                raise ValueError(
                    f"The bag's scores are not laid out like those of the calibration: "
                    f"{n_rare:,} of {n_now:,} codes have {' or '.join(rare)}, against "
                    f"{earlier:,} of {n_before:,} there. {_CURES[topic]}, or calibrate "
                    f"again. If the bag is like the calibration codes, {SKIP_CHECK}"
                )


def layout_of_texts(names: Any, scores: Array, depths: Array) -> Layout:
    usual_depth = int(np.bincount(depths, minlength=1).argmax())
    layout = Layout({}, names, float(scores.max(initial=-np.inf)), usual_depth)
    return replace(layout, counts=layout.of_texts(scores, depths))


def kinds_of_frames(matrices: list[Array]) -> dict[str, dict[str, int]]:
    """Count the kinds of a sample of (frames, K) matrices, by their first frames.

    Logits, probabilities and their logarithms all give the same readings, so they may be
    mixed. Multiples of probabilities would be mistaken for logits.
    """
    heads = [matrix[:8] for matrix in spread_rows(matrices, _MAX_CODES) if len(matrix) > 1]
    heads = [head for head in heads if head.max() < np.inf]  # This excludes NaN too.
    cells = np.zeros((len(heads), 8 * 64))
    for row, head in zip(cells, heads, strict=True):
        row[: head[:, :64].size] = head[:, :64].ravel()
    cells[cells < -1e4] = 0  # Masks and padding say nothing about the precision.
    scales = np.array(list(map(_are_multiples, heads)), dtype=int)
    return {"scale": _counted(scales, FRAME_SCALES), "precision": _precisions(cells)}


def _counted(kinds: Array, names: list[str]) -> dict[str, int]:
    counts = np.bincount(kinds, minlength=len(names)).tolist()
    return {name: count for name, count in zip(names, counts, strict=True) if count}


def _are_multiples(frames: Array) -> bool:
    """Tell whether (frames, K) values look like probabilities times a number above 1."""
    lowest, highest = frames.min(), frames.max()
    # Some probability is nearly always tiny, which tells them from large positive logits.
    if highest <= MOST_READ_PROBABILITY or not 0 <= lowest < 0.02 * highest:
        return False
    totals = frames.sum(axis=1, dtype=float)
    return bool(totals[totals > 0].min() > 0.9 * totals.max())  # Zeros are padding.


def _precisions(values: Array) -> dict[str, int]:
    """Count the rows of each precision. Numbers such as 0.5 suit any, and are left out."""
    bounded = values.clip(-1e9, 1e9)
    thousandths, mantissas = bounded * 1000, np.frexp(bounded)[0] * 2**11
    is_decimal = np.isclose(np.rint(thousandths), thousandths, 1e-7, 0).all(axis=1)
    is_half = (mantissas == np.rint(mantissas)).all(axis=1)  # Half precision has 11 bits.
    kinds = (is_half + 2 * is_decimal)[~(is_half & is_decimal)]
    return _counted(kinds, PRECISIONS)
