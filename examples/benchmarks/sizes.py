"""Mean set size and time of each combiner, class-calibrated, at alpha = 0.1.

Every batch has its own calibration rows and null draws. An empty set counts as size 1.
"""

import argparse
import time
import warnings
from functools import partial

import numpy as np
from harness import digits, gaussian_probabilities

from skbatchcp import CalibrationWarning, batch_set

NAMES = ("bonferroni", "simes", "storey", "median", "fisher", "min", "lrt", "logloss")


def digits_trial(rng):
    model, X_cal, y_cal, X_new, _ = digits(rng.integers(2**31))
    return model.predict_proba(X_cal), y_cal, model.predict_proba(X_new[:5])


SETTINGS = {
    **{
        f"Gaussian, SNR {snr}": partial(gaussian_probabilities, [2, 2, 2], snr)
        for snr in (1, 2, 4)
    },
    "digits, m = 5": digits_trial,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    n_runs, rng = parser.parse_args().runs, np.random.default_rng(0)
    warnings.simplefilter("ignore", CalibrationWarning)
    for setting, trial in SETTINGS.items():
        print(f"{setting}: mean size (standard error) and time over {n_runs} batches")
        trials = [trial(rng) for _ in range(n_runs)]
        for name in NAMES:
            start = time.perf_counter()
            sizes = [
                max(1, batch_set(*data, combiner=name, random_state=rng).size)
                for data in trials
            ]
            took, error = time.perf_counter() - start, np.std(sizes, ddof=1) / n_runs**0.5
            mean, each = np.mean(sizes), 1e3 * took / n_runs
            print(f"  {name:12}{mean:8.2f} ({error:.2f}){each:8.1f} ms")
