"""A tour on scikit-learn's handwritten digits, five to a zip code."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbatchcp import (
    AuditPlan,
    BatchConformalClassifier,
    BoundsEstimator,
    CodeReader,
    conformalize,
)
from skbatchcp.interop import compare_with_mapie
from skbatchcp.model_selection import batch_scorers, smallest_with_coverage

images, digits = load_digits(return_X_y=True)
X, X_new, y, y_new = train_test_split(images / 16, digits, test_size=500, random_state=0)
X, X_cal, y, y_cal = train_test_split(X, y, test_size=600, stratify=y, random_state=0)
model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
trained = FrozenEstimator(model.fit(X, y))

code, truth = X_new[:5], y_new[:5]
print(f"1. The plausible readings of one zip code, which is {truth}\n")
clf = BatchConformalClassifier(trained, combiner="simes").fit(X_cal, y_cal)
print(clf.predict_batch(code))
sixes = BoundsEstimator(trained).fit(X_cal, y_cal).predict_bounds(code)[6]
print("\nBounds on its number of sixes:", sixes)

print("\n2. A grid search over alpha and the combiner, and its winner beside MAPIE\n")
search = GridSearchCV(
    BatchConformalClassifier(model, random_state=0),
    {"alpha": [0.05, 0.1], "combiner": ["fisher", "lrt"]},
    scoring=batch_scorers(batch_size=5),
    refit=smallest_with_coverage(0.9),
)
print(conformalize(search.fit(X, y), X_cal, y_cal).best_params_, end="\n\n")
print(compare_with_mapie(search, X_cal, y_cal, X_new, y_new, batch_size=5))


def texts(labels):
    return ["".join(map(str, code)) for code in labels.reshape(-1, 5)]


def engine(images):
    """Stand in for an OCR engine, which gives a text and a score for each code."""
    scores = trained.predict_proba(images).max(axis=1).reshape(-1, 5).prod(axis=1)
    return list(zip(texts(trained.predict(images)), scores, strict=True))


print("\n3. Accepting an engine's texts, with at most 5% of those wrong on average\n")
bag = engine(X_new)
codes = CodeReader("text", alpha=0.05).fit(engine(X_cal), texts(y_cal)).read(bag)
is_wrong = np.array([text for text, _ in bag]) != texts(y_new)
print(
    f"Of {len(codes)} codes, {codes.is_accepted.sum()} are accepted, and "
    f"{is_wrong[codes.is_accepted].sum()} of those wrongly. "
    f"The engine misreads {is_wrong.sum()} in all.\n"
    "With so few codes, one run scatters by several points around the average."
)

print("\n4. An audit, after the scanner has slipped by a pixel\n")
slipped, odd = np.roll(X_new, -1, axis=1), {"odd": [1, 3, 5, 7, 9]}
plan = AuditPlan(trained.predict_proba(slipped), 150, of=odd, random_state=0)
print(plan.bounds({item: y_new[item] for item in plan.items}))
print(
    f"\nIn truth {sum(y_new % 2)} digits are odd. "
    f"The model says {sum(trained.predict(slipped) % 2)}."
)
