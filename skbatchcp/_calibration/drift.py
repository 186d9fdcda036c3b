"""The test for drift. It is approximate, and never changes a bound or a set.

Under label shift, a batch is a mixture of the calibration classes. So if a function of an
item has mean 0 in every class, it has mean 0 in the batch, whatever the class frequencies.
The test constructs such functions, the *residuals*, and applies Hotelling's test to their
mean in the batch. doc/theory/drift_check.rst has the details.
"""

from contextlib import suppress
from functools import partial

import numpy as np
from scipy.special import fdtrc

from .._utils.arrays import Array
from .._utils.constants import PROBABILITY_TOLERANCES, Stream, generator
from .mix import fitted_shares
from .pools import over_pools
from .pvalues import Calibration, ScoredRows

LEAST_ITEMS = 30
MAX_CLASSES = 2000
_SAMPLE_SIZE = 20_000
_LEAST_ROWS_FOR_COVARIANCE = 5
# The uncertainty and the odds are tested separately, so that a strong signal in one is not
# diluted by the other.
_BLOCKS = (slice(0, 1), slice(1, None))
# With more classes than this, the classes are merged into this many groups.
_MAX_GROUPS = 30
# Single precision can represent this value, so both precisions are clipped alike.
_LEAST_PROBABILITY = 1e-30
_N_BINS = 1024
# This is wide enough that rounding errors in a model's output barely change a rank.
_LEAST_BIN_WIDTH = 0.05


def drift_pvalues(calibration: Calibration, rows: ScoredRows, sizes: Array) -> Array:
    """Test each of several batches for drift.

    Parameters
    ----------
    calibration : Calibration
        The rows to compare with.
    rows : ScoredRows
        The items of all batches, one batch after another.
    sizes : ndarray of shape (n_batches,)
        The number of items in each batch.

    Returns
    -------
    ndarray of shape (n_batches,)
        The p-values, with NaN where the test does not apply.
    """
    pvalues = np.full(len(sizes), np.nan)
    is_large = sizes >= LEAST_ITEMS
    n_columns = _columns_of(calibration).max() + 1
    has_rows = calibration.pool_sizes.all() and 1 < n_columns <= MAX_CLASSES
    # A model that was refitted on all rows is more confident than the models of the folds.
    if not has_rows or calibration.is_out_of_fold or not is_large.any():
        return pvalues
    tolerance = calibration.tolerance(rows)
    ends = sizes.cumsum()[is_large].tolist()
    spans = zip(ends, sizes[is_large].tolist(), strict=True)
    with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
        make = partial(_Reference, calibration, tolerance)
        reference = calibration.cache.get(("drift", tolerance), make)
        pvalues[is_large] = reference.pvalues(
            [rows.proba[end - m : end] for end, m in spans]
        )
    return pvalues


def drift_pvalue_of(calibration: Calibration, rows: ScoredRows) -> float:
    """Check all the rows as one batch."""
    return float(drift_pvalues(calibration, rows, np.array([len(rows)]))[0])


def _columns_of(calibration: Calibration) -> Array:
    """Return the column that each class adds its probability to, in shape (K,).

    A pool is treated as one class. With a single pool, no class frequencies are fitted, and
    the classes keep their own columns.
    """
    has_one_pool = len(calibration.pool_sizes) == 1
    return np.arange(calibration.n_classes) if has_one_pool else calibration.pool_of_class


class _Reference:
    """The part of the test that depends only on the calibration rows. Batches share it."""

    def __init__(self, calibration: Calibration, tolerance: float) -> None:
        self._columns = _columns_of(calibration)
        self._is_half = tolerance == PROBABILITY_TOLERANCES[2]
        # A mean residual this small may be the model's own rounding.
        self._noise = 1e-7 if tolerance == PROBABILITY_TOLERANCES[8] else 1e-4
        most = max(LEAST_ITEMS, _SAMPLE_SIZE // len(calibration.pools))
        pools = [pool[_sample(len(pool), most)] for pool in calibration.pools]
        self._sizes = np.array([len(pool) for pool in pools])
        starts = self._sizes.cumsum() - self._sizes
        proba = self._prepared(calibration.rows.proba[np.concatenate(pools)])
        self._features = Features(proba)
        features = self._features.of(proba)
        feature_means = np.add.reduceat(features, starts, axis=1) / self._sizes

        # A residual is a feature minus a linear function of the probabilities that has the
        # same class means. With one pool the class frequencies may not change, so a
        # constant is used.
        self._class_means = None
        self._slopes = feature_means
        if len(pools) > 1:
            self._class_means = np.add.reduceat(proba, starts) / self._sizes[:, None]
            self._slopes = _solved(self._class_means, feature_means.T).T
        by_pool = np.split(self._residuals(features, proba), starts[1:], axis=1)
        # Where the model cannot tell some classes apart, no such function may exist.
        errors = np.abs([residuals.mean(axis=1) for residuals in by_pool])
        self._blocks = [block for block in _BLOCKS if errors[:, block].max() <= 1e-8]
        scatters = np.array([residuals @ residuals.T for residuals in by_pool])
        self._covariances = scatters / np.maximum(self._sizes - 1, 1)[:, None, None]
        pooled = scatters.sum(axis=0) / max((self._sizes - 1).sum(), 1)
        self._covariances[self._sizes < _LEAST_ROWS_FOR_COVARIANCE] = pooled
        self.nbytes = self._covariances.nbytes + 8 * proba.shape[1] ** 2

    def pvalues(self, batches: list[Array]) -> Array:
        """Return one p-value for each batch, which is given as (m, K) probabilities."""
        if not self._blocks:
            return np.full(len(batches), np.nan)
        moments = map(np.array, zip(*map(self._moments, batches), strict=True))
        n_items, mixes, means, own_covariances = moments
        # The error of the mean comes from the batch's items and from each class's rows.
        # Either side may lack rare items that the other has, so both contribute a
        # covariance.
        loads = mixes / n_items[:, None] + mixes**2 / self._sizes
        total_loads = loads.sum(axis=1)
        covariances = np.einsum("bk,kij->bij", loads, self._covariances)
        covariances = (covariances + total_loads[:, None, None] * own_covariances) / 2
        # These are Welch's degrees of freedom.
        freedom = total_loads**2 / (
            n_items**-3.0 + (mixes**4 / self._sizes**3.0).sum(axis=1)
        )
        found = np.array(
            [
                self._hotelling(means[:, b], covariances[:, b, b], freedom, total_loads)
                for b in self._blocks
            ]
        )
        # Bonferroni's correction combines the blocks whose test applies.
        return np.minimum(np.fmin.reduce(found) * (~np.isnan(found)).sum(axis=0), 1)

    def _moments(self, proba: Array) -> tuple[int, Array, Array, Array]:
        """Return the summary of a batch that the drift test needs.

        That is its size, its (P,) fitted frequencies, and two moments of its residuals:
        their mean, of shape (features,), and their covariance matrix.
        """
        proba = self._prepared(proba[_sample(len(proba), _SAMPLE_SIZE)])
        n_items = len(proba)
        mix = np.ones(1)
        if (class_means := self._class_means) is not None:
            observed = np.ones(n_items) @ proba / n_items
            mix = fitted_shares(class_means, np.ones(len(observed), dtype=bool), observed)
            # A class with a few unusual rows can get a fitted frequency of 0, which would
            # hide how little is known about it. So it gets at least the frequency that the
            # model predicts.
            is_tiny = self._sizes < _LEAST_ROWS_FOR_COVARIANCE
            mix = np.maximum(mix, is_tiny * observed)
        residuals = self._residuals(self._features.of(proba), proba)
        mean = residuals.mean(axis=1)
        residuals -= mean[:, None]
        return n_items, mix, mean, residuals @ residuals.T / (n_items - 1)

    def _residuals(self, features: Array, proba: Array) -> Array:
        """Return the residuals, in shape (features, n).

        The features have that shape too, and the probabilities have shape (n, P).
        """
        is_constant = self._class_means is None
        return features - (self._slopes if is_constant else self._slopes @ proba.T)

    def _hotelling(
        self, means: Array, covariances: Array, freedom: Array, loads: Array
    ) -> Array:
        """Test that each batch's mean is 0, in the directions in which the residuals vary.

        `means` has shape (batches, d) and `covariances` (batches, d, d). The degrees of
        `freedom`, the `loads` that scale a covariance to that of a mean, and the result
        have shape (batches,).
        """
        variances, directions = np.linalg.eigh(covariances)
        least = np.maximum(100 * self._noise**2 * loads, 1e-10 * variances[:, -1])
        is_kept = variances > least[:, None]
        offsets = np.einsum("bi,bij->bj", means, directions)
        terms = offsets**2 / (variances + self._noise**2)
        statistics = np.where(is_kept, terms, 0).sum(axis=1)
        n_kept = is_kept.sum(axis=1)
        left = freedom - n_kept + 1
        pvalues = fdtrc(n_kept, left, statistics * left / (freedom * n_kept))
        return np.where((n_kept > 0) & (n_kept <= freedom / 2), pvalues, np.nan)

    def _prepared(self, proba: Array) -> Array:
        """Convert (n, K) probabilities to the (n, P) form that the test compares."""
        # Half precision moves round values enough to be detected, so both sides are
        # rounded.
        if self._is_half:
            proba = proba.astype(np.float16).astype(float)
        return over_pools(np.add, proba, self._columns)


def _sample(n_rows: int, most: int) -> Array | slice:
    """Select at most `most` rows at random, with a fixed seed.

    Taking every k-th row could follow a pattern in their order, such as alternating labels.
    """
    if n_rows <= most:
        return slice(None)
    return np.sort(generator(0, Stream.DRIFT).choice(n_rows, most, replace=False))


def _solved(matrix: Array, right: Array) -> Array:
    """Solve by least squares, or by elimination where that would be slow."""
    if len(matrix) > 200:
        return np.linalg.solve(matrix, right)
    return np.linalg.lstsq(matrix, right, rcond=1e-9)[0]


class Features:
    """The features of the test, as ranks from 0 to 1 among the calibration rows.

    Ranks do not depend on the scale of a model. The first feature is the item's
    *uncertainty*, which is high where its best class has low odds. The others are its odds
    for each class.
    """

    def __init__(self, proba_cal: Array) -> None:
        n_classes = proba_cal.shape[1]
        groups = np.arange(n_classes) % _MAX_GROUPS
        self._members = (groups[:, None] == np.unique(groups)).astype(float)
        values = self._log_odds(proba_cal)
        self._lowest = values.min(axis=1, keepdims=True)
        spans = values.max(axis=1, keepdims=True) - self._lowest
        self._widths = np.maximum(spans / (_N_BINS - 2), _LEAST_BIN_WIDTH)
        # Each row is shared between the two nearest bins, and ranks are interpolated. So
        # ranks are continuous, and probabilities that differ in their last bit get the same
        # rank.
        bins, shares = self._places(values)
        size = len(values) * _N_BINS
        masses: Array = np.bincount(bins.ravel(), 1 - shares.ravel(), size)
        masses += np.bincount(bins.ravel() + 1, shares.ravel(), size)
        masses = masses.reshape(-1, _N_BINS) / len(proba_cal)
        self._ranks = (masses.cumsum(axis=1) - masses / 2).ravel()
        self._rises = np.diff(self._ranks, append=0)

    def of(self, proba: Array) -> Array:
        """Return the features of (n, K) probabilities, in shape (features, n)."""
        bins, features = self._places(self._log_odds(proba))
        features *= self._rises.take(bins)
        features += self._ranks.take(bins)
        features[0] = (1 - features[0]) ** 2
        return features

    def _log_odds(self, proba: Array) -> Array:
        """Return the highest log odds and those of each group, in shape (features, n)."""
        # Near p = 1, summing the other classes is more accurate than taking 1 - p.
        odds = np.maximum(self._members.T @ proba.T, _LEAST_PROBABILITY)
        odds /= np.maximum((1 - self._members).T @ proba.T, _LEAST_PROBABILITY)
        # With two classes, the odds of the second follow from those of the first.
        each = odds[:1] if len(odds) == 2 else odds
        return np.log(np.vstack([odds.max(axis=0), each]))

    def _places(self, values: Array) -> tuple[Array, Array]:
        """Return the flat bin index of each value, and its offset in that bin.

        The values and both results have shape (features, n).
        """
        places = (values - self._lowest) / self._widths
        np.clip(places, 0, _N_BINS - 1.5, out=places)
        bins = places.astype(np.intp)
        places -= bins
        bins += _N_BINS * np.arange(len(bins))[:, None]
        return bins, places
