"""What a drift p-value leads to: a mark on the result, and a warning."""

from collections.abc import Sequence

from .._utils.errors import DriftWarning, warn

DOUBT_LEVEL = 0.01
WARNING_LEVEL = 0.001
WAYS_OUT = (
    "For counts that hold under any drift, label a random sample for audit_bounds. Or "
    "calibrate again on fresh labelled rows, as conformalize does."
)


def is_in_doubt(pvalue: float) -> bool:
    return pvalue < DOUBT_LEVEL


def warn_about_bag(pvalue: float) -> None:
    if pvalue < WARNING_LEVEL:
        warn(
            "The guarantee is in doubt: the codes do not look like the calibration codes "
            "(see drift_pvalue). Call conformalize on fresh labelled codes.",
            DriftWarning,
        )


def warn_about_drift(pvalues: Sequence[float]) -> None:
    """Warn once for a call. Bonferroni's correction keeps many sound batches quiet."""
    if any(pvalue * len(pvalues) < WARNING_LEVEL for pvalue in pvalues):
        # The text has no figures, so that a loop of calls shows it once.
        warn(
            "The guarantee is in doubt: the items do not look like the calibration rows "
            f"(see drift_pvalue). {WAYS_OUT}",
            DriftWarning,
        )
