"""Uncommon bad input gets an error that names its cause."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from skbatchcp import (
    AuditPlan,
    BatchConformalClassifier,
    BoundsEstimator,
    CodeReader,
    audit_bounds,
    count_bounds,
)
from skbatchcp._counts.audit import plan, predictions
from skbatchcp.combiners import AdaptiveSimes
from skbatchcp.constraints import Allowed, OneOf, Satisfies
from skbatchcp.datasets import assemble_codes
from skbatchcp.interop import compare_with_mapie
from skbatchcp.model_selection import batch_scorers, smallest_with_coverage

from ..everyday import PROBA_CAL, Y_CAL, clearly, fitted
from ..optional import pd

BATCH = clearly("123")


def texts(X, **options):
    return CodeReader("text", **options).fit(X, ["1"] * len(X))


def frames(X):
    return CodeReader("ctc", classes=["", "1"]).fit(X, ["1"] * len(X))


def failing(vector):
    raise RuntimeError("out of order")


REFUSALS = {
    "Matrices suit": lambda: texts(np.ones((2, 3))),
    "such as boxes": lambda: texts([[([[0, 0], [1, 1]], 0.5), ("1", 0.1)]]),
    "10,001 characters": lambda: texts([("1" * 10_001, 0.5)]),
    "and then its score": lambda: texts([("1", "high")]),
    "raised RuntimeError": lambda: texts([("1", 0.5)], where=Satisfies(failing)),
    "out of order": lambda: CodeReader(
        "precomputed", classes="0123456789", where=[OneOf(["123"]), Satisfies(failing)]
    ).fit([BATCH], ["123"]),
    "Put one code's matrix in a list": lambda: frames(np.ones((4, 2))),
    "must be a matrix of numbers": lambda: frames([[["a", "b"]]]),
    "write LogisticRegression\\(\\)": lambda: BoundsEstimator(LogisticRegression).fit(
        PROBA_CAL, Y_CAL
    ),
    "Unknown estimator 'prefit'": lambda: BoundsEstimator("prefit").fit(PROBA_CAL, Y_CAL),
    "one number, text, date or tuple": lambda: fitted().predict_batches(
        BATCH, [{1: 2}] * 3
    ),
    "a flat sequence with one id": lambda: fitted().predict_batches(BATCH, np.ones((3, 2))),
    "must be a sequence of rows": lambda: BatchConformalClassifier().fit(7, [0, 1]),
    "leave out the columns that hold labels": lambda: fitted().predict_batch([["a"] * 10]),
    "dense matrix of numbers": lambda: fitted().predict_batch([[0.5], [0.2, 0.3]]),
    "not lists of labels": lambda: (
        fitted().predict_batches(BATCH, [0] * 3).covers([[1], [2, 3], 3])
    ),
    "a table of 2 columns": lambda: audit_bounds([0, 1], pd.DataFrame(np.eye(2))),
    "at most 1000 classes": lambda: audit_bounds(np.arange(1001), {0: 0}),
    "A cell must hold one label": lambda: AuditPlan([0, 1], 2).bounds({0: [0, 1]}),
    "is not in the plan": lambda: AuditPlan([0, 1], 2).bounds({7: 0}),
    "has blank ids": lambda: fitted().predict_batches(BATCH, ["a", " ", "a"]),
    "differ only in white space": lambda: fitted().predict_batches(BATCH, ["a", "a ", "a"]),
    "Leave out any other fields": lambda: CodeReader("text").fit(
        [{"text": "a", "score": 1}], ["a"]
    ),
    "but the classes are": lambda: audit_bounds(["a", "z"], {0: "a"}, classes=["a", "b"]),
    "is 3-D": lambda: audit_bounds(np.full((4, 2, 2), 0.5), {0: 0}),
    "at most 200 totals": lambda: fitted(
        BoundsEstimator, method="betting", of={at: [0] for at in range(201)}
    ),
    "returned a negative number": lambda: AdaptiveSimes(lambda p: -p[..., 0]).combine(
        [0.5]
    ),
    "labels of several characters": lambda: OneOf(["ab", ["cat", "dog"]]),
    "missing or not numbers": lambda: OneOf(["a"], weights=["heavy"]),
    "flat sequences of labels": lambda: OneOf([[[1], [2]]]),
    "Allowed takes a list of labels": lambda: Allowed(3),
    "codes is empty": lambda: assemble_codes([1], []),
    "MAPIE needs 30": lambda: compare_with_mapie(
        fitted(), PROBA_CAL[:20], Y_CAL[:20], PROBA_CAL, Y_CAL, batch_size=3
    ),
    "is not fitted": lambda: batch_scorers(2)(BatchConformalClassifier(), BATCH, [1, 2, 3]),
    "No candidate has scores": lambda: smallest_with_coverage(0.9)(
        {"mean_test_coverage": [np.nan], "mean_test_neg_width": [np.nan]}
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_the_error_names_the_cause(message):
    with pytest.raises((TypeError, ValueError), match=message):
        REFUSALS[message]()


def test_tables_that_would_exhaust_memory_are_refused(monkeypatch):
    monkeypatch.setattr(plan, "_MAX_TALLIED", 10)
    monkeypatch.setattr(predictions, "_MAX_CELLS", 10)
    with pytest.raises(ValueError, match="labels times targets"):
        AuditPlan(Y_CAL, 50)
    with pytest.raises(ValueError, match="the limit on their product"):
        count_bounds(Y_CAL % 2, Y_CAL % 2, [0, 1], method="confusion")
