"""Time likelihood-ratio sets of long batches and many classes beside an earlier checkout.

    python examples/benchmarks/likelihood_ratio.py CLINC.npz LETTERS.npz USPS.npz [CHECKOUT]

Each file holds `proba` and `y` for rows that the model did not see: CLINC150 (Larson et
al., 2019), the handwritten letters of Kassel (1995), and the USPS digits (LeCun et al.,
1989). A checkout is a folder with another version of the package, as from `git worktree add
FOLDER COMMIT`. Its answers are compared with ours wherever both answer. `--orders` compares
the rule for the order of the items with both fixed orders, and `--scale` times 500 and
1,000 batches in one call. `--refusals` times sets that exceed the work limit.
"""

import argparse
import json
import time
import warnings
import zlib
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np
from harness import in_checkout, measured, noisy_probabilities, timed
from threadpoolctl import threadpool_limits

from skbatchcp import (
    BatchConformalClassifier,
    SetTooLargeError,
    WorkLimitWarning,
    batch_set,
)
from skbatchcp.constraints import Allowed, Known, OneOf
from skbatchcp.metrics import batch_coverage_score, mean_set_size

# The source of the rows, the calibration rows, the items in a batch, and the batches.
SETTINGS = {
    "CLINC150, 5 items": (0, 7500, 5, 100),
    "letters, 8 items": (1, 2000, 8, 100),
    "USPS, 24 items": (2, 2000, 24, 40),
    "1,000 classes, 5 items": ((1000, 32_000, 5.5), 30_000, 5, 40),
    "CLINC150, 8 items": (0, 7500, 8, 20),
    "weak model, 6 items": ((10, 4000, 2.0), 2000, 6, 40),
    "USPS, 5 items": (2, 2000, 5, 1000),
}


@cache
def rows_of(source, files):
    if isinstance(source, int):
        data = np.load(files[source])
        return data["proba"], data["y"]
    n_classes, n_rows, signal = source
    return noisy_probabilities(n_classes, n_rows, 0, signal)[:2]


def fitted(setting, files, n_batches=None, **options):
    """Return a fitted classifier, and the probabilities and labels of random batches."""
    source, n_rows, n_items, usual = SETTINGS[setting]
    proba, y = rows_of(source, files)
    rng = np.random.default_rng(0)
    order = rng.permutation(len(y))
    options = {"combiner": "lrt", "random_state": 0} | options
    model = BatchConformalClassifier("precomputed", **options)
    model.fit(proba[order[:n_rows]], y[order[:n_rows]])
    rows = rng.choice(order[n_rows:], (n_batches or usual, n_items))
    return model, proba[rows], y[rows]


def each_batch(setting, ask, files, n_batches=None, **options):
    """Return each batch's time, and a checksum of its answer or None if it is not exact."""
    model, batches, _ = fitted(setting, files, n_batches, **options)

    def answer(batch):
        with warnings.catch_warnings():
            warnings.simplefilter("error", WorkLimitWarning)
            try:
                return ask(model.predict_batch(batch))
            except (SetTooLargeError, WorkLimitWarning):
                return None

    answer(batches[0])  # The null draws are made once, for all batches.
    runs = [timed(partial(answer, batch)) for batch in batches]
    return [(took, None if found is None else checksum(found)) for took, found in runs]


def checksum(answer):
    return zlib.crc32(str(np.asarray(answer).tolist()).encode())


def size(one):
    return one.size


def members(one):
    return one.vectors()


def only(one):
    return str(one.only())


def top(one):
    return one.top(10)


def constrained(*constraints):
    return lambda one: one.where(*constraints).vectors()


def exact_bounds(one):
    bounds = one.count_bounds("exact")
    return bounds.lower, bounds.upper


def printed_size(one):
    """The report must give the size exactly, and not as an estimate."""
    return None if "estimate" in str(one) else one.size


CLINC, LETTERS, *_, DIGITS = SETTINGS
CODES = OneOf(np.random.default_rng(0).integers(10, size=(30_000, 5)).tolist())
WORDS = OneOf(np.random.default_rng(0).integers(26, size=(50_000, 8)).tolist())
JOBS = {
    **{f"size: {name}": partial(each_batch, name, size) for name in list(SETTINGS)[:4]},
    **{f"vectors: {name}": partial(each_batch, name, members) for name in SETTINGS},
    f"logloss: {CLINC}": partial(
        each_batch, CLINC, members, n_batches=30, combiner="logloss"
    ),
    f"item_sets: {CLINC}": partial(each_batch, CLINC, lambda one: one.item_sets()),
    f"exact bounds: {CLINC}": partial(each_batch, CLINC, exact_bounds, n_batches=30),
    **{
        f"print: {name}": partial(each_batch, name, printed_size)
        for name in (CLINC, LETTERS)
    },
    **{
        f"{ask.__name__}: {name}": partial(each_batch, name, ask, n_batches=n_batches)
        for ask in (only, top)
        for name, n_batches in ((DIGITS, 1000), (LETTERS, 30), (CLINC, 30))
    },
    f"a list: {DIGITS}": partial(each_batch, DIGITS, constrained(CODES)),
    f"a list: {LETTERS}": partial(each_batch, LETTERS, constrained(WORDS), n_batches=30),
    f"Known: {DIGITS}": partial(each_batch, DIGITS, constrained(Known({0: 1}))),
    f"Allowed: {LETTERS}": partial(
        each_batch, LETTERS, constrained(Allowed([range(20)] * 8)), n_batches=30
    ),
    f"full: {DIGITS}": partial(each_batch, DIGITS, members, calibration="full"),
    f"full: {LETTERS}": partial(each_batch, LETTERS, members, calibration="full"),
}


def times_text(runs):
    times, n_inexact = [1e3 * took for took, _ in runs], sum(a is None for _, a in runs)
    return f"{np.mean(times):8.2f} ms, slowest {max(times):7.1f}, {n_inexact} not exact"


def fastest(rounds):
    """Keep each batch's fastest round, as a shared machine only ever adds time."""
    return [min(runs, key=lambda run: run[0]) for runs in zip(*rounds, strict=True)]


def compare(args):
    checkouts = [str(Path(__file__).parents[2]), *args.checkouts]
    for name in (name for name in JOBS if args.jobs in name):
        rounds = [
            [in_checkout(one, args.files, [name])[0] for one in checkouts]
            for _ in range(args.rounds)
        ]
        ours, *others = (fastest(runs) for runs in zip(*rounds, strict=True))
        cells = [times_text(ours)]
        for theirs in others:
            pairs = [(a, b) for (_, a), (_, b) in zip(ours, theirs, strict=True)]
            n_other = sum(b is not None and a != b for a, b in pairs)
            ratio = sum(took for took, _ in theirs) / sum(took for took, _ in ours)
            cells += [times_text(theirs), f"{ratio:5.2f} times ours, {n_other} differ"]
        print(f"{name:<32}", *cells, sep=" | ", flush=True)


def compare_orders(files):
    from skbatchcp._vector_tests import cost_sums

    limits = {"the rule": cost_sums._MANY_CHOICES, "surest first": np.inf, "surest last": 0}
    for setting in list(SETTINGS)[:-1]:
        cells = []
        for order, limit in limits.items():
            with mock.patch.object(cost_sums, "_MANY_CHOICES", limit):
                runs = each_batch(setting, size, files)
            cells.append(f"{order} {1e3 * np.mean([took for took, _ in runs]):6.1f} ms")
        print(f"{setting:<24}", *cells, sep=" | ", flush=True)


def refusals():
    """Time `size` on sets that are far too large to count."""
    for n_classes, n_items in ((26, 30), (150, 12), (150, 30), (1000, 10)):
        *rows, batch = noisy_probabilities(n_classes, 20 * n_classes, n_items, signal=2)
        one = batch_set(*rows, batch, combiner="lrt", random_state=0)
        start = time.perf_counter()
        with suppress(SetTooLargeError):
            print(f"This set was counted: {one.size}")
        took = time.perf_counter() - start
        print(f"{n_classes:5} classes, {n_items} items: {took:.1f} s", flush=True)


def scale(files):
    for n_batches in (500, 1000):
        model, batches, truths = fitted(CLINC, files, n_batches)

        def together(model=model, batches=batches, truths=truths):
            ids = np.arange(truths.size) // truths.shape[1]
            sets = model.predict_batches(np.vstack(batches), ids)
            return mean_set_size(sets), batch_coverage_score(truths, sets)

        def alone(model=model, batches=batches, truths=truths):
            sets = map(model.predict_batch, batches)
            return [(one.size, y in one) for one, y in zip(sets, truths, strict=True)]

        (took, peak), (apart, _) = measured(together), measured(alone)
        print(f"{n_batches:5} batches: {took:.2f} s, {peak:.0f} MB; alone {apart:.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs=3)
    parser.add_argument("checkouts", nargs="*")
    parser.add_argument("--jobs", default="", help="those whose name has this in it")
    parser.add_argument("--rounds", type=int, default=1, help="runs of each job")
    parser.add_argument("--orders", action="store_true")
    parser.add_argument("--scale", action="store_true")
    parser.add_argument("--refusals", action="store_true")
    parser.add_argument("--here", nargs="+", help=argparse.SUPPRESS)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    files = tuple(args.files)
    with threadpool_limits(1):
        if args.here:
            print(json.dumps([JOBS[name](files) for name in args.here]))
        elif args.orders:
            compare_orders(files)
        elif args.scale:
            scale(files)
        elif args.refusals:
            refusals()
        else:
            compare(args)


if __name__ == "__main__":
    main()
