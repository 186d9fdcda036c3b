"""Models that follow few of scikit-learn's conventions."""

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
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


class Scalar:
    """Like a 0-d tensor, it hashes by identity and compares to another of its kind."""

    shape, ndim = (), 0
    __hash__ = object.__hash__

    def __init__(self, value):
        self.value = value

    def item(self):
        return self.value

    def __eq__(self, other):
        return Scalar(self.value == getattr(other, "value", other))

    def __bool__(self):
        return bool(self.value)


class LikeCatBoost(ClassifierMixin, BaseEstimator):
    """Its constructor copies a list, and it predicts a column."""

    def __init__(self, cat_features=()):
        self.cat_features = list(cat_features)

    def fit(self, X, y, **params):
        self.inner_, self.params_ = LogisticRegression().fit(X, y), params
        self.classes_ = self.inner_.classes_
        return self

    def predict(self, X):
        return self.inner_.predict(X)[:, None]

    def predict_proba(self, X):
        return self.inner_.predict_proba(X)
