"""
Which predictions to trust
==========================

Error bounds say how many of the most confident predictions of a batch can be wrong, for
every cut-off at once. Here the rarest and hardest of three simulated classes becomes common
in the second batch. The bound rises with the true error rate, and stays above it.
"""

import matplotlib.pyplot as plt

from skbatchcp import BatchConformalClassifier
from skbatchcp.datasets import make_gaussian_classes

X, y = make_gaussian_classes([4000, 1000, 4000], snr=3.2, random_state=0)
clf = BatchConformalClassifier(random_state=0).fit(X, y)

# %%
# The first batch has the class frequencies of the calibration rows. In the second, fewer
# items can be accepted at the same error rate.
batches = {"Usual": [900, 200, 900], "Shifted": [500, 1000, 500]}
_, axes = plt.subplots(2, 1, figsize=(7, 8), layout="constrained")
for ax, (name, counts) in zip(axes, batches.items(), strict=True):
    batch, truth = make_gaussian_classes(counts, snr=3.2, random_state=1)
    errors = clf.predict_error_bounds(batch)
    share = errors.accept(max_error_rate=0.05).mean()
    print(f"{name}: {share:.0%} of the items are accepted at an error rate of 5%.")
    errors.plot(truth, ax=ax)
    ax.set(xlabel=f"{name} batch: {ax.get_xlabel()}", ylim=(0, 0.25))
plt.show()

# %%
# The report of the shifted batch shows what other error rates would accept.
print(errors)
