"""The paper's real data, which this project does not ship. Pass the paths of two files.

--usps: an .npz with `X` (9298, 256), grey levels times 1000, and the digits `y`. These are
the USPS digits of LeCun et al. (1989); OpenML has them as "usps".

--cifar: an .npz with `proba` (10000, 10) and `y`. The labels are those of the CIFAR-10
test set (Krizhevsky, 2009), and the out-of-sample probabilities are from
github.com/cleanlab/label-errors (Northcutt, Athalye and Mueller, 2021). That network is
stronger than the paper's, so its sets are smaller.
"""

from pathlib import Path

import numpy as np
from shared import parser, replicate
from sklearn.calibration import CalibratedClassifierCV
from sklearn.svm import SVC

from skbatchcp import batch_set

BIRD_CAT_DOG = [2, 3, 5]


def arguments(description):
    options = parser(f"{description}\n\n{__doc__}")
    options.add_argument("--usps", type=Path)
    options.add_argument("--cifar", type=Path)
    options.add_argument(
        "--plots", type=Path, default=Path(), help="folder for the figures"
    )
    args = options.parse_args()
    if not (args.usps or args.cifar):
        options.error("pass --usps, --cifar or both")
    args.plots.mkdir(parents=True, exist_ok=True)
    return args


def settings(args):
    """Return `(proba, y, n, m)` for each data set that was passed."""
    found = {}
    if args.usps:
        found["USPS"] = (*usps(args.usps), 700, 3)
    if args.cifar:
        found["CIFAR"] = (*animals(args.cifar), 2000, 5)
    return found


def usps(path):
    """Train a linear SVC on 2431 rows, and return its probabilities on the others."""
    data = np.load(path)
    X, y = data["X"] / 1000, data["y"].astype(int)
    train, rest = np.split(np.random.default_rng(0).permutation(len(y)), [2431])
    model = CalibratedClassifierCV(SVC(kernel="linear"), ensemble=False)
    return model.fit(X[train], y[train]).predict_proba(X[rest]), y[rest]


def animals(path):
    data = np.load(path)
    rows = np.isin(data["y"], BIRD_CAT_DOG)
    proba = data["proba"][rows][:, BIRD_CAT_DOG].astype(float)
    return proba / proba.sum(axis=1, keepdims=True), np.searchsorted(
        BIRD_CAT_DOG, data["y"][rows]
    )


def sizes_and_hits(rng, proba, y, cal, new, alphas, combiners, **options):
    """Return shape (alphas, combiners, 2). An empty set counts as size 1."""
    data, classes = (proba[cal], y[cal], proba[new]), range(proba.shape[1])

    def outcome(alpha, combiner):
        s = batch_set(
            *data,
            classes=classes,
            alpha=alpha,
            combiner=combiner,
            random_state=rng,
            **options,
        )
        return max(1, s.size), y[new] in s

    return [[outcome(alpha, combiner) for combiner in combiners] for alpha in alphas]


def random_split_trial(rng, proba, y, n, m, alphas, combiners):
    cal, new = np.split(rng.choice(len(y), n + m, replace=False), [n])
    return sizes_and_hits(rng, proba, y, cal, new, alphas, combiners)


def random_split_runs(args, alphas, combiners):
    """Yield each data set's name, and results of shape (runs, alphas, combiners, 2)."""
    n_runs = 500 if args.full else 40
    for name, setting in settings(args).items():
        runs = replicate(random_split_trial, n_runs, args.jobs, *setting, alphas, combiners)
        yield name, runs
