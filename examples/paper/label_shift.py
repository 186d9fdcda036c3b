"""Class against full calibration on CIFAR, where the batch's classes are the rare ones.

The paper calibrates on 200 birds, 600 cats and 1200 dogs, and tests 2 birds and 3 cats.
The CIFAR-10 test set has 1000 dogs, so this keeps the shares at 1500 rows. The paper has
curves and no figures: class calibration covers, and full calibration misses by a lot.

Our network was trained on balanced classes, so the shift hardly moves its scores. The
script also reweights its probabilities to the calibration shares, which is what a model
trained on such data would estimate.
"""

from itertools import product

import matplotlib.pyplot as plt
import numpy as np
from real_data import animals, arguments, sizes_and_hits
from shared import Table, replicate

ALPHAS = (0.05, 0.1, 0.2, 0.3)
COMBINERS = ("bonferroni", "simes", "storey", "median", "fisher", "lrt")


def trial(rng, proba, y, calibration):
    rows = [rng.permutation(np.flatnonzero(y == k)) for k in range(3)]
    cal = np.concatenate([rows[0][:150], rows[1][:450], rows[2][:900]])
    new = np.concatenate([rows[0][-2:], rows[1][-3:]])
    return sizes_and_hits(
        rng, proba, y, cal, new, ALPHAS, COMBINERS, calibration=calibration
    )


if __name__ == "__main__":
    args = arguments(__doc__)
    if not args.cifar:
        raise SystemExit("This experiment needs --cifar.")
    n_runs, (proba, y) = 1000 if args.full else 50, animals(args.cifar)
    weighted = proba * [0.1, 0.3, 0.6]
    models = {"as published": proba, "reweighted": weighted / weighted.sum(axis=1)[:, None]}
    figure, axes = plt.subplots(2, 2, sharey=True, figsize=(9, 7), layout="constrained")
    panels = product(models, ("class", "full"))
    for (model, calibration), ax in zip(panels, axes.ravel(), strict=True):
        hits = replicate(trial, n_runs, args.jobs, models[model], y, calibration)[..., 1]
        title = f"{calibration} calibration, probabilities {model}"
        table = Table(f"Coverage, {title}, {n_runs} runs", COMBINERS, decimals=3)
        for at, alpha in enumerate(ALPHAS):
            table.row(f"alpha {alpha}", hits[:, at])
        ax.plot(ALPHAS, hits.mean(axis=0), marker="o", label=COMBINERS)
        ax.plot(ALPHAS, 1 - np.array(ALPHAS), "k--", label="1 - alpha")
        ax.set(title=title, xlabel="alpha", ylabel="coverage")
    axes[0, 0].legend()
    figure.savefig(args.plots / "label_shift.png")
