"""What the drift check measures in an item: how sure the model is, and of what."""

import numpy as np

from .._utils.arrays import Array

# With more classes, they are dealt into this many groups.
_MAX_GROUPS = 30
# Single precision holds this too, so both precisions clip alike.
_LEAST_PROBABILITY = 1e-30
_N_BINS = 1024
# Wide enough that a model's last bits move no rank by much.
_LEAST_BIN_WIDTH = 0.05


class Features:
    """Ranks among the calibration rows, from 0 to 1. Ranks suit any model's scale.

    The first row is the item's *doubt*, which is high where its best class has low odds.
    The others are its *odds* for each class.
    """

    def __init__(self, proba_cal: Array) -> None:
        n_classes = proba_cal.shape[1]
        groups = np.arange(n_classes) % _MAX_GROUPS
        self._members = (groups[:, None] == np.unique(groups)).astype(float)
        values = self._log_odds(proba_cal)
        self._lowest = values.min(axis=1, keepdims=True)
        spans = values.max(axis=1, keepdims=True) - self._lowest
        self._widths = np.maximum(spans / (_N_BINS - 2), _LEAST_BIN_WIDTH)
        # Each row is shared between the two bins around it, and ranks are interpolated. So
        # they are continuous, and votes that differ in their last bit stay tied.
        bins, shares = self._places(values)
        size = len(values) * _N_BINS
        masses: Array = np.bincount(bins.ravel(), 1 - shares.ravel(), size)
        masses += np.bincount(bins.ravel() + 1, shares.ravel(), size)
        masses = masses.reshape(-1, _N_BINS) / len(proba_cal)
        self._ranks = (masses.cumsum(axis=1) - masses / 2).ravel()
        self._rises = np.diff(self._ranks, append=0)

    def of(self, proba: Array) -> Array:
        """Return shape (feature, item)."""
        bins, features = self._places(self._log_odds(proba))
        features *= self._rises.take(bins)
        features += self._ranks.take(bins)
        features[0] = (1 - features[0]) ** 2
        return features

    def _log_odds(self, proba: Array) -> Array:
        # Summing the others, and not taking 1 - p, keeps the odds of a sure model apart.
        odds = np.maximum(self._members.T @ proba.T, _LEAST_PROBABILITY)
        odds /= np.maximum((1 - self._members).T @ proba.T, _LEAST_PROBABILITY)
        # Of two classes, the second's odds say nothing new.
        each = odds[:1] if len(odds) == 2 else odds
        return np.log(np.vstack([odds.max(axis=0), each]))

    def _places(self, values: Array) -> tuple[Array, Array]:
        """Return each value's bin, numbered through all features, and its place in it."""
        places = (values - self._lowest) / self._widths
        np.clip(places, 0, _N_BINS - 1.5, out=places)
        bins = places.astype(np.intp)
        places -= bins
        bins += _N_BINS * np.arange(len(bins))[:, None]
        return bins, places
