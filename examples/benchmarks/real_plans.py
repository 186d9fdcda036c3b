"""The widths and the coverage of planned audits of the rarest class, on real data.

    python examples/benchmarks/real_plans.py FOLDER [--trials 300]

FOLDER/drift is as for `real_counts.py`. Each cell has the mean width of the count at alpha
0.1, and the share of draws that cover it. A plan's coverage is that of all its looks
together. ppi_py, if installed, gets a uniform sample of the same size, with probabilities
and with verdicts, and its ends are moved into what the sample shows.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from real_counts import ALPHA, ppi_mean_ci

from skbatchcp import AuditPlan, audit_bounds

RARE = ["rare_remorse", "rare_pulsars", "rare_shuttle"]
OTHERS = ["pos_genres", "pendigits_writers", "bank", "electricity", "llm_judge"]


def by_ppi(is_inside, guess, sample):
    rest = np.delete(guess, sample)
    ends = ppi_mean_ci(is_inside[sample] * 1.0, guess[sample], rest, alpha=ALPHA)
    n_found = is_inside[sample].sum()
    return np.clip(len(guess) * np.ravel(ends), n_found, n_found + len(rest))


def looks(proba, y, rarest, n_labels, seed):
    """Yield, for each way to audit, the bounds at each look."""
    options = {"of": [rarest], "classes": range(proba.shape[1]), "alpha": ALPHA}
    sample = np.random.default_rng(seed).choice(len(y), n_labels, replace=False)
    labels = {item: y[item] for item in sample}
    yield [audit_bounds(proba, labels, check_input=False, **options)[rarest]]
    for totals in ([n_labels], [n_labels // 4, n_labels // 2, n_labels]):
        plan = AuditPlan(proba, totals, random_state=seed, **options)
        yield [plan.bounds({i: y[i] for i in plan.items[:n]})[rarest] for n in totals]
    for guess in (proba[:, rarest], proba.argmax(axis=1) == rarest) if ppi_mean_ci else ():
        yield [by_ppi(y == rarest, guess.astype(float), sample)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=300)
    args = parser.parse_args()
    ways = "uniform", "planned", "three rounds", "ppi_py", "on verdicts"
    print(f"{'':<18}{'truth':>7}", *(f"{way:>14}" for way in ways))
    for name in RARE + OTHERS:
        data = np.load(args.folder / "drift" / f"{name}.npz")
        proba, y = data["proba_new"], data["y_new"]
        rarest, truth = int(np.bincount(y).argmin()), np.bincount(y).min()
        found = [
            [
                (np.ptp(ends[-1]), all(low <= truth <= high for low, high in ends))
                for ends in looks(
                    proba, y, rarest, 300 if name == "llm_judge" else 1000, seed
                )
            ]
            for seed in range(args.trials)
        ]
        cells = (f"{width:>8.1f} {covers:.3f}" for width, covers in np.mean(found, axis=0))
        print(f"{name:<18}{truth:>7}", *cells, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
