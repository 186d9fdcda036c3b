"""Checks of the options that the estimators and the plain functions share."""

from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from .._calibration.scores import SCORE_NAMES
from .._utils.checks import check_choice, check_count, check_share
from .._utils.workers import Workers
from ..combiners import BatchScore, Combiner
from ..combiners._table import resolve

MAX_PERMUTATIONS = 1_000_000


@dataclass
class Options:
    """The checked options that can change without a new calibration."""

    combiner: Combiner | BatchScore
    alpha: Fraction
    n_permutations: int
    workers: Workers

    @classmethod
    def checked(
        cls, alpha: Any, combiner: Any, n_permutations: Any, n_jobs: Any, verbose: Any
    ) -> "Options":
        workers = check_workers(n_jobs, verbose)
        return cls(
            resolve(combiner),
            check_alpha(alpha),
            check_count("n_permutations", n_permutations, 1, MAX_PERMUTATIONS),
            workers,
        )


def check_workers(n_jobs: Any, verbose: Any) -> Workers:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            "n_jobs must be None, a number of workers, or -1 for all cores; got "
            f"{n_jobs!r}."
        )
    verbose = int(verbose) if isinstance(verbose, bool) else verbose
    return Workers(
        None if n_jobs is None else int(n_jobs), check_count("verbose", verbose, 0)
    )


def check_alpha(alpha: Any) -> Fraction:
    return check_share("alpha", alpha, 0.1)


def check_scoring(calibration: Any, conformity_score: Any) -> bool:
    """Check the options that a calibration fixes, and return whether it is by class."""
    if not callable(conformity_score):
        check_choice("conformity_score", conformity_score, SCORE_NAMES, ", or a callable")
    return check_choice("calibration", calibration, ("class", "full")) == "class"


def draw_seed(random_state: Any) -> int:
    """Settle the randomness once, so that later answers never change."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**63))
    if isinstance(random_state, Integral):
        return check_count("random_state", random_state, 0)
    return int(check_random_state(random_state).randint(2**63, dtype=np.int64))
