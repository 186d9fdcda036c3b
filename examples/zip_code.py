"""Read zip codes and count digits, from scikit-learn's images of handwriting."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbatchcp import BatchConformalClassifier, BoundsEstimator
from skbatchcp.constraints import OneOf

X, y = load_digits(return_X_y=True)
X, X_new, y, y_new = train_test_split(X, y, test_size=500, random_state=0)
model = make_pipeline(StandardScaler(), LogisticRegression())

# The held-out digits, five at a time, are 100 letters. Other valid codes are made up.
written = y_new.reshape(100, 5)
valid = OneOf([*written, *np.random.default_rng(0).integers(10, size=(10_000, 5))])
reader = BatchConformalClassifier(model, combiner="lrt", random_state=0).fit(X, y)
letters = reader.predict_batches(X_new, np.arange(500) // 5, where=valid)

codes = letters[0]
print(f"The first letter says {''.join(map(str, written[0]))}.\n\n{codes}\n")
readings = {letter: plausible.only() for letter, plausible in letters.items()}
accepted = {letter: code for letter, code in readings.items() if code is not None}
n_wrong = sum((code != written[letter]).any() for letter, code in accepted.items())
print(
    f"Of 100 letters, {len(accepted)} are accepted, {n_wrong} of them wrongly, and "
    f"{100 - len(accepted)} go to a person.\n"
)

odd = [1, 3, 5, 7, 9]
counter = BoundsEstimator(model, method="auto", of={"odd": odd}, random_state=0).fit(X, y)
print(counter.predict_bounds(X_new))
print(f"\nIn truth, {np.isin(y_new, odd).sum()} of the 500 digits are odd.")
