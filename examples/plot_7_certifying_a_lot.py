"""
Certifying a lot
================

A lot of 500 parts may ship if at most five are defective. A classifier scores each part,
simulated here as a point, and a person inspects the most suspicious ones until the upper
bound is low enough. A bad lot then ships with probability at most 5%.
"""

import matplotlib.pyplot as plt
import numpy as np

from skbatchcp import BoundsEstimator
from skbatchcp.datasets import make_gaussian_classes

LIMIT, STEP = 5, 5
rng, labels = np.random.default_rng(0), np.array(["defective", "sound"])


def parts(n_defective, n_sound):
    X, y = make_gaussian_classes([n_defective, n_sound], snr=3, random_state=rng)
    return X, labels[y]


inspector = BoundsEstimator(
    method="rank", of=["defective"], side="upper", alpha=0.05, random_state=0
).fit(*parts(1000, 1000))

# %%
# Inspected parts stay in the batch, and their labels go in ``known``. All the bounds along
# the way hold together, so we may stop whenever we like.


def certify(X_lot, y_lot):
    """Return whether the lot ships, and the upper bound after each round."""
    queue = np.argsort(-inspector.predict_proba(X_lot)[:, 0])
    known, uppers = {}, []
    while True:
        bounds = inspector.predict_bounds(X_lot, known=known)
        lower, upper = bounds["defective"]
        uppers.append(upper)
        if bounds.is_empty or lower > LIMIT:
            return False, uppers
        if upper <= LIMIT:
            return True, uppers
        for item in queue[len(known) : len(known) + STEP]:
            known[item] = y_lot[item]  # A person looks at the part.


_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for n_defective in (0, 2, 4, 8):
    ships, uppers = certify(*parts(n_defective, 500 - n_defective))
    verdict = f"{n_defective} defective: {'shipped' if ships else 'refused'}"
    ax.plot(STEP * np.arange(len(uppers)), uppers, ".-", label=verdict)
ax.axhline(LIMIT, c="grey", linestyle="--", label="limit")
ax.set(xlabel="parts inspected, of 500", ylabel="upper bound on defective parts")
ax.set_ylim(bottom=0)
ax.legend()
plt.show()

# %%
# Now we check the decisions against the truth, on 100 lots of each kind. Those with six
# defective parts are the hardest of the bad ones.

print("defective  shipped  parts inspected, on average")
for n_defective in (0, 2, 4, 6, 8):
    runs = [certify(*parts(n_defective, 500 - n_defective)) for _ in range(100)]
    n_inspected = np.mean([STEP * (len(uppers) - 1) for _, uppers in runs])
    print(f"{n_defective:9}{sum(ships for ships, _ in runs):8}%{n_inspected:8.0f}")
