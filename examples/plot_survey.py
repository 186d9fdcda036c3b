"""
Counting a survey
=================

A camera has taken 2,000 photos, simulated here as points. How many show each animal?
The model was trained on equal numbers of each, and the survey is far from that.
"""

import matplotlib.pyplot as plt
import numpy as np

from skbatchcp import BoundsEstimator
from skbatchcp.datasets import make_gaussian_classes

animals, true_counts = np.array(["bird", "cat", "dog"]), [150, 350, 1500]
X, y = make_gaussian_classes([2000] * 3, snr=4, random_state=0)
survey, _ = make_gaussian_classes(true_counts, snr=4, random_state=1)

counter = BoundsEstimator(method="rank", random_state=0).fit(X, animals[y])
counts = counter.predict_bounds(survey)
counts

# %%
# On a batch this large, rank bounds are much narrower than the paper's shortcut. This is
# a comparison only: keeping the narrower of two results voids the guarantee.

shortcut = counter.set_params(method="shortcut").predict_bounds(survey)
_, axes = plt.subplots(2, figsize=(6.4, 5), layout="constrained")
for bounds, ax in zip((shortcut, counts), axes, strict=True):
    bounds.plot(ax=ax)
    ax.plot(true_counts, range(3), "o", color="C1", markersize=4, label="true count")
    ax.set_xlim(0, 2000)
axes[0].legend()
plt.show()
