"""Draw the two figures in `_static`, from the gallery and from "How it works"."""

import doctest
import runpy
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from skbatchcp import conformal_pvalues

DOC = Path(__file__).parent


def overview():
    mail, mix = (
        runpy.run_path(DOC.parent / "examples" / f"plot_{name}.py")
        for name in ("1_sorting_mail", "2_monitoring")
    )
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
    rows = mail["results"]["Zip codes"]
    shown = "most probable digits", "the same, if valid", "only(), alpha = 0.05"
    accepted, misread = np.transpose([rows[name] for name in shown])
    names = [
        "most probable\ndigits",
        "the same, if\nthe code is valid",
        "only(), with a\n5% guarantee",
    ]
    parts = {
        "read right": accepted - misread,
        "misread": misread,
        "to a person": 100 - accepted,
    }
    start = np.zeros(3)
    for (part, shares), color in zip(parts.items(), ("C0", "C3", "0.8"), strict=True):
        left.barh(names, shares, 0.6, left=start, color=color, label=part)
        start += shares
    left.set(
        title="Reading 1,000 zip codes", xlabel="share of the codes (%)", xlim=(0, 100)
    )
    left.set_ylim(3.1, -0.5)
    left.legend(ncol=3, loc="lower center", frameon=False, columnspacing=1)
    mix["bounds"].plot(right)
    right.plot(mix["days"], 100 * mix["truth"], "k.", markersize=4, label="truth")
    right.plot(mix["days"], 100 * mix["counted"], c="C1", label="counted predictions")
    right.collections[0].set_label("bounds at 90%")
    right.lines[0].set_label("estimate")
    right.set(title="Monitoring a share over 60 days", xlabel="")
    right.legend(loc="upper left", fontsize="small")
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
    overview()
    how_it_works()
