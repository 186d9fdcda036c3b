"""Class against full calibration on CIFAR, where the batch's classes are the rare ones.

The paper calibrates on 200 birds, 600 cats and 1200 dogs, and tests 2 birds and 3 cats.
The CIFAR-10 test set has 1000 dogs, so this keeps the shares at 1500 rows. The paper has
curves and no figures: class calibration covers, and full calibration misses by a lot.
"""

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
    n_runs, data = 1000 if args.full else 50, animals(args.cifar)
    figure, axes = plt.subplots(1, 2, sharey=True, figsize=(9, 4), layout="constrained")
    for calibration, ax in zip(("class", "full"), axes, strict=True):
        hits = replicate(trial, n_runs, args.jobs, *data, calibration)[..., 1]
        table = Table(
            f"Coverage, {calibration} calibration, {n_runs} runs", COMBINERS, decimals=3
        )
        for at, alpha in enumerate(ALPHAS):
            table.row(f"alpha {alpha}", hits[:, at])
        ax.plot(ALPHAS, hits.mean(axis=0), marker="o", label=COMBINERS)
        ax.plot(ALPHAS, 1 - np.array(ALPHAS), "k--", label="1 - alpha")
        ax.set(title=f"calibration={calibration!r}", xlabel="alpha", ylabel="coverage")
    axes[0].legend()
    figure.savefig(args.plots / "label_shift.png")
