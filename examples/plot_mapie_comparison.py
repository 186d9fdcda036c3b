"""
Per-item sets do not cover a batch
==================================

MAPIE's sets hold each digit with probability 90%, so they hold all five digits of a code
in about 0.9 ** 5 = 59% of batches. Raising their level to ``1 - alpha / 5`` repairs that.
Batch sets give the same guarantee with fewer vectors.
"""

import matplotlib.pyplot as plt
import numpy as np
from mapie.classification import SplitConformalClassifier
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

from skbatchcp.interop import compare_with_mapie, from_mapie

X, y = load_digits(return_X_y=True)
X_train, X, y_train, y = train_test_split(X / 16, y, train_size=200, random_state=0)
X_cal, X_test, y_cal, y_test = train_test_split(X, y, train_size=700, random_state=0)
model = LogisticRegression().fit(X_train, y_train)
per_item = SplitConformalClassifier(model, confidence_level=0.9)

# %%
# MAPIE assumes that new items are drawn like the calibration rows. ``"full"`` assumes the
# same, which makes the comparison like for like.

clf = from_mapie(per_item, X_cal, y_cal, calibration="full")
table = compare_with_mapie(clf, X_cal, y_cal, X_test, y_test, batch_size=5)
table

# %%

table.plot()
plt.show()

# %%
# Those batches share one calibration set, and its luck, which the error bars leave out.
# The guarantee is about the average over calibration sets.

coverages = []
for seed in range(40):
    X_cal, X_test, y_cal, y_test = train_test_split(X, y, train_size=700, random_state=seed)
    table = compare_with_mapie(
        clf, X_cal, y_cal, X_test, y_test, batch_size=5, random_state=seed
    )
    coverages.append(table.coverage)
for method, coverage in zip(table.methods, np.mean(coverages, axis=0), strict=True):
    print(f"{method:22}{coverage:.3f}")
