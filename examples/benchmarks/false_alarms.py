"""How often the statistical checks of the input refuse honest, real data.

    python examples/benchmarks/false_alarms.py FOLDER [--trials 40]

FOLDER has `usps.npz`, and the folders `drift` and `ocr` that `real_counts.py` and
`real_engines.py` read. Nothing is wrong with any input here, so each refusal is a false
alarm. The probabilities of the drift sets serve as features, because many of their rows are
equal by nature. Rounding them makes still more rows equal.
"""

import argparse
import warnings
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from real_engines import forms
from sklearn.dummy import DummyClassifier

from skbatchcp import AuditPlan, BatchConformalClassifier, CodeReader, audit_bounds

#: A phrase of each refusal that is counted.
PHRASES = {
    "repeated rows": "are repeats of",
    "training rows in calibration": "were used for training",
    "layout of a bag": "not laid out like",
    "truths in another form": "form",
    "constant labels": "labels are",
    "contradicting rounds": "contradict",
    "a picked sample": "uniform random",
}
n_trials_of, alarms_of = Counter(), defaultdict(Counter)


def trial(source, checks, function, *args, **options):
    """Call a function, and count the refusals of the checks that it runs."""
    n_trials_of.update(checks)
    try:
        return function(*args, **options)
    except ValueError as error:
        check = next(check for check in checks if PHRASES[check] in str(error))
        alarms_of[check][source] += 1
        return function(*args, check_input=False, **options)


def fit_and_conformalize(source, X, y, rng):
    n_rows = min(rng.choice([100, 300, 1000, 5000, 20_000]), len(y) // 2)
    first, second = rng.permutation(len(y))[: 2 * n_rows].reshape(2, -1)
    second = second[np.isin(y[second], y[first])]
    clf = BatchConformalClassifier(DummyClassifier(), random_state=0)
    trial(source, ["repeated rows"], clf.fit, X[first], y[first])
    trial(source, ["training rows in calibration"], clf.conformalize, X[second], y[second])


def audit(source, proba, y, rng):
    classes, n_labels = range(proba.shape[1]), int(rng.choice([40, 100, 300]))
    plan = AuditPlan(proba, [n_labels, 2 * n_labels], classes=classes, random_state=rng)
    checks = ["constant labels", "contradicting rounds"]
    trial(source, checks, plan.bounds, {item: y[item] for item in plan.items})
    labels = {item: y[item] for item in rng.choice(len(y), n_labels, replace=False)}
    trial(
        source,
        ["constant labels", "a picked sample"],
        audit_bounds,
        proba,
        labels,
        classes=classes,
    )


def read(source, options, entries, truths, rng):
    order = rng.permutation(len(truths))
    old, new = np.split(order, [rng.choice([100, 500, 2000])])
    reader, calibration = CodeReader(**options), [entries[at] for at in old]
    trial(source, ["truths in another form"], reader.fit, calibration, truths[old])
    checks = ["layout of a bag"]
    for size in (1, 1, 2, 5, 20, 100, 1000):
        bag = [entries[at] for at in rng.choice(new, size, replace=False)]
        trial(source, checks, reader.read, bag)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=40)
    args, rng = parser.parse_args(), np.random.default_rng(0)
    warnings.simplefilter("ignore", UserWarning)
    usps = dict(np.load(args.folder / "usps.npz"))
    for _ in range(args.trials):
        fit_and_conformalize("usps", usps["X"], usps["y"], rng)
    for path in sorted(args.folder.glob("drift/*.npz")):
        data = np.load(path)
        proba, y = data["proba_new"], data["y_new"]
        for _ in range(args.trials):
            fit_and_conformalize(path.stem, proba, y, rng)
            fit_and_conformalize(f"{path.stem}, rounded", proba.round(2), y, rng)
            audit(path.stem, proba, y, rng)
            audit(f"{path.stem}, a model that guesses", rng.permutation(proba), y, rng)
            audit(f"{path.stem}, classes swapped", np.roll(proba, 1, axis=1), y, rng)
    for path in sorted(args.folder.glob("ocr/*.npz")):
        truths = np.load(path)["y"]
        for form, options, entries in forms(path, "0123456789."):
            for _ in range(args.trials):
                read(f"{path.stem}, {form}", options, entries, truths, rng)
    for check, n_trials in n_trials_of.items():
        print(f"{check}: {alarms_of[check].total()} of {n_trials:,}")
        for source, n_alarms in alarms_of[check].most_common():
            print(f"    {source}: {n_alarms}")


if __name__ == "__main__":
    main()
