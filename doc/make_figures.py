"""Draw the two figures in `_static`.

    python doc/make_figures.py [electricity.npz]

The overview needs that file, which `examples/benchmarks/real_counts.py` describes. Its data
are Elec2 (Harries, 1999). Without it, just the figure of "How it works" is drawn.
"""

import doctest
import sys
import warnings
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from skbatchcp import BoundsEstimator, CountBounds, DriftWarning, conformal_pvalues

DOC = Path(__file__).parent
N_LABELS = 200


def overview(path):
    data = np.load(path)
    proba, period, y = data["proba_new"], data["period"] + 1, data["y_new"]
    counter = BoundsEstimator("precomputed", method="auto", of=[1], random_state=0)
    counter.fit(data["proba_cal"], data["y_cal"])
    rng = np.random.default_rng(0)
    periods = [np.flatnonzero(period == key) for key in np.unique(period)]
    sample = np.concatenate([rng.choice(at, N_LABELS, replace=False) for at in periods])
    panels = {
        "The model's bounds, marked as in doubt": None,
        f"An audit of {N_LABELS} labels in each period": {at: y[at] for at in sample},
    }
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    for ax, (title, audit) in zip(axes, panels.items(), strict=True):
        bounds = counter.predict_batches(proba, period, audit=audit)
        bounds.plot(ax)
        truths = [y[at] for at in periods]
        shares = [100 * truth.mean() for truth in truths]
        truth_mark = ax.plot(list(bounds), shares, "k.", label="truth", zorder=5)
        n_held = sum(map(CountBounds.covers, bounds.values(), truths))
        ax.set_title(f"{title}:\n{n_held} of {len(bounds)} hold the truth, at alpha = 0.1")
        ax.set(xlabel="period of 37 days", ylabel="")
        handles = [*truth_mark, Patch(alpha=0.7 if audit else 0.3, label="bounds")]
        if not audit:
            handles += [
                Line2D([], [], marker="x", linestyle="", label="no counts fit"),
                Patch(facecolor="0.95", edgecolor="0.6", hatch="///", label="in doubt"),
            ]
        ax.legend(handles=handles, loc="upper center", ncol=4, fontsize="small")
    axes[0].set(ylabel="half hours with a high price (%)", ylim=(0, 100))
    figure.savefig(DOC / "_static" / "overview.png", dpi=110)


def how_it_works():
    page, names = (DOC / "guide" / "how_it_works.rst").read_text(encoding="utf-8"), {}
    for example in doctest.DocTestParser().get_examples(page):
        exec(example.source, names)
    s, proba = names["s"], np.array(names["proba_new"])
    combined = s.pvalues(list(product(s.classes, repeat=2))).reshape(3, 3)
    pvalues = conformal_pvalues(names["proba_cal"], names["y_cal"], proba)
    figure, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
    panels = {
        "1. The model's probabilities": (proba, proba),
        "2. Each item's p-values": (pvalues, pvalues),
        "3. Each vector's p-value;\nthe set is in blue": (
            combined,
            0.6 * (combined > s.alpha),
        ),
    }
    for ax, (title, (values, shades)) in zip(axes, panels.items(), strict=True):
        ax.imshow(shades, cmap="Blues", vmin=0, vmax=1.4)
        for (row, column), value in np.ndenumerate(values):
            ax.text(column, row, f"{value:g}", ha="center", va="center")
        ax.set_title(title, fontsize="medium")
        ax.set_xticks(range(3), s.classes)
        ax.set_yticks(
            range(len(values)), s.classes if len(values) == 3 else ["first", "second"]
        )
    axes[0].set_ylabel("item")
    axes[2].set(xlabel="second item", ylabel="first item")
    figure.savefig(DOC / "_static" / "how_it_works.png", dpi=110)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    warnings.simplefilter("ignore", DriftWarning)
    how_it_works()
    if len(sys.argv) > 1:
        overview(sys.argv[1])
