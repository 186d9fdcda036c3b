"""What reports and plots say about drift."""

import math

from .levels import WAYS_OUT, is_in_doubt

WAYS_OUT_IN_PLOTS = "audit, or conformalize on fresh labelled rows"
CAUTION = "The check is a rough one, and passing it proves nothing."


def pvalue_text(pvalue: float) -> str:
    if pvalue < 1e-6:
        return "p < 1e-06"
    # More digits, where two would round the value across the level.
    digits = 2 if is_in_doubt(float(f"{pvalue:.2g}")) == is_in_doubt(pvalue) else 6
    return f"p = {pvalue:.{digits}g}"


def drift_fact(pvalue: float) -> str:
    if math.isnan(pvalue):
        return "not checked"
    if is_in_doubt(pvalue):
        return f"found, {pvalue_text(pvalue)}"
    return f"none found, {pvalue_text(pvalue)}. {CAUTION}"


def doubt_alert(pvalue: float, subject: str = "these items") -> str:
    return (
        f"The guarantee is in doubt: {subject} do not look like the calibration rows "
        f"(drift {pvalue_text(pvalue)}). {WAYS_OUT}"
    )


def doubt_in_plot(pvalue: float, ways_out: str = WAYS_OUT_IN_PLOTS) -> str:
    """Return the line above a plot's title, or nothing if no drift was found."""
    if not is_in_doubt(pvalue):
        return ""
    return f"Guarantee in doubt (drift {pvalue_text(pvalue)}): {ways_out}"
