"""Running the methods of bounds on many batches."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from ..._calibration.drift import drift_pvalues
from ..._search.batches import Batches
from ..targets import Ends
from .estimate import estimate_totals
from .method import Answer, Method, Request


def answer_all(
    request: Request, batches: Batches, methods: Mapping[int, Method]
) -> list[Answer]:
    """Bound each batch by the method that `methods` has for its size."""
    return batches.map(partial(_answers_by_size, request, methods))


def _answers_by_size(
    request: Request, methods: Mapping[int, Method], batches: Batches
) -> list[Answer]:
    chosen = [methods[size] for size in batches.sizes.tolist()]
    answers: dict[int, Answer] = {}
    for method in {method.name: method for method in chosen}.values():
        indices = [index for index, one in enumerate(chosen) if one.name == method.name]
        found = _answers(method, request, batches.subset(indices))
        answers.update(zip(indices, found, strict=True))
    return [answers[index] for index in range(len(batches))]


def _answers(method: Method, request: Request, batches: Batches) -> list[Answer]:
    assert method.bound is not None
    mask = request.restriction.mask
    is_contradiction = mask is not None and not mask.any(axis=1).all()
    found = [None] if is_contradiction else method.bound(request, batches)
    drift = np.full(len(batches), np.nan)
    if request.checks_drift:
        drift = drift_pvalues(batches.calibration, batches.rows, batches.sizes)
    answers = []
    for index, n_items in enumerate(batches.sizes.tolist()):
        ends = request.targets.as_asked(found[index], mask, n_items)
        is_empty = ends is None
        ends = ends or _guess(method, request, batches, index)
        estimate = estimate_totals(
            batches.calibration, batches[index], request.targets, ends
        )
        answers.append(Answer(*ends, estimate, is_empty, n_items, float(drift[index])))
    return answers


def _guess(method: Method, request: Request, batches: Batches, index: int) -> Ends:
    """Count each item's best label, or with no combiner its most probable one."""
    mask = request.restriction.mask
    if method.uses_combiner:
        labels = batches.test(index, request.restriction).best
    else:
        proba = batches[index].proba
        labels = (proba if mask is None else np.where(mask, proba, -1)).argmax(axis=1)
    targets = request.targets
    totals = targets.totals(np.bincount(labels, minlength=targets.n_classes))
    return totals.astype(np.int64), totals.astype(np.int64)
