"""The note on bounds that another method would probably narrow."""

from .._reports.provenance import Provenance
from .methods.method import Method
from .methods.table import CONFUSION

# From here on, bounds that test the counts directly tend to be the narrower ones.
_LARGE_BATCH = 100
_WIDE_SHARE = 0.2


def wide_note(
    method: Method, provenance: Provenance, n_classes: int, n_items: int, summed_width: int
) -> str:
    """Return the note, or nothing if the bounds are narrow or no method would help."""
    if n_items < _LARGE_BATCH or summed_width <= _WIDE_SHARE * n_items:
        return ""
    advice = []
    if method.suits_small_batches:
        needs = "" if provenance.by_class else " with calibration='class'"
        advice.append(
            f"On large batches method='auto'{needs}, in BoundsEstimator or the function "
            "count_bounds, is usually much narrower: it takes method='rank' or 'betting'."
        )
    if (
        method.rests_on == CONFUSION.rests_on
        and method is not CONFUSION
        and CONFUSION.takes("class" if provenance.by_class else "full", n_classes)
        and not provenance.constraints
    ):
        where = "two classes" if provenance.by_class else "calibration='full'"
        advice.append(
            f"With {where}, method='confusion' is usually narrower"
            f"{' still' * bool(advice)}, unless a class is rare."
        )
    if not advice:
        return ""
    return (
        f"These bounds are wide. {' '.join(advice)} Choose the method before seeing the "
        "batch: keeping the narrower of two voids the guarantee."
    )
