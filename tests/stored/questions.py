"""What is asked of stored objects, when a file is written and when it is opened."""

from copy import deepcopy
from itertools import cycle, product

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError

from skbatchcp import (
    AuditPlan,
    BatchConformalClassifier,
    BatchSet,
    BoundsEstimator,
    CodeReader,
    CountBounds,
    ErrorBounds,
    Readings,
    SetsByBatch,
)

from ..cases import simulated


def first_answers(batch, classifier, counter, batch_set, bounds):
    sets = classifier.predict_batch(batch), batch_set
    return (
        [[(y, round(s.pvalue(y), 12)) for y in s.vectors().tolist()] for s in sets],
        [
            (b.lower.tolist(), b.upper.tolist())
            for b in (counter.predict_bounds(batch), bounds)
        ],
    )


def engine_output(form, proba):
    """Return a code's CTC frames, with a blank after each character, or its five best."""
    if form == "ctc":
        frames = np.tile([1.0, 0, 0, 0], (2 * len(proba), 1))
        frames[::2] = np.column_stack([np.zeros(len(proba)), proba])
        return frames
    scored = [
        ("".join(map(str, code)), float(proba[range(len(proba)), code].prod()))
        for code in product(range(3), repeat=len(proba))
    ]
    return sorted(scored, key=lambda pair: -pair[1])[:5]


def answers(item, batch):
    if getattr(item, "calibration_size", None) == 0:
        with pytest.raises(NotFittedError, match="conformalize"):
            item.predict_batch(batch)
        rows, codes, _ = simulated([30] * 3, [0]).arrays
        seeded = deepcopy(item).set_params(random_state=0, calibration_size=0.5)
        return answers(seeded.conformalize(rows, item.classes_[codes]), batch)
    if isinstance(item, ErrorBounds):
        accepted = item.accept(max_error_rate=0.3).tolist()
        return item.to_item_frame().to_dict("list"), accepted, claims(item)
    if isinstance(item, BatchConformalClassifier):
        return answers(item.predict_batch(batch), batch), item.predict(batch).tolist()
    if isinstance(item, BoundsEstimator):
        return answers(item.predict_bounds(batch), batch)
    if isinstance(item, AuditPlan):
        labels = dict(
            zip(
                item.items.tolist(), cycle(["cat", "ant", "cat", None, "bee"]), strict=False
            )
        )
        # Sheets have named their plan and their items' keys since 0.6.0.
        sheet = item.to_frame().drop(columns=["key", "seed"], errors="ignore")
        return sheet.to_dict("list"), answers(item.bounds(labels), batch)
    if isinstance(item, CodeReader) and item.estimator in ("text", "ctc"):
        bag = [engine_output(item.estimator, code) for code in (batch, batch[::-1])]
        return answers(item.read(bag), batch), item.n_calibration_codes_
    if isinstance(item, CodeReader):
        return answers(item.read(batch, [0] * len(batch)), batch), item.n_calibration_codes_
    if isinstance(item, Readings):
        codes = [code if code is None else code.tolist() for code in item.codes]
        decisions = item.is_accepted.tolist(), item.qvalues.round(12).tolist()
        return item.ids.tolist(), codes, decisions, item.alpha, "at most" in str(item)
    if isinstance(item, BatchSet):
        members = [(y, round(item.pvalue(y), 12)) for y in item.vectors().tolist()]
        return members, answers(item.count_bounds(), batch), claims(item)
    if isinstance(item, CountBounds):
        ends = item.lower.tolist(), item.upper.tolist()
        return item.classes.tolist(), ends, item.method, item.is_empty, claims(item)
    if isinstance(item, SetsByBatch):
        frames = item.to_frame().to_dict("list"), item.to_item_frame().to_dict("list")
        covered = item.covers(["ant"] * len(item.item_sets())).tolist()
        return frames, covered, [answers(one, batch) for one in item.values()]
    if isinstance(item, dict):
        frame = item.to_frame().drop(columns="estimate").to_dict("list")
        return frame, [answers(bounds, batch) for bounds in item.values()]
    if isinstance(item, tuple):  # Something callable, and its arguments.
        return np.round(np.array(scalars(item[0](*item[1:])), float), 12).tolist()
    return str(item)


def details(item):
    """Return what results have held since 0.2.0."""
    if isinstance(item, BatchSet):
        only = item.only()
        return None if only is None else only.tolist(), caveats(item)
    if isinstance(item, CountBounds):
        return item.estimate.tolist(), caveats(item)
    return [details(bounds) for bounds in item.values()] if isinstance(item, dict) else None


def doubts(item):
    """Return what results have held since 0.3.0. NaN is text, so that it equals itself."""
    if isinstance(item, dict):
        return [doubts(bounds) for bounds in item.values()]
    if isinstance(item, BatchSet | CountBounds | Readings):
        words = [word for word in ("in doubt", "random sample") if word in str(item)]
        return repr(float(getattr(item, "drift_pvalue", "nan"))), words
    return None


def caveats(result):
    return [
        word
        for word in ("pproximate", "constraint", "known", "pooled")
        if word in str(result)
    ]


def scalars(value):
    if isinstance(value, dict):  # Scorers have given "guarantee" since 0.6.0.
        return [score for name, score in value.items() if name != "guarantee"]
    return value


def claims(result):
    return "With probability at least" in str(result)


def multinomial_sample():
    """The nulls of p-value combiners rest on these draws, which differ between NumPys."""
    rng = np.random.default_rng(0)
    return rng.multinomial(60, rng.dirichlet(np.ones(4), 2000)).sum(axis=0).tolist()
