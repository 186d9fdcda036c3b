"""Mean set size against alpha, for choices of Storey's lambda and of the quantile.

The paper has curves and no figures here. It finds a small lambda better on USPS, lambda
= 0.5 better on CIFAR, and the median good on both. As there, all are compared with alpha.
"""

import matplotlib.pyplot as plt
from real_data import arguments, random_split_runs
from shared import Table

from skbatchcp.combiners import QuantileSimes, StoreySimes

ALPHAS = (0.02, 0.05, 0.1, 0.15, 0.2)
METHODS = {
    "Simes": "simes",
    **{f"lambda {lam}": StoreySimes(lam) for lam in (0.1, 0.25, 0.5)},
    **{f"q {q}": QuantileSimes(q, threshold="alpha") for q in (0.25, 0.5, 0.75)},
}

if __name__ == "__main__":
    args = arguments(__doc__)
    for name, runs in random_split_runs(args, ALPHAS, [*METHODS.values()]):
        table = Table(f"{name}: mean size, {len(runs)} runs", METHODS)
        for at, alpha in enumerate(ALPHAS):
            table.row(f"alpha {alpha}", runs[:, at, :, 0])
        figure, ax = plt.subplots(layout="constrained")
        ax.plot(ALPHAS, runs[..., 0].mean(axis=0), marker="o", label=list(METHODS))
        ax.set(title=name, xlabel="alpha", ylabel="mean set size", yscale="log")
        ax.legend()
        figure.savefig(args.plots / f"tuning_{name.lower()}.png")
