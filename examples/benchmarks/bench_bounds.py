"""Count bounds."""

import numpy as np
from baselines import fisher_seconds
from harness import (
    Row,
    benchmark,
    gaussian_probabilities,
    measured,
    noisy_probabilities,
    seconds,
)

from skbatchcp import count_bounds


@benchmark("at most 15 argsorts, under 1 GB, linear")
def simes_shortcut(scale):
    m = 1_000_000 * scale
    data = noisy_probabilities(2, 10_000, m, signal=2.5)
    ours = measured(lambda: count_bounds(*data))
    return Row(
        f"K=2 m={m}", *ours, "np.argsort(proba)", seconds(lambda: np.argsort(data[2]))
    )


@benchmark("no slower than the shortcut")
def rank_bounds(scale):
    m = 1_000_000 * scale
    data = noisy_probabilities(10, 10_000, m)
    ours = measured(lambda: count_bounds(*data, method="rank"))
    return Row(
        f"K=10 m={m}", *ours, "Simes shortcut", seconds(lambda: count_bounds(*data), 1)
    )


@benchmark("about 1 s")
def fisher_shortcut(scale):
    m = 2000 * scale
    data = gaussian_probabilities([m // 2] * 2, 3, np.random.default_rng(0))
    ours = measured(lambda: count_bounds(*data, combiner="fisher"))
    return Row(
        f"K=2 m={m} B=999", *ours, "plain loop (scaled)", fisher_seconds(data[1], m, 2, 999)
    )


def _betting(n_classes, n, m):
    data = noisy_probabilities(n_classes, n, m)
    ours = measured(lambda: count_bounds(*data, method="betting"))
    rank = seconds(lambda: count_bounds(*data, method="rank"), 1)
    return Row(f"K={n_classes} m={m}", *ours, "rank bounds", rank)


@benchmark("2 s and 1 GB, linear")
def betting_many_items(scale):
    return _betting(10, 10_000, 1_000_000 * scale)


@benchmark("5 s")
def betting_many_classes(scale):
    return _betting(100, 20_000, 10_000 * scale)
