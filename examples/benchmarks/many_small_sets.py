"""Time many sets of five digits beside an earlier checkout, and beside MAPIE.

    python examples/benchmarks/many_small_sets.py PROBA.npz IMAGES.npz [CHECKOUT ...]

The files hold `proba` and `y`, and `X` and `y`, for the USPS digits (LeCun et al., 1989;
`usps` on OpenML). `svc_probabilities.py` makes the first from the second. A checkout is a
folder with another version of the package, as from `git worktree add FOLDER COMMIT`. Each
version runs in processes of its own, in turns, and the median of the rounds is shown.
"""

import argparse
import json
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import in_checkout, timed
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from skbatchcp import BatchConformalClassifier
from skbatchcp.interop import to_mapie
from skbatchcp.metrics import batch_coverage_score, mean_set_size
from skbatchcp.model_selection import batch_scorers

N_BATCHES = 5000


def by_loop(sets, truths):
    pairs = zip(sets.values(), truths, strict=True)
    return np.mean([(one.size, truth in one) for one, truth in pairs], axis=0).tolist()


def by_metrics(sets, truths):
    return [mean_set_size(sets), batch_coverage_score(truths, sets)]


def by_only(sets, truths):
    return [np.mean([one.only() is not None for one in sets.values()])]


def digits(args, n_rows):
    """Return calibration rows, and batches that are drawn from the other rows."""
    data, rng = np.load(args.probabilities), np.random.default_rng(0)
    order = rng.permutation(len(data["y"]))
    rows = rng.choice(order[3000:], 5 * N_BATCHES)
    proba, y = data["proba"], data["y"]
    return (proba[order[:n_rows]], y[order[:n_rows]]), proba[rows], y[rows].reshape(-1, 5)


def many(combiner, n_rows, ask, args):
    calibration, proba, truths = digits(args, n_rows)
    model = BatchConformalClassifier("precomputed", combiner=combiner, random_state=0)
    model.fit(*calibration)
    ids = np.arange(len(proba)) // 5
    return timed(lambda: ask(model.predict_batches(proba, ids), truths))


def one_at_a_time(combiner, ask, args):
    calibration, proba, _ = digits(args, 3000)
    model = BatchConformalClassifier("precomputed", combiner=combiner, random_state=0)
    model.fit(*calibration)
    batches = proba.reshape(-1, 5, 10)[:1000]
    return timed(lambda: [np.mean([ask(model.predict_batch(one)) for one in batches])])


def search(args):
    """The time is that of scoring alone."""
    data = np.load(args.images)
    rows = np.random.default_rng(0).permutation(len(data["y"]))[:6300]
    grid = {"alpha": [0.05, 0.1], "combiner": ["bonferroni", "simes", "storey", "lrt"]}
    model = BatchConformalClassifier(LogisticRegression(max_iter=1000), random_state=0)
    searcher = GridSearchCV(model, grid, scoring=batch_scorers(5), refit=False, cv=3)
    results = searcher.fit(data["X"][rows] / 1000, data["y"][rows]).cv_results_
    return 3 * results["mean_score_time"].sum(), results["mean_test_coverage"].tolist()


def mapie(args):
    """Its sets are for one item at a time, here at alpha / 5."""
    calibration, proba, truths = digits(args, 3000)
    model = BatchConformalClassifier("precomputed", alpha=0.02).fit(*calibration)
    per_item = to_mapie(model, *calibration)

    def work():
        sets = per_item.predict_set(proba / proba.sum(axis=1, keepdims=True))[1]
        sets = sets.reshape(-1, 5, 10)
        covered = np.take_along_axis(sets, truths[:, :, None], axis=2).all(axis=1)
        return [sets.sum(axis=2).prod(axis=1).mean(), covered.mean()]

    return timed(work)


COMBINERS = ["lrt", "logloss", "simes", "bonferroni", "storey", "median", "fisher"]
JOBS = {
    **{f"{name}, a loop": partial(many, name, 3000, by_loop) for name in COMBINERS},
    **{f"{name}, metrics": partial(many, name, 3000, by_metrics) for name in COMBINERS},
    **{f"{name}, 1,000 rows": partial(many, name, 1000, by_loop) for name in COMBINERS[:2]},
    "lrt, only()": partial(many, "lrt", 3000, by_only),
    "search, scoring": search,
    "alone: simes size": partial(one_at_a_time, "simes", lambda one: one.size),
    "alone: simes list": partial(one_at_a_time, "simes", lambda one: len(one.vectors())),
    "alone: simes only()": partial(one_at_a_time, "simes", lambda one: one.only() is None),
    "alone: lrt size": partial(one_at_a_time, "lrt", lambda one: one.size),
    "MAPIE": mapie,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("probabilities")
    parser.add_argument("images")
    parser.add_argument("checkouts", nargs="*")
    parser.add_argument("--jobs", default="", help="those whose name has this in it")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--here", nargs="+", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.here:
        warnings.simplefilter("ignore")
        with threadpool_limits(1):
            print(json.dumps([JOBS[name](args) for name in args.here]))
        return
    checkouts = [str(Path(__file__).parents[2]), *args.checkouts]
    names = [name for name in JOBS if args.jobs in name]
    files = [args.probabilities, args.images]
    rounds = [
        [in_checkout(one, files, names) for one in checkouts] for _ in range(args.rounds)
    ]
    for at, name in enumerate(names):
        ours, *others = np.median([[run[at][0] for run in one] for one in rounds], axis=0)
        answer, *answers = (run[at][1] for run in rounds[0])
        cells = [
            f"{took:7.3f} s, {took / ours:5.2f} times ours" + ", differs" * (same != answer)
            for took, same in zip(others, answers, strict=True)
        ]
        print(f"{name:<21}{ours:7.3f} s", *cells, np.round(answer[:2], 3), sep=" | ")


if __name__ == "__main__":
    main()
