"""
When class frequencies shift
============================

The labelled rows are mostly of the last class, and the batches shift to the others. Class
calibration covers every batch composition. Full calibration covers on average over the
old frequencies only.
"""

import matplotlib.pyplot as plt
import numpy as np

from skbatchcp import BatchConformalClassifier
from skbatchcp.datasets import make_gaussian_classes

rng = np.random.default_rng(0)
compositions = [(0, 0, 5), (0, 1, 4), (1, 1, 3), (1, 2, 2), (2, 2, 1), (2, 3, 0)]
_, ax = plt.subplots(layout="constrained")

misread = {}
for calibration in ("class", "full"):
    hits = []
    misread[calibration] = 0
    for _ in range(500):
        X, y = make_gaussian_classes([200, 600, 1200], snr=2, random_state=rng)
        clf = BatchConformalClassifier(calibration=calibration, random_state=rng).fit(X, y)
        batches = [make_gaussian_classes(c, snr=2, random_state=rng) for c in compositions]
        hits.append([truth in clf.predict_batch(batch) for batch, truth in batches])
        # Accept one item of the rarest class if its set has a single label.
        item, truth = make_gaussian_classes([1, 0, 0], snr=2, random_state=rng)
        label = clf.predict_batch(item).only()
        misread[calibration] += label is not None and label[0] != truth[0]
    errors = 2 * np.std(hits, axis=0) / np.sqrt(len(hits))
    names = [str(counts) for counts in compositions]
    ax.errorbar(names, np.mean(hits, axis=0), errors, marker="o", label=calibration)

ax.axhline(0.9, color="grey", linestyle="--")
ax.set(xlabel="items of each class in the batch", ylabel="coverage (2 standard errors)")
ax.legend(title="calibration")
plt.show()

# %%
# The decisions show the same. At most 10% of items should be accepted with a wrong label.

for calibration, n_misread in misread.items():
    print(f"{calibration}: {n_misread / 500:.0%} of the rarest class is accepted wrongly.")
