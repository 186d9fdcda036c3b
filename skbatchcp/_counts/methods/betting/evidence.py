"""The logarithm of the e-value: the batch's part, and a part for each class's rows.

`bets.py` defines the gauges, priors and stakes, and doc/theory/betting_bounds.rst has the
proof.
"""

import numpy as np

from ...._calibration.pvalues import Calibration, ScoredRows
from ...._utils.arrays import Array, chunks
from ...._utils.constants import BET_NODES, BET_STAKES
from .bets import Bets, split_pilot

# Gauges are concentrated at the ends of their range, so the nodes are too.
_PLACES = (1 - np.cos(np.linspace(0, np.pi, BET_NODES))) / 2


class Evidence:
    """The bets, and a summary of the calibration rows outside the pilot. Batches share it.

    A row's factor is log-concave in its gauge. So splitting each row between the two
    nearest of a few fixed nodes can only lower the evidence, and makes the work independent
    of the rows.
    """

    def __init__(self, calibration: Calibration, sets: Array) -> None:
        proba, (pilot, others) = calibration.rows.proba, split_pilot(calibration)
        self.bets = bets = Bets.tuned(proba[pilot], calibration.labels[pilot], sets)
        self.sets, self.n_rows = sets, np.array([len(rows) for rows in others])
        self.caps = bets.caps(self.n_rows)
        self._nodes, self._masses = np.empty((2, *bets.gauges.shape, BET_NODES))
        for label, rows in enumerate(others):
            posteriors = bets.posteriors(proba[rows])
            for prior, posterior in enumerate(posteriors):
                for some in chunks(len(sets), len(rows)):
                    at = prior, some, label
                    gauges = np.minimum(bets.gauges[prior, some] @ posterior.T, 0)
                    self._nodes[at], self._masses[at] = _on_nodes(gauges)

    @property
    def nbytes(self) -> int:
        return self.caps.nbytes + self.bets.log_means.nbytes + 2 * self._nodes.nbytes

    def gauge_sums(self, batch: ScoredRows, tolerance: float) -> Array:
        """Sum each gauge over the batch, in shape (prior, set), allowing for near ties."""
        bets = self.bets
        sums, doubt = np.zeros(bets.priors.shape), np.zeros(len(bets.priors))
        for rows in chunks(len(batch), bets.priors.size):
            posteriors = bets.posteriors(batch.proba[rows])
            sums += np.ones(posteriors.shape[1]) @ posteriors
            doubt += posteriors.shape[1] - np.einsum("pik,pik->p", posteriors, posteriors)
        # A logit moves by at most 2 tolerances times the slopes.
        slack = 2 * tolerance * bets.recalibration.slopes.sum() * doubt + 1e-12 * len(batch)
        totals = np.einsum("psk,pk->ps", bets.gauges, sums)
        return totals + slack[:, None] * bets.gauges.min(axis=2)

    def class_parts(self, tunings: tuple[Array, ...], counts: Array) -> Array:
        """Bound each class's part from below, at counts of shape (..., tuning, class).

        `tunings` holds the prior, the set and the stake of each. Counts must meet the caps.
        """
        log_means = self.bets.log_means[tunings]
        # Batches share most of their tunings, so each one's gains are worked out once.
        keys = np.ravel_multi_index(tunings, self.caps.shape[:3])
        _, first, tuning_of = np.unique(keys, return_index=True, return_inverse=True)
        priors, sets, stakes = (part[first] for part in tunings)
        exponents = BET_STAKES[stakes, None, None] * self._nodes[priors, sets]
        gains = np.expm1(exponents - log_means[first, :, None])
        factors = (-counts / self.n_rows)[..., None] * gains[tuning_of]
        np.log1p(factors, out=factors)
        masses = self._masses[tunings[:2]]
        return np.einsum("...q,...q", factors, masses) - counts * log_means


def _on_nodes(values: Array) -> tuple[Array, Array]:
    """Split each row of (S, n) values between nodes, preserving their number and their sum.

    The results are the nodes and their masses, each of shape (S, BET_NODES).
    """
    least = values.min(axis=1, keepdims=True)
    spread = values.max(axis=1, keepdims=True) - least
    places = (values - least) / np.where(spread > 0, spread, 1)
    below = _PLACES[1:-1].searchsorted(places)
    above_share = ((places - _PLACES[below]) / np.diff(_PLACES)[below]).ravel()
    cells = (below + BET_NODES * np.arange(len(values))[:, None]).ravel()
    n_cells = BET_NODES * len(values)
    masses = np.bincount(cells, 1 - above_share, n_cells)
    masses += np.bincount(cells + 1, above_share, n_cells)
    return least + spread * _PLACES, masses.reshape(-1, BET_NODES)
