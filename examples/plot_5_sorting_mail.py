"""
Sorting mail and reading cards
==============================

A sorter accepts the codes that it is sure of, and hands the rest to a person. We ask that
at most 1% of the accepted codes be wrong, and check that on zip codes, with a list of the
valid ones, and on card numbers, with a check digit. Last, we read an engine's texts.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

from skbatchcp import CodeReader
from skbatchcp.constraints import Matches, OneOf, Satisfies

rng = np.random.default_rng(0)
X, y = load_digits(return_X_y=True)
X, X_new, y, y_new = train_test_split(X / 16, y, train_size=400, stratify=y, random_state=0)
model = FrozenEstimator(LogisticRegression(C=30, max_iter=1000).fit(X, y))
images_of = [np.flatnonzero(y_new == digit) for digit in range(10)]


def handwrite(codes):
    """Return a random held-out image for each digit, and the code that it is part of."""
    rows = np.zeros(codes.size, dtype=int)
    for digit, images in enumerate(images_of):
        is_digit = codes.ravel() == digit
        rows[is_digit] = rng.choice(images, is_digit.sum())
    return X_new[rows], np.arange(codes.size) // codes.shape[1]


def sort(draw, where):
    """Calibrate on 2,000 labelled codes, and read a bag of 1,000 new ones."""
    labelled, bag = draw(2000), draw(1000)
    images, ids = handwrite(labelled)
    reader = CodeReader(model, alpha=0.01, where=where).fit(images, labelled.ravel(), ids)
    readings = reader.read(*handwrite(bag))
    pairs = zip(readings.codes, bag, strict=True)
    return readings, np.array([not np.array_equal(read, code) for read, code in pairs])


# %%
# One bag
# -------
# We make up 30,000 valid zip codes, of which some get far more mail than others.

zip_codes = rng.integers(10, size=(30_000, 5))
population = rng.lognormal(sigma=2, size=len(zip_codes))


def letters(n):
    return rng.choice(zip_codes, n, p=population / population.sum())


weighted = OneOf(zip_codes, weights=population)
readings, _ = sort(letters, weighted)
print(readings)
readings.plot()
plt.show()

# %%
# Many bags
# ---------
# A card number has 16 digits, and is valid if it passes the Luhn check.


def luhn(digits):
    doubled = 2 * digits[-2::-2]
    return (digits[::-2].sum() + (doubled // 10 + doubled % 10).sum()) % 10 == 0


valid_cards = np.array([c for c in rng.integers(10, size=(50_000, 16)) if luhn(c)])


def cards(n):
    return rng.choice(valid_cards, n)


# %%
# The guarantee is an average over bags and calibrations, so we repeat each job. The more
# the reader knows of valid codes, the more it accepts, with about the same share of errors.

jobs = {
    "zip codes, no list": (letters, None, 60),
    "with the list": (letters, OneOf(zip_codes), 25),
    "with its weights": (letters, weighted, 25),
    "cards, with the check": (cards, Satisfies(luhn), 6),
}
print(f"{'':22}accepted   wrong among those   wrong if all were accepted")
for job, (draw, where, n_bags) in jobs.items():
    shares = []
    for _ in range(n_bags):
        readings, is_wrong = sort(draw, where)
        accepted = readings.is_accepted
        errors = is_wrong[accepted].sum() / max(accepted.sum(), 1)
        shares.append((accepted.mean(), errors, is_wrong.mean()))
    accepted, errors, unsorted = np.mean(shares, axis=0)
    noise = 2 * np.std(shares, axis=0)[1] / np.sqrt(n_bags)
    print(f"{job:22}{accepted:8.0%}{errors:12.2%} ± {noise:.2%}{unsorted:29.0%}")

# %%
# An engine's texts
# -----------------
# An OCR engine gives a text and a score for each code, and may get even the length wrong.
# Ours loses one digit in fifty, and its score does not show that. A pattern catches it.


def engine(codes):
    proba = model.predict_proba(handwrite(codes)[0]).reshape(*codes.shape, 10)
    seen = [code[rng.random(len(code)) > 0.02] for code in proba]
    return [(text(code.argmax(axis=1)), code.max(axis=1).prod()) for code in seen]


def text(digits):
    return "".join(map(str, digits))


labelled, bag = letters(5000), letters(5000)
known, new = engine(labelled), engine(bag)
is_wrong = np.array([read for read, _ in new]) != list(map(text, bag))
for name, where in {"no pattern": None, "five digits": Matches("[0-9]{5}")}.items():
    reader = CodeReader("text", alpha=0.01, where=where)
    readings = reader.fit(known, list(map(text, labelled))).read(new)
    accepted = readings.is_accepted
    print(f"With {name}: {accepted.sum()} accepted, {is_wrong[accepted].sum()} wrongly.")
readings.plot()
plt.show()
