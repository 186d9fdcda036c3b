"""Sizes and coverage in the paper's Gaussian setting: K = 3, m = 6, alpha = 0.1.

As in the paper, an empty set counts as size 1. The paper compares Fisher and median
Simes with alpha; the last columns are our defaults, which use permutations, and LogLoss.
"""

from shared import SNRS, Table, gaussian_trial, oracle_simes, parser, replicate

from skbatchcp import batch_set
from skbatchcp.combiners import Fisher, QuantileSimes

METHODS = {
    "Bonferroni": "bonferroni",
    "Simes": "simes",
    "Storey": "storey",
    "median at alpha": QuantileSimes(threshold="alpha"),
    "oracle": None,
    "Fisher at alpha": Fisher(threshold="alpha"),
    "LRT": "lrt",
    "median": "median",
    "Fisher": "fisher",
    "LogLoss": "logloss",
}
PAPER_SIZES = """\
410.52 384.66 327.55 346.09 160.22 274.36 277.58
217.69 187.36 142.98 154.47 70.56 107.85 113.88
81.63 65.52 49.12 50.35 26.32 37.40 37.76
23.51 17.98 15.08 14.53 9.05 14.60 11.91
6.42 5.35 5.18 4.90 3.57 7.78 4.35
2.46 2.24 2.27 2.21 1.79 5.20 2.02
1.39 1.34 1.37 1.38 1.22 4.38 1.28
1.07 1.06 1.08 1.09 1.03 4.03 1.03"""
PAPER_MISSES = """\
0.10 0.10 0.10 0.10 0.10 0.10 0.11
0.09 0.09 0.10 0.09 0.09 0.10 0.10
0.08 0.08 0.09 0.09 0.08 0.09 0.10
0.10 0.11 0.11 0.11 0.11 0.10 0.11
0.08 0.09 0.09 0.08 0.09 0.09 0.09
0.08 0.08 0.09 0.09 0.08 0.08 0.09
0.08 0.08 0.08 0.08 0.08 0.08 0.09
0.09 0.09 0.09 0.09 0.09 0.10 0.09"""


def trial(rng, snr):
    data, truth = gaussian_trial(rng, snr, [2, 2, 2])
    sets = [
        oracle_simes(data, truth)
        if combiner is None
        else batch_set(*data, combiner=combiner, random_state=rng).vectors()
        for combiner in METHODS.values()
    ]
    return [max(1, len(s)) for s in sets], [
        not (s == truth).all(axis=1).any() for s in sets
    ]


if __name__ == "__main__":
    args = parser(__doc__).parse_args()
    n_runs = 2000 if args.full else 40
    runs = [replicate(trial, n_runs, args.jobs, snr, key=at) for at, snr in enumerate(SNRS)]
    for part, (title, paper) in enumerate(
        [("Mean size", PAPER_SIZES), ("Share of misses", PAPER_MISSES)]
    ):
        table = Table(f"{title}, {n_runs} runs", METHODS, 2000, decimals=2 + part)
        for snr, results, quoted in zip(SNRS, runs, paper.splitlines(), strict=True):
            table.row(f"SNR {snr}", results[:, part], quoted)
