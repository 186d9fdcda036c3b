"""Models that follow few of scikit-learn's conventions."""

import numpy as np
from sklearn.linear_model import LogisticRegression

NAMES = np.array(["ant", "bee", "cat"])


class Bare:
    """Nothing but fit and predict_proba."""

    def fit(self, X, y):
        self.inner = LogisticRegression(max_iter=1000).fit(X, y)

    def predict_proba(self, X):
        return self.inner.predict_proba(X)


class Reversed(Bare):
    classes_ = NAMES[::-1]

    def predict_proba(self, X):
        return super().predict_proba(X)[:, ::-1]
