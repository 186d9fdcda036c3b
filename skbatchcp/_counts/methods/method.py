"""What a method of bounds is asked, and what it declares about itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from ..._search.batches import Batches
from ..._utils.arrays import Array
from ..._vector_tests.filtered import Restriction
from ..targets import Ends, Targets


@dataclass
class Request:
    """What is to be bounded. Only a lone batch has a restriction."""

    targets: Targets
    restriction: Restriction = field(default_factory=Restriction)
    checks_drift: bool = True


@dataclass
class Answer:
    """The bounds of one batch. If `is_empty`, both are a guess."""

    lower: Array
    upper: Array
    estimate: Array
    is_empty: bool
    n_items: int
    drift_pvalue: float = math.nan


@dataclass(frozen=True)
class Method:
    """A row of the table. Checks, messages, "auto" and reports read it, not the name."""

    name: str
    #: For each batch, the bounds of the targets, or None if no counts are plausible. An
    #: audit has none here, as it starts from a sample and not from a calibration.
    bound: Callable[[Request, Batches], list[Ends | None]] | None
    #: The calibrations under which it holds, and the most classes that it takes in each.
    most_classes: dict[str, float]
    #: What its guarantee rests on: what the calibration assumes, or a random sample.
    rests_on: Literal["calibration", "sample"] = "calibration"
    most_totals: float = math.inf
    #: What to do past those limits.
    cure: str = ""
    #: The combiners that it can use. With None it tests the counts directly.
    combiner: Literal["any", "monotone"] | None = None
    takes_known: bool = True
    #: Whether it keeps to lists and checks, and not just to a mask of labels.
    takes_filters: bool = False
    #: With fewer rows than this in some class, the method `fallback` stands in.
    least_rows: int = 0
    fallback: str = ""
    #: Whether a set offers it, for totals that may have been chosen after seeing the set.
    serves_sets: bool = False
    #: Whether it stays wide however large the batch is, so that reports name others.
    suits_small_batches: bool = False

    @property
    def uses_combiner(self) -> bool:
        return self.combiner is not None

    def takes(self, calibration: str, n_classes: int, n_totals: int = 0) -> bool:
        most_classes = self.most_classes.get(calibration, 0)
        return n_classes <= most_classes and n_totals <= self.most_totals
