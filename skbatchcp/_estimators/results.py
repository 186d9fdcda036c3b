"""The code path from scored batches to results, which all entry points share.

It also warns where no label can be ruled out, and about unproven thresholds.
"""

import math
from typing import Any, TypeVar

from .._calibration.drift import LEAST_ITEMS, drift_pvalue_of
from .._calibration.pvalues import ScoredRows
from .._counts.count_bounds import CountBounds, NamedTargets, warn_if_rejected
from .._counts.methods.method import Request, answer_all
from .._counts.methods.table import (
    METHODS,
    check_method,
    check_size,
    known_refused,
    method_for_batch,
)
from .._error_bounds.result import ErrorBounds, error_bounds_of
from .._inputs.item_labels import ItemLabels
from .._inputs.rows import pandas_index
from .._reports.guarantees import Provenance, warn_about_drift
from .._search.batches import Batches
from .._sets.batch_set import BatchSet, sets_of
from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.exact import draws_needed
from .._utils.words import counted, names_text
from .._vector_tests.procedure import Procedure
from ..combiners._base import check_monotone
from ..constraints._base import Constraint, refuse_mistakes

#: The rows of each batch, by its id. None is one batch of all the rows.
Groups = dict[Any, Array] | None
Result = TypeVar("Result", BatchSet, ErrorBounds)


def predict_sets(
    procedure: Procedure,
    classes: Array,
    rows: ScoredRows,
    groups: Groups = None,
    constraints: tuple[Constraint, ...] = (),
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


    Returns
    -------
    list of BatchSet
        In the order of `groups`.
    """
    batches = Batches.of(procedure, rows, groups)
    sizes = batches.sizes.tolist()
    check_monotone(procedure.statistic, max(sizes))
    warn_about_threshold(procedure)
    warn_about_rows(procedure, classes, max(sizes))
    # Most batches are too small for the drift test, so all items of the call are tested.
    drift = math.nan
    if len(rows) >= LEAST_ITEMS:
        drift = drift_pvalue_of(procedure.calibration, rows)
    sets = sets_of(batches, classes.copy(), constraints, drift_of_call=drift)
    refuse_mistakes(constraints, classes, sizes)
    warn_about_drift([drift])
    return sets


def predict_counts(
    procedure: Procedure,
    named: NamedTargets,
    method: str,
    rows: ScoredRows,
    groups: Groups = None,
    known: ItemLabels | None = None,
    is_trial: bool = False,
) -> list[CountBounds]:
    """Return the bounds of each batch. `known` is for a single batch.

    A trial, as in a scorer, gets no drift check and no advice.
    """
    classes, targets = named.classes, named.targets
    check_method(method, procedure.statistic, procedure.calibration.kind)
    check_size(method, procedure.calibration.kind, targets)
    request, given = Request(targets, checks_drift=not is_trial), []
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
        check_monotone(procedure.statistic, max(sizes))
        warn_about_threshold(procedure)
    if not is_trial:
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


def predict_errors(procedure: Procedure, classes: Array, rows: ScoredRows) -> ErrorBounds:
    """Return the error bounds of one batch."""
    drift = drift_pvalue_of(procedure.calibration, rows)
    warn_about_drift([drift])
    return error_bounds_of(procedure, classes.copy(), rows, drift)


def replace_index(result: Result, X: Any) -> Result:
    """Give a result the pandas index of `X`, for its table of items."""
    result._index = pandas_index(X)
    return result


def warn_about_rows(
    procedure: Procedure, classes: Array, n_items: int = 1, uses_combiner: bool = True
) -> None:
    """Warn about the classes whose p-values cannot be small enough to rule them out."""
    calibration = procedure.calibration
    # Simes-type tests compare the smallest p-value with about alpha / m.
    is_simes_type = uses_combiner and procedure.is_simes_type_test
    level = procedure.alpha / (n_items if is_simes_type else 1)
    needed, sizes = math.ceil(1 / level) - 1, calibration.denominators - 1
    batch = f" in a batch of {n_items}" if is_simes_type and n_items > 1 else ""
    goal = f"rule out a single label{batch} at alpha={float(procedure.alpha):g}"
    if (is_short := sizes < needed).any():
        cause = (
            f"Too little calibration data to {goal}: {needed} calibration rows are needed "
            f"in each class or pool, and the smallest has {sizes.min()}"
        )
        hint = (
            "Add calibration rows, raise alpha, or for sets let rare classes share a pool"
        )
    elif (
        is_simes_type
        and (is_short := calibration.least_ranks > float(level) * (sizes + 1) + 1e-9).any()
    ):
        cause = (
            f"The scores tie too much to {goal}: many calibration rows share the worst one"
        )
        hint = "Use conformity_score='lac' and a model with smoother probabilities"
    else:
        return
    names = names_text(
        classes[is_short][sizes[is_short].argsort(kind="stable")].tolist(), 5
    )
    warn(f"{cause}. This costs no coverage, but {names} may stay possible. {hint}.")


def warn_about_threshold(procedure: Procedure) -> None:
    """Warn if no theorem covers the threshold, or if it can reject nothing."""
    name, alpha = procedure.statistic.name, procedure.alpha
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


def trial_sets(
    procedure: Procedure, classes: Array, rows: ScoredRows, batches: Array
) -> list[BatchSet]:
    """Return sets for the (n_batches, m) row numbers, with no drift check and no advice."""
    check_monotone(procedure.statistic, batches.shape[1])
    return sets_of(Batches.of(procedure, rows, dict(enumerate(batches))), classes, ())
