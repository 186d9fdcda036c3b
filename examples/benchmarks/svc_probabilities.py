"""Mean set size on five USPS digits, for each way to get probabilities from an SVC.

The argument is an .npz with `X` (9298, 256), grey levels times 1000, and the digits `y`
(LeCun et al., 1989; "usps" on OpenML). 2,000 rows train, and 4,000 calibrate.
"""

import sys

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.svm import SVC

from skbatchcp import BatchConformalClassifier
from skbatchcp.metrics import mean_set_size

TEMPERATURE = {"method": "temperature", "ensemble": False}  # From scikit-learn 1.8.
MODELS = {
    "SVC(probability=True), deprecated": SVC(probability=True, random_state=0),
    "sigmoid": CalibratedClassifierCV(SVC()),
    "temperature": CalibratedClassifierCV(SVC(), **TEMPERATURE),
    "one against the rest, sigmoid": CalibratedClassifierCV(OneVsRestClassifier(SVC())),
    "one against the rest, temperature": CalibratedClassifierCV(
        OneVsRestClassifier(SVC()), **TEMPERATURE
    ),
}

if __name__ == "__main__":
    data = np.load(sys.argv[1])
    X, y = data["X"] / 1000, data["y"]
    train, cal, new = np.split(
        np.random.default_rng(0).permutation(len(y))[:9000], [2000, 6000]
    )
    for name, model in MODELS.items():
        proba = model.fit(X[train], y[train]).predict_proba(X)
        reader = BatchConformalClassifier("precomputed", random_state=0).fit(
            proba[cal], y[cal]
        )
        line = f"{name:36}{np.mean(proba[new].argmax(axis=1) == y[new]):.1%} right"
        for combiner in ("simes", "lrt"):
            sets = reader.predict_batches(
                proba[new], np.arange(3000) // 5, combiner=combiner
            )
            line += f", {combiner} {mean_set_size(sets):.1f}"
        print(line, flush=True)
