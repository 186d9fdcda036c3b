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

from skbatchcp import AuditPlan, BoundsEstimator, DriftWarning

warnings.simplefilter("ignore", DriftWarning)  # We read the p-values ourselves.
rng = np.random.default_rng(0)
X, y = load_digits(return_X_y=True)
X, later, y, truth = X[:900] / 16, X[900:] / 16, y[:900], y[900:]
counter = BoundsEstimator(LogisticRegression(max_iter=1000), random_state=0)
bounds = counter.fit(X, y).predict_bounds(later)
print(bounds)

# %%
# On later data we audit, whatever the check says, as it misses some drift. The plan draws
# the items to label, here in two rounds, and hands out a sheet.

proba = counter.predict_proba(later)
plan = AuditPlan(proba, [100, 200], random_state=0)
sheet = plan.to_frame()
sheet["label"] = truth[sheet["item"]]  # A person labels these.
audited = plan.bounds(sheet)
print(audited)
_, axes = plt.subplots(2, figsize=(7, 8.5), sharex=True, layout="constrained")
for result, ax in zip((bounds, audited), axes, strict=True):
    result.plot(ax)
    ax.plot(np.bincount(truth), range(10), "kx", label="truth", zorder=5)
    ax.legend(loc="upper left")
plt.show()

# %%
# Are under 15% of the later digits eights? We stop at the first round that says so, and
# skip one item in fifty as too hard. The bounds should still hold in 90% of 100 plans.

outcomes = []
for seed in range(100):
    plan = AuditPlan(proba, [100, 200, 400], of=[8], side="upper", random_state=seed)
    labels = [(item, truth[item] if rng.random() > 0.02 else None) for item in plan.items]
    for n_labels in (100, 200, 400):
        bounds = plan.bounds(dict(labels[:n_labels]))
        if is_shown := bounds[8][1] < 0.15 * len(later):
            break
    outcomes.append((is_shown, bounds.covers(truth), n_labels / 100))
n_shown, n_held, mean_labels = np.sum(outcomes, axis=0)
print(f"In truth, {np.mean(truth == 8):.1%} are eights.")
print(f"Of 100 plans, {n_shown:.0f} show it, with {mean_labels:.0f} labels on average.")
print(f"The bounds that we act on hold the truth in {n_held:.0f}.")
