"""Generated problems, and the combiners that users might write."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from hypothesis import strategies as st
from scipy.special import softmax

from skbatchcp import batch_set, count_bounds
from skbatchcp.combiners import (
    AdaptiveSimes,
    BatchScore,
    Combiner,
    Fisher,
    MinCombiner,
    QuantileSimes,
    Simes,
    StoreySimes,
)


@dataclass
class Case:
    proba_cal: np.ndarray
    y_cal: np.ndarray
    proba_new: np.ndarray
    alpha: float = 0.1
    calibration: str = "class"
    #: Lists of classes that share a pool.
    pool: list | None = None

    @property
    def m(self):
        return len(self.proba_new)

    @property
    def K(self):
        return self.proba_new.shape[1]

    @property
    def exact_alpha(self):
        return Fraction(str(self.alpha))

    @property
    def arrays(self):
        return self.proba_cal, self.y_cal, self.proba_new

    def set(self, combiner="simes", **options):
        options = self._options() | {"pool": self.pool} | options
        return batch_set(*self.arrays, combiner=combiner, **options)

    def bounds(self, method="shortcut", **options):
        return count_bounds(*self.arrays, method=method, **self._options() | options)

    def _options(self):
        return {
            "classes": range(self.K),
            "alpha": self.alpha,
            "calibration": self.calibration,
            "random_state": 0,
        }


def probabilities(y, K, signal, rng, grid=None):
    """Noisy probabilities; on a grid of `1 / grid` they tie heavily and reach 0 and 1."""
    proba = softmax(signal * np.eye(K)[y] + rng.standard_normal((len(y), K)), axis=1)
    return proba if grid is None else rng.multinomial(grid, proba) / grid


def simulated(sizes, y_new, signal=2.0, rng=0, grid=None, **options):
    rng, K = np.random.default_rng(rng), len(sizes)
    y_cal = np.repeat(np.arange(K), sizes)
    proba = probabilities(np.append(y_cal, y_new), K, signal, rng, grid)
    return Case(proba[: len(y_cal)], y_cal, proba[len(y_cal) :], **options)


@st.composite
def small_cases(draw, max_items=4, classes=(2, 3), calibrations=("class", "full")):
    """Class sizes and levels that put many p-values exactly on the boundary."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    K = draw(st.sampled_from(classes))
    sizes = rng.choice([0, 1, 3, 4, 9, 9, 14, 19, 19, 29, 39, 59], K)
    sizes[rng.integers(K)] = rng.choice([9, 19, 29])
    return simulated(
        sizes,
        rng.integers(K, size=rng.integers(1, max_items + 1)),
        signal=rng.choice([0.5, 1.5, 3]),
        rng=rng,
        grid=draw(st.sampled_from([None, 4, 16])),
        alpha=float(rng.choice([0.1, 0.15, 0.2, 0.3, 1 / 3, 0.4, 0.5, 0.6])),
        calibration=draw(st.sampled_from(calibrations)),
    )


@st.composite
def pooled_cases(draw, max_items=3, classes=(3, 4, 5)):
    """Small cases in which some classes share pools, which need not be neighbours."""
    case = draw(small_cases(max_items, classes, calibrations=["class"]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    pools = rng.integers(rng.choice([1, 2, 2, 2, case.K - 1, case.K - 1]), size=case.K)
    case.pool = [np.flatnonzero(pools == pool).tolist() for pool in set(pools.tolist())]
    return case


def as_pairs(bounds):
    return None if bounds.is_empty else [bounds[k] for k in bounds.classes]


class WeightedFisher(Combiner):
    """Not symmetric in its argument."""

    monotone = True

    def combine(self, pvalues):
        return np.log(pvalues) @ 0.2 ** np.arange(pvalues.shape[-1])


class NearHalf(Combiner):
    """Not monotone: it distrusts high p-values too."""

    def combine(self, pvalues):
        return -np.abs(pvalues - 0.5).sum(axis=-1)


class EarlyItemsMatter(BatchScore):
    """Not symmetric in the items."""

    def score(self, proba, labels):
        own = np.take_along_axis(proba, labels[..., None], axis=-1)[..., 0]
        return (1 - own) @ 0.5 ** np.arange(own.shape[-1])


def twice_the_sum(pvalues):
    return 1 + 2 * pvalues.sum(axis=-1)


def spread(pvalues):
    return 1 + 4 * pvalues.std(axis=-1)


MONOTONE = {
    **{name: name for name in ("bonferroni", "simes", "storey", "median", "fisher", "min")},
    "simes-permuted": Simes(threshold="permutation"),
    "storey-permuted": StoreySimes(0.3, threshold="permutation"),
    "min-with-storey": MinCombiner([StoreySimes(), Fisher(), WeightedFisher()]),
    "adaptive-monotone": AdaptiveSimes(twice_the_sum, monotone=True),
    "weighted": WeightedFisher(),
}
EVERY_COMBINER = MONOTONE | {
    "adaptive": AdaptiveSimes([twice_the_sum, spread]),
    "near-half": NearHalf(),
    "lrt": "lrt",
    "logloss": "logloss",
    "user-score": EarlyItemsMatter(),
}

STEP_NAMES = ["bonferroni", "simes", "storey", "median"]


def step_combiner(name, share=0.5):
    adaptive = {
        "storey": StoreySimes(share),
        "median": QuantileSimes(share, threshold="alpha"),
    }
    return adaptive.get(name, name)
