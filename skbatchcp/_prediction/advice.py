"""Warnings about a procedure that is unproven, or cannot be informative."""

import math

from .._arrays import Array
from .._exact import draws_needed
from .._exceptions import warn
from .._inputs.labels import names_text
from .._procedure import Procedure

# Up to about here, whole sets of the likelihood ratio are within reach.
_FEW_ITEMS = 30


def warn_about_rows(procedure: Procedure, classes: Array, n_items: int = 1) -> None:
    """Warn where no p-value can be small enough to rule a label out."""
    calibration, alpha = procedure.calibration, procedure.alpha
    # Simes and its kin compare the smallest p-value with about alpha / m.
    n_shares = n_items if procedure.is_step_test else 1
    needed = math.ceil(n_shares / alpha) - 1
    fewest = int(calibration.pool_sizes.min())
    if fewest >= needed:
        return
    if calibration.by_class:
        short = names_text(classes[calibration.counts < needed].tolist())
        need = f"rows are needed in each class; these have as few as {fewest}: {short}"
    else:
        need = f"rows are needed, and there are {fewest}"
    batch = f" in a batch of {n_items}" if n_shares > 1 else ""
    pooling = ", or use combiner='lrt'" if 1 < n_shares <= _FEW_ITEMS else ""
    warn(
        f"Too little calibration data to rule out a single label{batch} at "
        f"alpha={float(alpha):g}: {needed} calibration {need}. The guarantee holds, but "
        f"the answer may be uninformative. Add calibration rows or raise alpha{pooling}."
    )


def warn_about_threshold(procedure: Procedure) -> None:
    name, alpha = procedure.combination.name, procedure.alpha
    if not procedure.is_proven:
        warn(
            f"No theorem covers {name} with threshold='alpha' under this calibration, "
            "so coverage is not guaranteed. Use threshold='auto' or 'permutation'."
        )
    if procedure.uses_permutations and not draws_needed(procedure.n_permutations, alpha):
        warn(
            f"n_permutations={procedure.n_permutations} is too few to reject anything "
            f"at alpha={float(alpha):g}, so every vector is accepted. At least "
            f"{math.ceil(1 / alpha) - 1} permutations are needed."
        )
