"""What a release has pickled must open, with the same answers, in every later one.

Each file holds estimators and results with the answers that they gave. Never rewrite one:
when the stored state changes, add a file with `python -m tests.stored.test_stored NAME`.
"""

import pickle
import sys
from pathlib import Path

import pytest

from skbatchcp import BatchConformalClassifier, BoundsEstimator

from ..cases import simulated
from .model import PassThrough

FOLDER = Path(__file__).parent


def answers(batch, classifier, counter, batch_set, bounds):
    sets = classifier.predict_batch(batch), batch_set
    return (
        [[(y, round(s.pvalue(y), 12)) for y in s.vectors().tolist()] for s in sets],
        [
            (b.lower.tolist(), b.upper.tolist())
            for b in (counter.predict_bounds(batch), bounds)
        ],
    )


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.pickle")), ids=lambda path: path.stem
)
def test_stored_objects_open_whole(path):
    pytest.importorskip("numpy._core", reason="The files hold arrays of NumPy 2.")
    for objects, expected in pickle.loads(path.read_bytes()):
        assert answers(*objects) == expected
        assert all("guarantee" in str(result) for result in objects[-2:])


if __name__ == "__main__":
    X, y, batch = simulated([40, 50, 60], [0, 1, 2]).arrays
    stored = []
    for combiner, score in (("storey", "aps"), ("min", "lac"), ("lrt", "lac")):
        options = {"combiner": combiner, "conformity_score": score, "alpha": 0.2}
        classifier = BatchConformalClassifier(PassThrough(), **options).fit(X, y)
        counter = BoundsEstimator(PassThrough(), method="exact", **options).fit(X, y)
        results = classifier.predict_batch(batch), counter.predict_bounds(batch)
        objects = batch, classifier, counter, *results
        stored.append((objects, answers(*objects)))
    with (FOLDER / f"{sys.argv[1]}.pickle").open("xb") as file:
        pickle.dump(stored, file, protocol=4)
