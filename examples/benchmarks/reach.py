"""How many of ten sets of ten classes answer each question, as the batch grows.

The model is the true posterior of a Gaussian simulation, with 300 rows in each class.
"""

import warnings

import numpy as np
from mail import calibrated_probabilities

from skbatchcp import BatchConformalClassifier, SetTooLargeError, WorkLimitWarning

QUESTIONS = {
    "size": lambda s: s.size,
    "estimate": lambda s: s.estimate_log10_size(),
    "top(3)": lambda s: s.top(3),
    "by probability": lambda s: s.top(3, by="probability"),
    "only": lambda s: s.only(),
}


def answers(question, s):
    try:
        question(s)
    except (SetTooLargeError, WorkLimitWarning):
        return False
    return True


if __name__ == "__main__":
    warnings.simplefilter("error", WorkLimitWarning)
    rng, y_cal = np.random.default_rng(0), np.arange(3000) % 10
    for accuracy in (0.97, 0.9):
        for n_items in (8, 12, 16, 24, 40):
            y = np.append(y_cal, rng.integers(10, size=10 * n_items))
            proba = calibrated_probabilities(y, 10, accuracy, rng)
            reader = BatchConformalClassifier("precomputed", combiner="lrt", random_state=0)
            reader.fit(proba[:3000], y_cal)
            sets = reader.predict_batches(proba[3000:], np.arange(10 * n_items) // n_items)
            counts = {
                k: sum(answers(q, s) for s in sets.values()) for k, q in QUESTIONS.items()
            }
            print(f"LRT, {accuracy:.0%} right, {n_items} items: {counts}", flush=True)
