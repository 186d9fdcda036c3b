"""
Your own combiner
=================

Any function of the sorted p-values gives a valid set, because its threshold is found by
permutations. This one multiplies the p-values below a cut and ignores the others.
"""

import matplotlib.pyplot as plt
import numpy as np

from skbatchcp import BatchConformalClassifier
from skbatchcp.combiners import Combiner
from skbatchcp.datasets import make_gaussian_classes
from skbatchcp.metrics import batch_coverage_score, mean_set_size


class TruncatedProduct(Combiner):
    monotone = True  # It never falls when a p-value rises, so the search can prune.

    def __init__(self, cut=0.2):
        self.cut = cut

    def combine(self, pvalues):
        return np.log(np.minimum(pvalues / self.cut, 1)).sum(axis=-1)


# %%
# It keeps close to Fisher's combination on weak signals and to Simes' on strong ones.

combiners = {"Simes": "simes", "Fisher": "fisher", "truncated": TruncatedProduct()}
snrs, sizes = [1, 2, 3, 4], {name: [] for name in combiners}
batch_ids = np.arange(1800) % 300
for snr in snrs:
    X, y = make_gaussian_classes([4000] * 3, snr, random_state=0)
    X_new, y_new = make_gaussian_classes([600] * 3, snr, random_state=1)
    clf = BatchConformalClassifier(random_state=0).fit(X, y)
    for name, combiner in combiners.items():
        sets = clf.set_params(combiner=combiner).predict_batches(X_new, batch_ids)
        coverage = batch_coverage_score([y_new[batch_ids == key] for key in sets], sets)
        sizes[name].append(mean_set_size(sets))
        print(f"SNR {snr}, {name:9}: covers {coverage:.2f}, size {sizes[name][-1]:.1f}")

_, ax = plt.subplots(layout="constrained")
for name, means in sizes.items():
    ax.semilogy(snrs, means, marker="o", label=name)
ax.set(xlabel="distance between classes", ylabel="mean set size", xticks=snrs)
ax.legend()
plt.show()

# %%
# At the strongest signal, we use it to decide: a batch is accepted if its set has only one
# member. At most 10% of all batches should be accepted wrongly.

sets = clf.set_params(combiner=TruncatedProduct()).predict_batches(X_new, batch_ids)
readings = {key: plausible.only() for key, plausible in sets.items()}
is_wrong = [
    (labels != y_new[batch_ids == key]).any()
    for key, labels in readings.items()
    if labels is not None
]
print(f"Of 300 batches, {len(is_wrong)} are accepted, {sum(is_wrong)} of them wrongly.")
