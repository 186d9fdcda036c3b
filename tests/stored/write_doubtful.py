"""Write `NAME-doubtful.pickle`: stored objects that later releases must repair or refuse.

Run it on the commit that NAME stands for. 0.4.0 is 67ef7ee, and 0.5.0 is 0cd5ce8.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import sklearn
from sklearn.decomposition import PCA
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbatchcp import (
    AuditPlan,
    BatchConformalClassifier,
    BoundsEstimator,
    CodeReader,
    conformalize,
)
from skbatchcp.datasets import make_gaussian_classes

X, Y = make_gaussian_classes([150, 150], snr=3, random_state=0)
FRESH = make_gaussian_classes([100, 100], snr=3, random_state=1)
TRUTH = np.where(np.arange(300) % 7 == 0, "spam", "ham")
INDEXES = {
    "positions": pd.RangeIndex(300),
    "text": pd.Index([f"{row:04}" for row in range(300)]),
    "days": pd.date_range("2024-01-01", periods=300),
    "zoned hours": pd.date_range(
        "2024-03-25", periods=300, freq="60min", tz="Europe/Paris"
    ),
    "durations": pd.to_timedelta(np.arange(300) * 7, unit="min"),
    "pairs": pd.MultiIndex.from_product([["a", "b", "c"], range(100)]),
}


def pairs(seed, n=600):
    rng = np.random.default_rng(seed)
    scores = rng.random(n) ** 0.3
    texts = np.where(rng.random(n) < scores, "12", "13").tolist()
    return list(zip(texts, scores.tolist(), strict=True)), ["12"] * n


def frames(n_padding):
    proba = np.random.default_rng(0).dirichlet([1, 9, 1], (60, 2))
    padding = np.full((n_padding, 3), np.nan)
    return [np.vstack([one, padding]) if at % 2 else one for at, one in enumerate(proba)]


def plan_of(index):
    verdicts = pd.Series(np.where(np.arange(300) % 6 == 0, "spam", TRUTH), index)
    return AuditPlan(verdicts, [40, 80], of=["spam"], random_state=0)


def estimators():
    def classifier(**options):
        return BatchConformalClassifier(random_state=0, **options)

    yield "plain", classifier().fit(X, Y)
    yield "PCA outside", make_pipeline(PCA(1), classifier()).fit(X, Y)
    yield "scaler outside", make_pipeline(StandardScaler(), classifier()).fit(X, Y)
    again = make_pipeline(PCA(1), classifier()).fit(X, Y)
    yield "conformalized", conformalize(again, *FRESH)
    yield "tuned", GridSearchCV(classifier(), {"estimator__C": [0.1, 1]}, cv=2).fit(X, Y)
    yield "own options", GridSearchCV(classifier(), {"alpha": [0.1, 0.2]}, cv=2).fit(X, Y)
    yield (
        "unseen class",
        classifier(calibration="full").fit(X[:200], [*Y[:196], 2, 3, 4, 5]),
    )
    yield "auto", BoundsEstimator(method="auto", random_state=0).fit(X, Y)


def readers():
    yield "pairs", CodeReader("text", alpha=0.1).fit(*pairs(0))
    for name, n_padding in (("frames", 0), ("padded frames", 2)):
        reader = CodeReader("ctc", alpha=0.2, classes=["", "1", "2"])
        yield name, reader.fit(frames(n_padding), ["1"] * 60)


def sheets():
    for name, index in INDEXES.items():
        plan = plan_of(index)
        sheet = plan.to_frame()
        sheet["label"] = TRUTH[index.get_indexer(sheet["item"].tolist())]
        yield name, (sheet.to_csv(index=False), plan.bounds(sheet)["spam"])


if __name__ == "__main__":
    stored = {"sklearn": sklearn.__version__, "sheets": dict(sheets())}
    stored["readers"], stored["estimators"] = dict(readers()), dict(estimators())
    stored["pvalues"] = stored["estimators"]["unseen class"].predict_pvalues(FRESH[0])
    stored["accepted"] = stored["readers"]["pairs"].read(pairs(1)[0]).is_accepted
    # The estimators hold objects of scikit-learn, which other versions need not open.
    stored["estimators"] = pickle.dumps(stored["estimators"], protocol=4)
    with (Path(__file__).parent / f"{sys.argv[1]}-doubtful.pickle").open("xb") as file:
        pickle.dump(stored, file, protocol=4)
