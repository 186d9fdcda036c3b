"""The interface of a method of bounds, and the code that runs one on many batches."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np

from ..._calibration.drift import drift_pvalues
from ..._calibration.mix import class_means, fitted_shares, nearest_with_sum
from ..._calibration.pvalues import Calibration, ScoredRows
from ..._search.batches import Batches
from ..._utils.arrays import Array
from ..._vector_tests.restriction import Restriction
from ..targets import LowerUpper, Targets


@dataclass
class Request:
    """What is to be bounded. Only a single batch has a restriction."""

    targets: Targets
    restriction: Restriction = field(default_factory=Restriction)
    checks_drift: bool = True


@dataclass
class Answer:
    """The bounds of one batch. If `is_empty`, they are those that need no test."""

    lower: Array
    upper: Array
    estimate: Array
    is_empty: bool
    n_items: int
    drift_pvalue: float = math.nan


@dataclass(frozen=True)
class Method:
    """The properties of one method, which the checks, the messages and "auto" rely on."""

    name: str
    #: For each batch, the bounds of the targets, or None if no counts are plausible.
    bound: Callable[[Request, Batches], list[LowerUpper | None]]
    #: The calibrations under which it holds, and the most classes that it takes in each.
    most_classes: dict[str, float]
    most_totals: float = math.inf
    #: What to do past those limits.
    hint: str = ""
    #: The combiners that it can use. With None it tests the counts directly.
    combiner: Literal["any", "monotone"] | None = None
    takes_known: bool = True
    #: If some class has fewer rows than this, the method `fallback` is used instead.
    least_rows: int = 0
    fallback: str = ""
    #: Whether a set offers it, for totals that may have been chosen after seeing the set.
    serves_sets: bool = False

    @property
    def uses_combiner(self) -> bool:
        return self.combiner is not None

    def takes(self, calibration: str, n_classes: int, n_totals: int = 0) -> bool:
        most_classes = self.most_classes.get(calibration, 0)
        return n_classes <= most_classes and n_totals <= self.most_totals


def answer_all(
    request: Request, batches: Batches, methods: Mapping[int, Method]
) -> list[Answer]:
    """Bound each batch by the method that `methods` has for its size."""
    return batches.map(partial(_answers_by_size, request, methods))


def _answers_by_size(
    request: Request, methods: Mapping[int, Method], batches: Batches
) -> list[Answer]:
    """Answer for each batch with the method that was chosen for its size."""
    chosen = [methods[size] for size in batches.sizes.tolist()]
    answers: dict[int, Answer] = {}
    for method in {method.name: method for method in chosen}.values():
        indices = [index for index, one in enumerate(chosen) if one.name == method.name]
        found = _answers(method, request, batches.subset(indices))
        answers.update(zip(indices, found, strict=True))
    return [answers[index] for index in range(len(batches))]


def _answers(method: Method, request: Request, batches: Batches) -> list[Answer]:
    """Run one method on some batches, and add the estimates and the drift check."""
    mask = request.restriction.mask
    found = (
        [None] if request.restriction.leaves_no_label else method.bound(request, batches)
    )
    drift = np.full(len(batches), np.nan)
    if request.checks_drift:
        drift = drift_pvalues(batches.calibration, batches.rows, batches.sizes)
    answers = []
    for index, n_items in enumerate(batches.sizes.tolist()):
        ends = request.targets.as_asked(found[index], mask, n_items)
        is_empty = ends is None
        known = None if request.restriction.leaves_no_label else mask
        ends = ends or request.targets.trivial(known, n_items)
        estimate = estimate_totals(
            batches.calibration, batches[index], request.targets, ends
        )
        answers.append(Answer(*ends, estimate, is_empty, n_items, float(drift[index])))
    return answers


def estimate_totals(
    calibration: Calibration, batch: ScoredRows, targets: Targets, ends: LowerUpper
) -> Array:
    """Return a (T,) point estimate of the totals within their bounds. It has no guarantee.

    The counts `h` are those that best explain the batch's summed probabilities as the sum
    of `h[k]` times the mean probabilities of class k.
    """
    n_items = len(batch)
    if (ends[0] == ends[1]).all():
        return ends[0].astype(float)
    means = calibration.cache.get("class means", partial(class_means, calibration))
    observed = np.ones(n_items) @ batch.proba / n_items
    counts = n_items * fitted_shares(means, calibration.counts > 0, observed)
    if targets.members is None:
        return nearest_with_sum(counts, *ends, n_items)
    return np.clip(targets.totals(counts), *ends)
