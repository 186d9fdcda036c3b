"""
Searching over alpha and the combiner
=====================================

The search looks for the smallest sets that cover 90% of batches. It sees the calibration
rows as it does so, so the winner is calibrated again on rows that were kept aside.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbatchcp import BatchConformalClassifier, conformalize, predict_batches
from skbatchcp.datasets import make_gaussian_classes
from skbatchcp.metrics import batch_coverage_score
from skbatchcp.model_selection import batch_scorers, smallest_with_coverage

X, y = make_gaussian_classes([1000] * 3, snr=2, random_state=0)
X_fresh, y_fresh = make_gaussian_classes([400] * 3, snr=2, random_state=1)

model = make_pipeline(StandardScaler(), LogisticRegression())
combiners = ["bonferroni", "simes", "fisher", "logloss"]
search = GridSearchCV(
    BatchConformalClassifier(model, random_state=0),
    {"alpha": [0.03, 0.05, 0.1, 0.2], "combiner": combiners},
    scoring=batch_scorers(batch_size=6),
    refit=smallest_with_coverage(0.9),
    cv=3,
).fit(X, y)
print(search.best_params_)

# %%
# Each line is a combiner. Along it, a larger alpha trades coverage for size.

results = search.cv_results_
coverage, size = results["mean_test_coverage"], np.exp(-results["mean_test_neg_log_size"])
_, ax = plt.subplots(layout="constrained")
for combiner in combiners:
    rows = results["param_combiner"] == combiner
    ax.plot(coverage[rows], size[rows], marker="o", label=combiner)
best = search.best_index_
ax.plot(coverage[best], size[best], "k*", markersize=14, label="chosen")
ax.axvline(0.9, color="grey", linestyle="--")
ax.set(xlabel="cross-validated coverage", ylabel="set size (geometric mean)")
ax.legend()
plt.show()

# %%
# Fresh rows restore the guarantee, at the chosen alpha. We then flag each new batch of six
# that has an item of class 0 in every plausible reading, and check the flags. The coverage
# of one calibration and 300 batches scatters by a few percentage points around the
# guarantee.

conformalize(search, X_fresh, y_fresh)
X_new, y_new = make_gaussian_classes([600] * 3, snr=2, random_state=2)
order = np.random.default_rng(0).permutation(1800)
sets = predict_batches(search, X_new[order], np.arange(1800) // 6)
truths = y_new[order].reshape(300, 6)
is_flagged = np.array([s.count_bounds("exact")[0][0] > 0 for s in sets.values()])
n_false = (is_flagged & (truths != 0).all(axis=1)).sum()
print(f"The sets hold the truth in {batch_coverage_score(truths, sets):.0%} of batches.")
print(f"Of 300 batches, {is_flagged.sum()} are flagged, {n_false} of them falsely.")
