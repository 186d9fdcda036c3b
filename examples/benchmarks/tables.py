"""Time the tables of many sets beside a loop over their sizes.

    python examples/benchmarks/tables.py CLINC.npz USPS.npz [CHECKOUT ...]

The files are those of `likelihood_ratio.py`. The loop also runs in each earlier checkout.
Times are for the call alone, after `predict_batches` and the import of pandas, and are
medians of fresh fits.
"""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas  # noqa: F401
from harness import in_checkout, measured, timed
from likelihood_ratio import CLINC, DIGITS, fitted
from threadpoolctl import threadpool_limits


def loop(sets):
    return [one.size for one in sets.values()]


ASKS = {
    "loop": loop,
    "to_frame": lambda sets: sets.to_frame(),
    "to_item_frame": lambda sets: sets.to_item_frame(),
    "print": str,
}


def run(setting, n_batches, ask, repeats, files, has_large_batch=False, **options):
    """Return the median time, and the peak memory in MB."""
    times = []
    for _ in range(repeats):
        model, batches, truths = fitted(setting, files, n_batches, **options)
        ids, proba = np.arange(truths.size) // truths.shape[1], np.vstack(batches)
        if has_large_batch:
            ids, proba = np.r_[ids, [-1] * 30_000], np.r_[proba, proba[[0] * 30_000]]
        sets = model.predict_batches(proba, ids)
        sets.pop(-1, None)
        times.append(timed(partial(ASKS[ask], sets))[0])
    return float(np.median(times)), measured(lambda: None)[1]


JOBS = {
    **{
        f"5,000 of USPS, {name}: {ask}": partial(run, DIGITS, 5000, ask, 7, combiner=name)
        for name in ("simes", "lrt")
        for ask in list(ASKS)[:3]
    },
    "the same beside a large batch: loop": partial(
        run, DIGITS, 5000, "loop", 3, has_large_batch=True, combiner="simes"
    ),
    **{
        f"1,000 of CLINC150, {n} worker(s): {ask}": partial(
            run, CLINC, 1000, ask, 1, n_jobs=n
        )
        for n in (1, 2)
        for ask in list(ASKS)[:3]
    },
    # The first of three runs starts the workers, so the median leaves that out.
    **{
        f"1,000 of CLINC150, {n} running worker(s): {ask}": partial(
            run, CLINC, 1000, ask, 3, n_jobs=n
        )
        for ask in list(ASKS)[:3]
        for n in (1, 2)
    },
    **{
        f"{5 * n:,} items: {ask}": partial(run, DIGITS, n, ask, 1)
        for ask in ("to_frame", "to_item_frame")
        for n in (20_000, 200_000)
    },
    **{
        f"{n:,} batches: print": partial(run, DIGITS, n, "print", 5) for n in (100, 100_000)
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs=2)
    parser.add_argument("checkouts", nargs="*")
    parser.add_argument("--jobs", default="", help="those whose name has this in it")
    parser.add_argument("--here", nargs="+", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.here:
        warnings.simplefilter("ignore")
        files = (args.files[0], None, args.files[1])
        with threadpool_limits(1):
            print(json.dumps([JOBS[name](files) for name in args.here]))
        return
    for name in (name for name in JOBS if args.jobs in name):
        others = args.checkouts if name.endswith("loop") and "CLINC" not in name else []
        runs = [
            in_checkout(one, args.files, [name])[0]
            for one in [str(Path(__file__).parents[2]), *others]
        ]
        cells = [f"{took:8.3f} s, {peak:5.0f} MB" for took, peak in runs]
        print(f"{name:<54}", *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
