"""Write `NAME-wide.pickle`. Run it on the commit that NAME stands for."""

import pickle
import sys
from pathlib import Path

import numpy as np

from skbatchcp import BatchConformalClassifier, BoundsEstimator, batch_set, count_bounds
from skbatchcp.constraints import Allowed, Known, OneOf, Satisfies
from skbatchcp.interop import compare_with_mapie
from skbatchcp.model_selection import batch_scorer, batch_scorers, smallest_with_coverage

from ..cases import EVERY_COMBINER, MONOTONE, simulated
from .model import PassThrough, ends_differ
from .questions import answers, details, multinomial_sample

X, CODES, BATCH = simulated([40, 50, 60], [0, 1, 2]).arrays
Y = np.array(["ant", "bee", "cat"])[CODES]
WITHOUT_MULTINOMIAL = {"bonferroni", "simes", "storey", "lrt", "logloss", "user-score"}


def fitted(kind=BatchConformalClassifier, **options):
    return kind(PassThrough(), alpha=0.2, n_permutations=99, **options).fit(X, Y)


def items():
    for name, combiner in EVERY_COMBINER.items():
        label = name if name in WITHOUT_MULTINOMIAL else f"{name} (multinomial)"
        for calibration, score in (("class", "lac"), ("full", "aps")):
            options = {"calibration": calibration, "conformity_score": score}
            classifier = fitted(combiner=combiner, **options)
            yield f"{label}, {calibration}: classifier", classifier
            yield f"{label}, {calibration}: set", classifier.predict_batch(BATCH)
        for method in ("exact", "shortcut")[: 1 + (name in MONOTONE)]:
            counter = fitted(BoundsEstimator, combiner=combiner, method=method)
            yield f"{label}, {method}: estimator", counter
            yield f"{label}, {method}: bounds", counter.predict_bounds(BATCH)
    yield "rank: estimator", fitted(BoundsEstimator, method="rank")
    yield "rank: bounds", count_bounds(X, Y, X[::2], method="rank")
    yield "empty bounds", count_bounds(X, Y, np.zeros((2, 3)))
    yield "callable score", fitted(conformity_score=np.negative)
    yield "recalibrated", fitted().conformalize(X[::2], Y[::2])
    yield "summary", batch_set(X, Y, BATCH).summary()
    yield "comparison", compare_with_mapie(fitted(), X, Y, X, Y, batch_size=3)
    yield "scorers", (batch_scorers(3), fitted(), X, Y)
    results = {"mean_test_coverage": [1, 0.9, 0.5], "mean_test_neg_width": [-3, -2, 0]}
    yield "refit", (smallest_with_coverage(0.9), results)
    yield from constrained_items()
    yield from counting_items()
    yield from calibration_items()


def constrained_items():
    constraints = {
        "Known": Known({0: "ant"}),
        "Allowed": Allowed([None, ["ant", "bee"], ["cat"]]),
        "OneOf": OneOf([["ant", "bee", "cat"], ["ant", "cat", "cat"], ["bee"]]),
        "Satisfies": Satisfies(ends_differ),
    }
    for combiner in ("simes", "lrt"):
        whole = fitted(combiner=combiner).predict_batch(BATCH)
        for name, constraint in constraints.items():
            yield f"{combiner}, {name}: set", whole.where(constraint)
        yield f"{combiner}, all constraints: set", whole.where(*constraints.values())
    yield "constrained bounds", whole.where(constraints["OneOf"]).count_bounds()
    yield "OneOf of strings", batch_set(X, CODES, BATCH).where(OneOf(["012", "022", "7"]))


def counting_items():
    questions = {
        "every class": {},
        "one side": {"of": ["cat"], "side": "upper"},
        "totals": {"of": {"insects": ["ant", "bee"], "stingless": ["ant", "cat"]}},
    }
    for method in ("shortcut", "rank", "betting", "auto"):
        for name, options in questions.items():
            counter = BoundsEstimator("precomputed", method=method, random_state=0)
            counter.set_params(**options).fit(X, Y)
            yield f"{method}, {name}: estimator", counter
            yield f"{method}, {name}: bounds", counter.predict_bounds(X, known={0: Y[0]})
    yield "bounds by batch", counter.predict_batches(X, np.arange(len(X)) % 3)


def calibration_items():
    yield "precomputed", BatchConformalClassifier("precomputed", random_state=0).fit(X, Y)
    yield "groups", fitted().fit(X, Y, calibration_groups=np.arange(len(Y)) // 2)
    yield "cv: classifier", fitted(cv=3)
    yield "cv: set", fitted(cv=3).predict_batch(BATCH)
    yield "cv: bounds", fitted(cv=3).predict_batch(BATCH).count_bounds()
    yield "single scorer", (batch_scorer(3), fitted(), X, Y)


if __name__ == "__main__":
    stored = {
        "batch": BATCH,
        "multinomial": multinomial_sample(),
        "items": {name: (item, answers(item, BATCH)) for name, item in items()},
    }
    stored["details"] = {name: details(item) for name, (item, _) in stored["items"].items()}
    with (Path(__file__).parent / f"{sys.argv[1]}-wide.pickle").open("xb") as file:
        pickle.dump(stored, file, protocol=4)
