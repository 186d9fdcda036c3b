"""
Seeing drift, and auditing
==========================

In their own order, scikit-learn's digits change writers. We calibrate on the first 900 and
count the other 897. The classes no longer look as they did, the result says so, and 200
labels give bounds that hold anyway.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression

from skbatchcp import BoundsEstimator, DriftWarning

warnings.simplefilter("ignore", DriftWarning)  # We read the p-values ourselves.
rng = np.random.default_rng(0)
X, y = load_digits(return_X_y=True)
X, later, y, truth = X[:900] / 16, X[900:] / 16, y[:900], y[900:]
counter = BoundsEstimator(LogisticRegression(max_iter=1000), method="auto", random_state=0)
bounds = counter.fit(X, y).predict_bounds(later)
print(bounds)

# %%
# An audit is a uniform random sample of the batch, whose size is fixed beforehand.


def audit(n_labels=200):
    sample = rng.choice(len(later), n_labels, replace=False)
    return {item: truth[item] for item in sample}  # A person labels these.


audited = counter.predict_bounds(later, audit=audit())
_, axes = plt.subplots(2, figsize=(7, 8.5), sharex=True, layout="constrained")
for result, ax in zip((bounds, audited), axes, strict=True):
    result.plot(ax)
    ax.plot(np.bincount(truth), range(10), "kx", label="truth", zorder=5)
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
plt.show()

# %%
# The decision is to trust the model's bounds unless they are in doubt, and else to audit.
# We check it over 100 splits of the early digits, where 90% should hold the truth.

outcomes = []
for seed in range(100):
    bounds = counter.set_params(random_state=seed).fit(X, y).predict_bounds(later)
    is_in_doubt = bounds.drift_pvalue < 0.01
    final = counter.predict_bounds(later, audit=audit()) if is_in_doubt else bounds
    outcomes.append((bounds.covers(truth), is_in_doubt, final.covers(truth)))
n_held, n_in_doubt, n_final = np.sum(outcomes, axis=0)
print(f"The model's bounds hold the truth in {n_held} of 100 splits.")
print(f"They are in doubt in {n_in_doubt}, which are audited.")
print(f"The bounds that we then act on hold the truth in {n_final}.")
