"""
Sets of whole codes, beside MAPIE
=================================

MAPIE's sets hold each digit with probability 90%, so they hold all five digits of a code
in about 0.9 ** 5 = 59% of batches. Raising their level to ``1 - alpha / 5`` repairs that.
The likelihood ratio gives the same guarantee, and we compare the sizes of the sets.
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
model = LogisticRegression().fit(X_train, y_train)
per_item = SplitConformalClassifier(model, confidence_level=0.9)

# %%
# MAPIE assumes that new items are drawn like the calibration rows. ``"full"`` assumes the
# same, which makes the comparison like for like.

clf = from_mapie(per_item, X[:700], y[:700], calibration="full")
plausible = clf.predict_batch(X[700:705])
print(f"{plausible}\n\nThe true code is {y[700:705]}.")
plausible.plot()
plt.show()

# %%
# The guarantees are about the average over calibration sets. One set can be lucky: if it
# happens to cover 93% of the digits, it covers 70% of the codes. So we average over 40.

tables = []
for seed in range(40):
    X_cal, X_test, y_cal, y_test = train_test_split(X, y, train_size=700, random_state=seed)
    rows = X_cal, y_cal, X_test, y_test
    tables.append(compare_with_mapie(clf, *rows, batch_size=5, random_state=seed))
methods = tables[0].methods
coverages = np.array([table.coverage for table in tables])
sizes = np.mean([table.mean_size for table in tables], axis=0)
print(f"{'':22}coverage  mean size")
for method, coverage, size in zip(methods, coverages.mean(axis=0), sizes, strict=True):
    print(f"{method:22}{coverage:8.1%}{size:11.1f}")

_, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
ax.plot(coverages, np.tile(range(len(methods)), (40, 1)), "C0.", alpha=0.4)
ax.plot(coverages.mean(axis=0), range(len(methods)), "C1D")
ax.axvline(0.9, color="grey", linestyle="--")
ax.set_yticks(range(len(methods)), methods)
ax.set_xlabel("coverage of whole codes, for each calibration set and on average")
ax.invert_yaxis()
plt.show()

# %%
# We choose the method with the smallest sets, among those whose mean coverage is within two
# standard errors of 90% or above it.

noise = 2 * coverages.std(axis=0) / np.sqrt(len(tables))
best = np.where(coverages.mean(axis=0) + noise >= 0.9, sizes, np.inf).argmin()
print(f"Use {methods[best]}: it held {coverages[:, best].mean():.1%} of the true codes.")
