"""Run the benchmarks, each in a process of its own, at the usual size and ten times it.

    python examples/benchmarks/run_all.py [name ...] [--scales 1 10]

Memory is the peak of the whole process, with its imports and data, before the baseline
runs. A baseline marked "scaled" is timed on part of its work and scaled to all of it.
"""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import bench_audits  # noqa: F401
import bench_bounds  # noqa: F401
import bench_decisions  # noqa: F401
import bench_many  # noqa: F401
import bench_permutations  # noqa: F401
import bench_reading  # noqa: F401
import bench_sets  # noqa: F401
from harness import BENCHMARKS
from threadpoolctl import threadpool_limits

from skbatchcp import CalibrationWarning, DriftWarning


def run(name, scale):
    warnings.simplefilter("ignore", CalibrationWarning)
    warnings.simplefilter("ignore", DriftWarning)
    with threadpool_limits(1):
        row = BENCHMARKS[name][0](scale)
    # This process would otherwise wait minutes for idle workers to leave.
    for worker in multiprocessing.active_children():
        worker.terminate()
    return row


def duration(seconds):
    return f"{1e3 * seconds:.3g} ms" if seconds < 1 else f"{seconds:,.1f} s"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help=", ".join(BENCHMARKS))
    parser.add_argument("--scales", nargs="+", type=int, choices=(1, 10), default=(1, 10))
    args = parser.parse_args()
    if unknown := set(args.names) - set(BENCHMARKS):
        parser.error(f"unknown benchmarks {sorted(unknown)}; see --help")
    for name in args.names or BENCHMARKS:
        print(f"{name} (target: {BENCHMARKS[name][1]})")
        for scale in args.scales:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                row = process.submit(run, name, scale).result()
            print(
                f"  {row.size:<28}{duration(row.seconds):>9}{row.peak_mb:>7.0f} MB | "
                f"{row.baseline}: {duration(row.baseline_seconds)}, "
                f"{row.baseline_seconds / row.seconds:,.2f} times ours"
                + (f" | {row.note}" if row.note else ""),
                flush=True,
            )


if __name__ == "__main__":
    main()
