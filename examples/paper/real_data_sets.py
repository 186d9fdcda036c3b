"""The paper's table of coverage on USPS and CIFAR, and its violin plots of sizes."""

import matplotlib.pyplot as plt
import numpy as np
from real_data import arguments, random_split_runs
from shared import Table

from skbatchcp.combiners import Fisher

ALPHAS = (0.01, 0.05, 0.1)
METHODS = {
    "Bonferroni": "bonferroni",
    "Simes": "simes",
    "Storey": "storey",
    "LRT": "lrt",
    "Fisher at alpha": Fisher(threshold="alpha"),
    "Fisher": "fisher",
    "LogLoss": "logloss",
}
PAPER = {
    "USPS": (
        "1.000 1.000 1.000 0.990 0.994",
        "0.966 0.966 0.986 0.962 0.972",
        "0.932 0.928 0.942 0.916 0.932",
    ),
    "CIFAR": (
        "0.993 0.993 0.993 0.992 0.994",
        "0.958 0.958 0.954 0.957 0.953",
        "0.896 0.890 0.893 0.892 0.892",
    ),
}

if __name__ == "__main__":
    args = arguments(__doc__)
    for name, runs in random_split_runs(args, ALPHAS, [*METHODS.values()]):
        table = Table(f"{name}: coverage, {len(runs)} runs", METHODS, 500, decimals=3)
        for at, alpha in enumerate(ALPHAS):
            table.row(f"alpha {alpha}", runs[:, at, :, 1], PAPER[name][at])
        table = Table(f"{name}: mean size", METHODS)
        figure, axes = plt.subplots(3, sharex=True, figsize=(9, 8), layout="constrained")
        for at, (alpha, ax) in enumerate(zip(ALPHAS, axes, strict=True)):
            table.row(f"alpha {alpha}", runs[:, at, :, 0])
            ax.violinplot(np.log10(runs[:, at, :, 0]), showmedians=True)
            ax.set(title=f"{name}, alpha = {alpha}", ylabel="log10 of set size")
            ax.set_xticks(range(1, len(METHODS) + 1), METHODS)
        figure.savefig(args.plots / f"sizes_{name.lower()}.png")
