class PassThrough:
    """Its input is its probabilities. It keeps scikit-learn's versions out of a pickle."""

    def fit(self, X, y):
        return self

    def predict_proba(self, X):
        return X


def ends_differ(vector):
    return vector[0] != vector[-1]
