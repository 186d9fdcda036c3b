"""The code path from scored batches to results, which all entry points share.

It also issues the warnings about too few calibration rows and about unproven thresholds.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from .._calibration.drift import LEAST_ITEMS, drift_pvalue_of
from .._calibration.pvalues import Calibration, ScoredRows
from .._counts.count_bounds import CountBounds, NamedTargets, warn_if_rejected
from .._counts.methods.method import Method, Request, answer_all
from .._counts.methods.table import (
    METHODS,
    check_method,
    check_size,
    known_refused,
    method_for_batch,
)
from .._inputs.item_labels import ItemLabels
from .._reports.guarantees import Provenance, warn_about_drift
from .._search.batches import Batches
from .._search.procedure import Procedure
from .._sets.batch_set import BatchSet, sets_of
from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.exact import draws_needed, floor_times
from .._utils.words import counted, names_text
from ..combiners._base import check_monotone
from ..constraints._base import Constraint, warn_about_constraints

#: The rows of each batch, by its id. None is one batch of all the rows.
Groups = dict[Any, Array] | None
# Up to about here, whole sets of the likelihood ratio are within reach.
_FEW_ITEMS = 30
_N_NAMED = 5


def predict_sets(
    procedure: Procedure,
    classes: Array,
    rows: ScoredRows,
    groups: Groups = None,
    constraints: tuple[Constraint, ...] = (),
    checks_drift: bool = True,
) -> list[BatchSet]:
    """Return a lazy set for each batch. The sets share their null draws.

    Parameters
    ----------
    procedure : Procedure
        The calibration and the options.
    classes : ndarray of shape (K,)
        The label of each column.
    rows : ScoredRows
        The items of all batches.
    groups : dict, default=None
        The row numbers of each batch, by its id. None is one batch of all the rows.
    constraints : tuple of Constraint, default=()
        Applied to every set.
    checks_drift : bool, default=True
        Whether to test the items for drift.

    Returns
    -------
    list of BatchSet
        In the order of `groups`.
    """
    batches = Batches.of(procedure, rows, groups)
    sizes = batches.sizes.tolist()
    check_monotone(procedure.combination, max(sizes))
    warn_about_threshold(procedure)
    warn_about_rows(procedure, classes, max(sizes), can_pool=True)
    # Most batches are too small for the drift test, so all items of the call are tested.
    drift = math.nan
    if checks_drift and len(rows) >= LEAST_ITEMS:
        drift = drift_pvalue_of(procedure.calibration, rows)
    sets = sets_of(batches, classes.copy(), constraints, drift_of_call=drift)
    warn_about_constraints(constraints, classes, sizes)
    warn_about_drift([drift])
    return sets


def predict_counts(
    procedure: Procedure,
    named: NamedTargets,
    method: str,
    rows: ScoredRows,
    groups: Groups = None,
    known: ItemLabels | None = None,
    checks_drift: bool = True,
) -> list[CountBounds]:
    """Return the bounds of each batch. `known` is for a single batch."""
    classes, targets = named.classes, named.targets
    check_method(method, procedure.combination, procedure.calibration.kind)
    check_size(method, procedure.calibration.kind, targets)
    request, given = Request(targets, checks_drift=checks_drift), []
    mask, n_known = known.mask(classes, len(rows), "known") if known else (None, 0)
    if n_known:
        if method in METHODS and not METHODS[method].takes_known:
            raise known_refused(f"method={method!r}")
        request.restriction.mask = mask
        given.append(f"the known labels of {counted(n_known, 'item')}")

    batches = Batches.of(procedure, rows, groups)
    sizes = batches.sizes.tolist()
    by_size = {m: method_for_batch(method, procedure, targets, m) for m in set(sizes)}
    if uses_combiner := any(used.uses_combiner for used in by_size.values()):
        check_monotone(procedure.combination, max(sizes))
        warn_about_threshold(procedure)
    if method in METHODS and by_size[sizes[0]].name != method:
        warn_about_fallback(METHODS[method], procedure.calibration, classes)
    else:
        warn_about_rows(procedure, classes, uses_combiner=uses_combiner)
    answers = answer_all(request, batches, by_size)
    warn_about_drift([answer.drift_pvalue for answer in answers])
    provenances = {
        size: Provenance.of(procedure, classes, used.uses_combiner, given)
        for size, used in by_size.items()
    }
    results = [
        named.bounds(answer, by_size[size].name, provenances[size])
        for answer, size in zip(answers, sizes, strict=True)
    ]
    if groups is None:
        warn_if_rejected(results[0])
    return results


def warn_about_rows(
    procedure: Procedure,
    classes: Array,
    n_items: int = 1,
    uses_combiner: bool = True,
    can_pool: bool = False,
) -> None:
    """Warn if no p-value can be small enough to rule out a label, and suggest remedies."""
    calibration, alpha = procedure.calibration, procedure.alpha
    # Simes-type tests compare the smallest p-value with about alpha / m.
    n_shares = n_items if procedure.is_simes_type_test else 1
    needed = _rows_needed(alpha, n_shares)
    batch = f" in a batch of {n_items}" if n_shares > 1 else ""
    goal = f"rule out a single label{batch} at alpha={float(alpha):g}"
    if min(calibration.pool_sizes.tolist()) < needed:
        shortage = _shortage(calibration, classes, needed)
        cause = f"Too little calibration data to {goal}: {needed} calibration {shortage}"
        hint = "Add calibration rows or raise alpha"
        # The likelihood ratio needs as few rows for a batch as for a single item.
        sizes = calibration.pool_sizes
        if (
            n_items <= _FEW_ITEMS
            and ((sizes < needed) & (sizes >= _rows_needed(alpha))).any()
        ):
            hint += f", or use combiner='lrt', which needs {_rows_needed(alpha)}"
        if can_pool and (pool := _pool_to_offer(calibration, needed)):
            hint += (
                f". With pool={pool} the rare classes share their rows, but their "
                "items must then occur independently, in the same mix as in calibration"
            )
        if (
            calibration.kind != "full"
            and len(calibration.labels) >= needed
            and uses_combiner
        ):
            hint += (
                ". calibration='full' has enough rows, but is valid only if the items "
                "are drawn like the calibration rows, with no shift in class frequencies"
            )
    elif (
        uses_combiner
        and procedure.is_simes_type_test
        and calibration.has_ties_at_worst
        and (tied := _too_tied(calibration, alpha / n_shares))
    ):
        cause = (
            f"The model's probabilities tie too much to {goal}: too many calibration rows "
            f"share the worst score for {names_text(classes[tied].tolist(), _N_NAMED)}"
        )
        hint = "Use a model with smoother probabilities, such as a forest for a tree"
        if _aps_causes_ties(calibration, alpha / n_shares):
            cause = (
                f"The scores of conformity_score='aps' tie too much to {goal}: an item's "
                "least probable label always gets the same worst score"
            )
            hint = "Use conformity_score='lac'"
        if n_items <= _FEW_ITEMS:
            hint += ", or combiner='lrt' (for bounds, on a small batch with method='exact')"
    else:
        return
    valid = "This costs no coverage" if procedure.caveat else "The guarantee holds"
    warn(f"{cause}. {valid}, but the answer may be uninformative. {hint}.")


def _rows_needed(alpha: Fraction, n_shares: int = 1) -> int:
    """Return the number of rows at which a p-value can be as small as alpha / n_shares."""
    return -(-n_shares * alpha.denominator // alpha.numerator) - 1


def _shortage(calibration: Calibration, classes: Array, needed: int) -> str:
    """Finish the sentence that says which classes have fewer than `needed` rows."""
    sizes = calibration.denominators - 1
    if calibration.kind == "full":
        return f"rows are needed, and there are {sizes[0]}"
    unit = "class" if calibration.kind == "class" else "class or pool"
    short = _rarest_first(classes, sizes, needed)
    return (
        f"rows are needed in each {unit}, and the smallest has {sizes.min()}. "
        f"The classes with too few are {short}"
    )


def _rarest_first(classes: Array, sizes: Array, needed: int) -> str:
    """Name the classes whose (K,) `sizes` are below `needed`, the smallest first."""
    order = sizes.argsort(kind="stable")
    return names_text(classes[order[sizes[order] < needed]].tolist(), _N_NAMED)


def _pool_to_offer(calibration: Calibration, needed: int) -> int:
    """Return a value of `pool` that is likely to give all classes enough rows, or 0."""
    counts = calibration.counts
    largest_short = counts[calibration.denominators <= needed].max()
    # The rule counts heads, so leave three standard deviations to choose every short class.
    least = math.ceil(max(1.5 * needed, largest_short + 3 * math.sqrt(largest_short)))
    # About half of the rows of the pool and its likely partners will calibrate it.
    has_rows = counts[counts < 1.5 * least].sum() > 2.5 * needed
    is_new = calibration.kind != "full" and least > calibration.least_rows
    return least if has_rows and is_new and counts.max() > least else 0


def _too_tied(calibration: Calibration, level: Fraction) -> list[int]:
    """Return the columns whose p-values cannot reach `level` because of ties."""
    n_tied = calibration.n_tied_at_worst
    return np.flatnonzero(
        1 + n_tied > floor_times(calibration.denominators, level)
    ).tolist()


def _aps_causes_ties(calibration: Calibration, level: Fraction) -> bool:
    rows = calibration.rows
    if rows.stored_scores is None or rows.is_users_score:
        return False
    return not _too_tied(
        replace(calibration, rows=replace(rows, stored_scores=None)), level
    )


def warn_about_fallback(method: Method, calibration: Calibration, classes: Array) -> None:
    short = _rarest_first(classes, calibration.counts, method.least_rows)
    warn(
        f"{method.name.capitalize()} needs {method.least_rows} calibration rows in each "
        f"class, and these have fewer: {short}. {method.fallback.capitalize()} bounds are "
        "returned instead, at the same alpha. Add rows."
    )


def warn_about_threshold(procedure: Procedure) -> None:
    """Warn if no theorem covers the threshold, or if it can reject nothing."""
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
