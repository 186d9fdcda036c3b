"""Count bounds in the paper's Gaussian setting: K = 3, m = 6, alpha = 0.1.

The tables sum the bounds over the classes. An empty set has the counts of its best
vector. The paper has 10,000 runs of all but the likelihood ratio, which has 2,000.
"""

import numpy as np
from shared import (
    SNRS,
    Table,
    bounds_or_best,
    gaussian_trial,
    oracle_simes,
    parser,
    replicate,
)

from skbatchcp import conformal_pvalues
from skbatchcp.combiners import Fisher

METHODS = {
    "Bonferroni": ("exact", "bonferroni"),
    "Simes": ("exact", "simes"),
    "Simes shortcut": ("shortcut", "simes"),
    "oracle": None,
    "Storey": ("exact", "storey"),
    "Storey shortcut": ("shortcut", "storey"),
    "Fisher at alpha": ("exact", Fisher(threshold="alpha")),
    "rank": ("rank", "simes"),
}
PAPER_LOWER = """\
0.1735 0.1799 0.1799 0.3056 0.1601 0.1598 0.0959
0.5731 0.5923 0.5923 0.8769 0.5998 0.5973 0.4691
1.3846 1.4423 1.4423 1.8984 1.4692 1.4665 1.3304
2.6567 2.7494 2.7494 3.2361 2.7424 2.7375 2.4744
3.9335 4.0222 4.0222 4.4062 3.9831 3.9718 3.4714
5.0332 5.0740 5.0740 5.2971 5.0384 5.0297 4.2149
5.6546 5.6741 5.6725 5.7897 5.6505 5.6431 4.6495
5.9349 5.9403 5.9320 5.9729 5.9112 5.9031 4.9124"""
PAPER_UPPER = """\
16.4065 16.2350 16.2350 14.6186 15.9986 16.0034 15.5516
14.6781 14.3764 14.3764 12.8131 14.1638 14.2222 13.6339
12.3595 11.9946 11.9946 10.8056 11.9328 12.0616 11.6715
10.0392 9.7815 9.7815 9.0074 9.8433 9.9388 10.0506
8.2403 8.0921 8.0921 7.6426 8.1661 8.2092 8.8527
6.9937 6.9344 6.9348 6.7016 6.9844 6.9952 8.0839
6.3479 6.3242 6.3280 6.2107 6.3514 6.3611 7.6670
6.0651 6.0595 6.0693 6.0271 6.0884 6.0979 7.4120"""
PAPER_LRT = (
    "0.14 15.47,0.55 13.45,1.55 11.37,2.81 9.57,4.25 7.92,5.20 6.85,5.76 6.25,5.98 6.02"
)


def oracle_sums(data, truth):
    vectors = oracle_simes(data, truth)
    if not len(vectors):
        vectors = conformal_pvalues(*data).argmax(axis=1)[None]
    counts = (vectors[:, :, None] == np.arange(3)).sum(axis=1)
    return counts.min(axis=0).sum(), counts.max(axis=0).sum()


def trial(rng, snr, methods):
    data, truth = gaussian_trial(rng, snr, [2, 2, 2])

    def sums(method, combiner):
        lower, upper = bounds_or_best(
            data, method=method, combiner=combiner, random_state=rng
        )
        return lower.sum(), upper.sum()

    return [sums(*choice) if choice else oracle_sums(data, truth) for choice in methods]


if __name__ == "__main__":
    args = parser(__doc__).parse_args()
    n_runs, n_lrt = (10_000, 2000) if args.full else (50, 50)
    runs = [
        replicate(trial, n_runs, args.jobs, snr, [*METHODS.values()], key=at)
        for at, snr in enumerate(SNRS)
    ]
    for end, (name, paper) in enumerate([("lower", PAPER_LOWER), ("upper", PAPER_UPPER)]):
        table = Table(f"Sum of {name} bounds, {n_runs} runs", METHODS, 10_000, decimals=3)
        for snr, results, quoted in zip(SNRS, runs, paper.splitlines(), strict=True):
            table.row(f"SNR {snr}", results[:, :, end], quoted)
    table = Table(f"Likelihood ratio, {n_lrt} runs", ["lower", "upper"], 2000)
    for at, (snr, quoted) in enumerate(zip(SNRS, PAPER_LRT.split(","), strict=True)):
        results = replicate(trial, n_lrt, args.jobs, snr, [("exact", "lrt")], key=at)
        table.row(f"SNR {snr}", results[:, 0], quoted)
