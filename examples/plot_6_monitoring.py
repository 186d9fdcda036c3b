"""
Monitoring a mix
================

A camera takes 1,000 photos a day, simulated here as points. We want an alarm on the days
when predators, foxes and martens together, make up more than a quarter of them. The
model learnt from equal numbers of each animal, and the real mix shifts.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skbatchcp import BoundsEstimator
from skbatchcp.datasets import make_gaussian_classes

rng = np.random.default_rng(0)
animals, predators = np.array(["deer", "fox", "hare", "marten"]), ["fox", "marten"]
X, y = make_gaussian_classes([3000] * 4, snr=2.5, random_state=rng)

days, photos, truth = pd.date_range("2026-03-01", periods=60), [], []
for rise in 1 / (1 + np.exp(-(np.arange(60) - 35) / 5)):
    mix = [0.3, 0.02 + 0.3 * rise, 0.63 - 0.3 * rise, 0.05]
    counts = rng.multinomial(1000, mix)
    photos.append(make_gaussian_classes(counts, snr=2.5, random_state=rng)[0])
    truth.append((counts[1] + counts[3]) / 1000)
photos, truth = np.vstack(photos), np.array(truth)

# %%
# The total goes in ``of``. The classes stay apart in calibration, so the bounds also hold
# as the mix of foxes and martens changes.

monitor = BoundsEstimator(of={"predators": predators}, random_state=0)
bounds = monitor.fit(X, animals[y]).predict_batches(photos, days.repeat(1000))
table = bounds.to_frame(shares=True)
print(table.head(3))

# %%
# Counting the model's predictions is biased, because its errors do not cancel when the
# mix has shifted.

counted = np.isin(monitor.predict(photos), predators).reshape(60, 1000).mean(axis=1)
ax = bounds.plot()
ax.plot(days, 100 * truth, "k.", markersize=4, label="truth")
ax.plot(days, 100 * counted, c="C1", label="counted predictions")
ax.axhline(25, c="grey", linestyle="--", label="alarm level")
ax.collections[0].set_label("predators")
ax.legend(loc="upper left")
plt.show()

# %%
# We raise the alarm where the lower bound is above the level, and give the all-clear where
# the upper bound is not. On each day, the chance of a wrong call is at most 10%.

is_high, is_valid = truth > 0.25, ~table["is_empty"]
alarm, clear = is_valid & (table["lower"] > 0.25), is_valid & (table["upper"] <= 0.25)
holds = is_valid & (table["lower"] <= truth) & (truth <= table["upper"])
print(f"The band holds the truth on {holds.sum()} of 60 days.")
print(f"Alarms: {alarm.sum()}, of which {(alarm & ~is_high).sum()} are false.")
print(f"All-clears: {clear.sum()}, of which {(clear & is_high).sum()} are false.")
print(f"Undecided days: {(~alarm & ~clear).sum()}.")
for name, shares in (("The estimate", table["estimate"]), ("Counting", counted)):
    print(
        f"{name} is off by {100 * np.abs(shares - truth).mean():.1f} percentage points on "
        "average."
    )
