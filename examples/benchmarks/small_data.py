"""LRT sets of three digits from 300 labelled rows: a split beside `cv=5`."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split

from skbatchcp import BatchConformalClassifier
from skbatchcp.metrics import batch_coverage_score, mean_set_size

if __name__ == "__main__":
    X, y = load_digits(return_X_y=True)
    for cv in (None, 5):
        scores = []
        for seed in range(30):
            X_fit, X_new, y_fit, y_new = train_test_split(
                X / 16, y, train_size=300, test_size=300, stratify=y, random_state=seed
            )
            reader = BatchConformalClassifier(combiner="lrt", cv=cv, random_state=seed)
            sets = reader.fit(X_fit, y_fit).predict_batches(X_new, np.arange(300) // 3)
            coverage = batch_coverage_score(y_new.reshape(-1, 3), sets)
            scores.append((mean_set_size(sets), coverage))
        print("cv={}: size {:.1f}, covers {:.3f}".format(cv, *np.mean(scores, axis=0)))
