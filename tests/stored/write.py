"""Write `NAME-wide.pickle`. Run it on the commit that NAME stands for."""

import pickle
import sys
from itertools import product
from pathlib import Path

import numpy as np

from skbatchcp import (
    AuditPlan,
    BatchConformalClassifier,
    BoundsEstimator,
    CodeReader,
    audit_bounds,
    batch_set,
    count_bounds,
    error_bounds,
)
from skbatchcp.constraints import Allowed, Known, Matches, OneOf, Satisfies
from skbatchcp.interop import compare_with_mapie
from skbatchcp.model_selection import batch_scorer, batch_scorers, smallest_with_coverage

from ..cases import EVERY_COMBINER, MONOTONE, simulated
from .model import PassThrough, ends_differ
from .questions import answers, details, doubts, engine_output, multinomial_sample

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
    yield "recalibrated", fitted().conformalize(X[::2], Y[::2], check_input=False)
    yield "summary", batch_set(X, Y, BATCH).summary()
    yield (
        "comparison",
        compare_with_mapie(fitted(), X, Y, X, Y, batch_size=3, check_input=False),
    )
    yield "scorers", (batch_scorers(3), fitted(), X, Y)
    results = {"mean_test_coverage": [1, 0.9, 0.5], "mean_test_neg_width": [-3, -2, 0]}
    results["mean_test_guarantee"] = [0.95, 0.9, 0.5]
    yield "refit", (smallest_with_coverage(0.9), results)
    yield from constrained_items()
    yield from counting_items()
    yield from calibration_items()
    yield from audit_items()
    yield from drift_items()
    yield from reading_items()
    yield from plan_items()
    yield from engine_items()
    yield from pooled_items()
    yield "waiting", fitted(calibration_size=0)
    yield "error bounds", error_bounds(X, Y, X[::2], alpha=0.2)
    yield "error bounds, pooled", error_bounds(X, Y, X[::2], pool=["ant", "bee"])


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
    yield "OneOf of strings", batch_set(X, CODES, BATCH).where(OneOf(["012", "022"]))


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


def audit_items():
    sample = np.random.default_rng(0).choice(len(Y), 60, replace=False).tolist()
    audit = {item: Y[item] for item in sample}
    counter = BoundsEstimator("precomputed", method="rank").fit(X, Y)
    yield "audit: bounds", counter.predict_bounds(X, audit=audit)
    verdicts = np.unique(Y)[X.argmax(axis=1)]
    yield "audit of verdicts", audit_bounds(verdicts, audit, of=["cat"], side="upper")
    days = np.arange(len(Y)) % 2
    first_day = {item: label for item, label in audit.items() if days[item] == 0}
    yield "a day audited", counter.predict_batches(X, days, audit=first_day)
    counter = BoundsEstimator("precomputed", method="confusion", calibration="full")
    yield "confusion, full: estimator", counter.fit(X, Y)
    yield "confusion, full: bounds", counter.predict_bounds(X[::2])
    pair = np.column_stack([1 - X[:, 2], X[:, 2]])
    yield "confusion: bounds", count_bounds(pair, Y == "cat", pair[::2], method="confusion")


def drift_items():
    blurred = np.sqrt(X) / np.sqrt(X).sum(axis=1, keepdims=True)
    counter = BoundsEstimator("precomputed", method="rank").fit(X, Y)
    days = np.repeat([0, 1], len(Y))
    yield "bounds in doubt", counter.predict_bounds(blurred)
    yield "a day in doubt", counter.predict_batches(np.vstack([X, blurred]), days)
    classifier = BatchConformalClassifier("precomputed").fit(X, Y)
    yield "set in doubt", classifier.predict_batches(blurred, np.arange(len(Y)) // 3)[0]


def reading_items():
    mixed = np.random.default_rng(0).permutation(len(Y))
    proba, labels, ids = X[mixed], Y[mixed], np.arange(len(Y)) // 3
    valid = [list(code) for code in product(np.unique(Y), repeat=3)]
    constraints = {
        "no list": None,
        "weights": OneOf(valid, weights=np.arange(len(valid))),
        "check and mask": [Satisfies(ends_differ), Allowed([None, ["ant", "bee"], None])],
    }
    for name, where in constraints.items():
        reader = CodeReader(PassThrough(), alpha=0.3, where=where, random_state=0)
        yield f"{name}: reader", reader.fit(proba, labels, ids)
        yield f"{name}: readings", reader.read(proba, ids)
    texts = ["".join(map(str, code)) for code in CODES[mixed].reshape(-1, 3)]
    reader = CodeReader(
        "precomputed", alpha=0.3, classes="012", where=OneOf(["012", "122"])
    )
    yield "text: reader", reader.fit(proba.reshape(-1, 3, 3), texts)
    yield "text: readings", reader.read([BATCH, BATCH[:2]])


def plan_items():
    options = {"classes": np.unique(Y), "random_state": 0}
    plans = {
        "every class": AuditPlan(X, 40, **options),
        "rounds": AuditPlan(X, [20, 40, 80], of=["cat"], **options),
        "total": AuditPlan(X, 60, of={"insects": ["ant", "bee"]}, side="upper", **options),
        "days": AuditPlan(X, [15, 30], batch_ids=np.arange(len(Y)) % 2, **options),
    }
    for name, plan in plans.items():
        yield f"plan, {name}", plan
        yield f"plan, {name}: bounds", plan.bounds({i: Y[i] for i in plan.items[3:]})


def engine_items():
    mixed = np.random.default_rng(0).permutation(len(Y))
    proba = X[mixed].reshape(-1, 3, 3)
    truths = ["".join(map(str, code)) for code in CODES[mixed].reshape(-1, 3)]
    pattern, listed = Matches("[01].*"), OneOf(["012", "122", "201"], weights=[3, 2, 1])
    for name, where in {"no list": None, "pattern": pattern, "weights": listed}.items():
        for form, classes in (("text", None), ("ctc", ["", "0", "1", "2"])):
            reader = CodeReader(form, alpha=0.3, classes=classes, where=where)
            entries = [engine_output(form, code) for code in proba]
            yield f"{form} of an engine, {name}: reader", reader.fit(entries, truths)
            yield f"{form} of an engine, {name}: readings", reader.read([*entries, None])
    pairs = [engine_output("text", code)[0] for code in proba]
    yield "pairs: readings", CodeReader("text", alpha=0.3).fit(pairs, truths).read(pairs)
    yield "Matches: set", batch_set(X, CODES, BATCH).where(pattern)


def pooled_items():
    ids = np.arange(24) // 3
    for name, pool in {"listed": ["ant", "bee"], "selected": 53}.items():
        for combiner in ("simes", "lrt"):
            model = BatchConformalClassifier(
                "precomputed", alpha=0.2, combiner=combiner, pool=pool, random_state=0
            ).fit(X, Y)
            assert [pool.tolist() for pool in model.pools_] == [["ant", "bee"]]
            yield f"{name} pool, {combiner}: classifier", model
            yield f"{name} pool, {combiner}: set", model.predict_batch(BATCH)
            yield (
                f"{name} pool, {combiner}: sets",
                model.predict_batches(X[::6][:24], ids[::-1]),
            )
    yield (
        "sets by batch",
        fitted().predict_batches(X[::6][:24], ids % 3, where=Known({0: "ant"})),
    )


if __name__ == "__main__":
    stored = {
        "batch": BATCH,
        "multinomial": multinomial_sample(),
        "items": {name: (item, answers(item, BATCH)) for name, item in items()},
    }
    stored["details"] = {name: details(item) for name, (item, _) in stored["items"].items()}
    stored["doubts"] = {name: doubts(item) for name, (item, _) in stored["items"].items()}
    with (Path(__file__).parent / f"{sys.argv[1]}-wide.pickle").open("xb") as file:
        pickle.dump(stored, file, protocol=4)
