"""Draw the figures in `_static`.

    python doc/make_figures.py [electricity.npz]

The figure of drift needs that file, which `examples/benchmarks/real_counts.py` describes.
Its data are Elec2 (Harries, 1999). Without it, only the other figures are drawn.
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

from skbatchcp import AuditPlan, BoundsEstimator, conformal_pvalues

DOC = Path(__file__).parent
N_LABELS = 200


def beside_mapie():
    sys.path.append(str(DOC.parent / "examples" / "benchmarks"))
    from per_item_sets import LENGTHS, SHARES, both_comparisons

    by_length, by_share = both_comparisons(n_runs=100)
    styles = {
        "MAPIE at alpha / m": "C1-s",
        'skbatchcp, "simes"': "C0:o",
        'skbatchcp, "lrt"': "C0-o",
    }
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    for name, style in styles.items():
        for ax, x, runs in (
            (left, LENGTHS, by_length[name][:, :, 1]),
            (right, 100 * np.array(SHARES), 100 * by_share[name][:, :, 0]),
        ):
            errors = 2 * runs.std(axis=0, ddof=1) / len(runs) ** 0.5
            ax.errorbar(x, runs.mean(axis=0), errors, fmt=style, label=name)
    left.set(title="Set size, without label shift", yscale="log", xticks=LENGTHS)
    left.set(xlabel="digits in a batch (m)", ylabel="mean number of label vectors")
    right.axhline(90, color="grey", linewidth=1, zorder=0)
    right.set(title="Coverage under label shift, for 5 digits", ylim=(60, 100))
    right.set_xlabel("eights among the new digits (%), against 10% in calibration")
    right.set_ylabel("batches covered (%), target 90")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncol=3)
    figure.savefig(DOC / "_static" / "beside_mapie.png", dpi=110)


def drift(path):
    data = np.load(path)
    proba, period, y = data["proba_new"], data["period"] + 1, data["y_new"]
    counter = BoundsEstimator("precomputed", of=[1], random_state=0)
    counter.fit(data["proba_cal"], data["y_cal"])
    periods = [np.flatnonzero(period == key) for key in np.unique(period)]
    plan = AuditPlan(proba, N_LABELS, of=[1], batch_ids=period, random_state=0)
    panels = {
        "The model's bounds, marked as in doubt": counter.predict_batches(proba, period),
        f"An audit of {N_LABELS} labels in each period": plan.bounds(
            {item: y[item] for item in plan.items}
        ),
    }
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    for ax, (title, bounds) in zip(axes, panels.items(), strict=True):
        audit = ax is axes[1]
        bounds.plot(ax)
        truths = [y[at] for at in periods]
        shares = [100 * truth.mean() for truth in truths]
        truth_mark = ax.plot(list(bounds), shares, "k.", label="truth", zorder=5)
        pairs = zip(bounds.values(), truths, strict=True)
        n_held = sum(one.covers(truth) and not one.is_empty for one, truth in pairs)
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
    figure.savefig(DOC / "_static" / "drift.png", dpi=110)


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
    figure.savefig(DOC / "_static" / "how_it_works.png", dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    warnings.simplefilter("ignore", UserWarning)  # The figures show the drift.
    how_it_works()
    beside_mapie()
    if len(sys.argv) > 1:
        drift(sys.argv[1])
