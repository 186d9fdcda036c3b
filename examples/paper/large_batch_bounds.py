"""Lower bounds on large batches of two Gaussian classes, with rank bounds beside them."""

import numpy as np
from shared import SNRS, Table, bounds_or_best, gaussian_trial, parser, replicate

METHODS = {
    "Bonferroni": {"method": "shortcut", "combiner": "bonferroni"},
    "Simes": {"method": "shortcut", "combiner": "simes"},
    "Storey": {"method": "shortcut", "combiner": "storey"},
    "rank": {"method": "rank"},
}
PAPER_EVEN = {
    200: "1.12 2.13,6.98 10.56,23.31 26.70,40.73 41.85,"
    "58.02 57.60,73.28 72.85,84.19 83.83,90.75 90.22",
    2000: "9 20,62 103,212 253,413 428,729 730,830 829,830 829,897 896",
}
# By SNR and the first class's count of 200: both lower bounds, and their chances above 0.
PAPER_UNEVEN = {
    (2, 200): "61.9 0.004 1.000 0.002",
    (2, 190): "57.9 0.258 1.000 0.1334",
    (2, 180): "54.0 1.225 1.000 0.4242",
    (2, 140): "37.39 10.12 1.000 0.9909",
    (3, 200): "133.6 0.008 1.000 0.004",
    (3, 190): "126.3 2.028 1.000 0.680",
    (3, 180): "118.3 7.242 1.000 0.9756",
    (3, 140): "88.05 31.99 1.000 1.000",
    (4, 200): "175.7 0.006 1.000 0.003",
    (4, 190): "166.3 4.828 1.000 0.9832",
    (4, 180): "157.0 13.24 1.000 0.9999",
    (4, 140): "119.9 47.88 1.000 1.000",
}


def lower_bounds(rng, snr, counts, names):
    data, _ = gaussian_trial(rng, snr, counts)
    return [bounds_or_best(data, **METHODS[name])[0] for name in names]


if __name__ == "__main__":
    args = parser(__doc__).parse_args()
    n_runs = 100 if args.full else 20
    for m, paper in PAPER_EVEN.items():
        table = Table(f"Lower bound for {m // 2} items of {m}, {n_runs} runs", METHODS, 100)
        for at, (snr, quoted) in enumerate(zip(SNRS, paper.split(","), strict=True)):
            runs = replicate(
                lower_bounds, n_runs, args.jobs, snr, [m // 2] * 2, METHODS, key=at + m
            )
            table.row(f"SNR {snr}", runs[:, :, 0], f"0.00 {quoted}")
    n_runs = 10_000 if args.full else 50
    columns = ["Simes 1", "Simes 2", "Simes 1 > 0", "Simes 2 > 0", "rank 1", "rank 2"]
    table = Table(f"Uneven batches of 200, {n_runs} runs", columns, 10_000, decimals=3)
    for at, ((snr, first), quoted) in enumerate(PAPER_UNEVEN.items()):
        counts = [first, 200 - first]
        runs = replicate(
            lower_bounds, n_runs, args.jobs, snr, counts, ["Simes", "rank"], key=at
        )
        simes, rank = runs[:, 0], runs[:, 1]
        table.row(f"SNR {snr}, {first}", np.hstack([simes, simes > 0, rank]), quoted)
