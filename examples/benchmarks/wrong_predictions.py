"""Error bounds on real data beside MAPIE's risk controller, with and without label shift.

    python examples/benchmarks/wrong_predictions.py FOLDER

The folder is as for `reach.py`. Each run has its own calibration rows and a batch of 2,000
items. The shifted batch is drawn, with replacement, from the hardest fifth of the classes.
MAPIE controls the precision of "the prediction is right" over 36 thresholds. It is run with
both of its main multiple-testing procedures.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
from mapie.risk_control import BinaryClassificationController
from reach import split

from skbatchcp import error_bounds

RATES = {"USPS": 0.02, "CIFAR-10": 0.02, "Letters": 0.05, "CLINC150": 0.05}
N_RUNS, N_ITEMS, ALPHA = 60, 2000, 0.1


def as_binary(confidence):
    return np.column_stack([1 - np.ravel(confidence), np.ravel(confidence)]).clip(0, 1)


def mapie_threshold(proba, y, rate, method):
    confidence = proba.max(axis=1).astype(float)
    # Quantiles of the confidences suit every model, where an even grid would not.
    grid = np.unique(np.quantile(confidence, np.linspace(0, 0.7, 36)))
    controller = BinaryClassificationController(
        as_binary,
        "precision",
        1 - rate,
        1 - ALPHA,
        list_predict_params=grid,
        fwer_method=method,
    )
    controller.calibrate(confidence[:, None], (proba.argmax(axis=1) == y).astype(int))
    return min(controller.valid_predict_params, default=np.inf)


def main(folder):
    warnings.simplefilter("ignore")
    for name, rate in RATES.items():
        rng, found = np.random.default_rng(0), defaultdict(list)
        for _ in range(N_RUNS):
            rows, (proba, y) = split(folder, name, rng)
            is_wrong = proba.argmax(axis=1) != y
            by_class = np.bincount(y, is_wrong) / np.bincount(y)
            hard = np.flatnonzero(np.isin(y, by_class.argsort()[-(len(by_class) // 5) :]))
            cuts = {
                m: mapie_threshold(*rows, rate, m)
                for m in ("bonferroni_holm", "fixed_sequence")
            }
            for kind, items in (
                ("same", np.arange(N_ITEMS)),
                ("shifted", rng.choice(hard, N_ITEMS)),
            ):
                found[kind, "truly wrong"].append([is_wrong[items].mean()] * 3)
                for calibration in ("class", "full"):
                    b = error_bounds(
                        *rows, proba[items], alpha=ALPHA, calibration=calibration
                    )
                    share = b.accept(max_error_rate=rate).mean()
                    found[kind, calibration].append(
                        [b.max_errors / N_ITEMS, share, not b.covers(y[items])]
                    )
                for method, cut in cuts.items():
                    taken = proba[items].max(axis=1) >= cut
                    fails = is_wrong[items][taken].sum() > rate * taken.sum()
                    found[kind, f"MAPIE, {method}"].append([np.nan, taken.mean(), fails])
        print(f"{name} at an error rate of {rate:.0%}: bound, accepted, false")
        for (kind, method), runs in found.items():
            print(
                f"  {kind:8}{method:24}",
                *(f"{mean:7.1%}" for mean in np.mean(runs, axis=0)),
            )


if __name__ == "__main__":
    main(sys.argv[1])
