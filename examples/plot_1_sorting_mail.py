"""
Sorting mail and reading cards
==============================

A sorter accepts a code if just one valid reading is plausible, and hands the rest to a
person. At most a share alpha of all codes are then misread. We check that on zip codes,
with a list of the valid ones, and on card numbers, with a check digit.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

from skbatchcp import BatchConformalClassifier
from skbatchcp.constraints import OneOf, Satisfies

rng = np.random.default_rng(0)
X, y = load_digits(return_X_y=True)
X, X_new, y, y_new = train_test_split(X / 16, y, test_size=450, stratify=y, random_state=0)
reader = BatchConformalClassifier(
    LogisticRegression(max_iter=1000), combiner="lrt", random_state=0
).fit(X, y)


def handwrite(codes):
    """Pick a random held-out image for each digit."""
    return X_new[[rng.choice(np.flatnonzero(y_new == digit)) for digit in np.ravel(codes)]]


# %%
# One letter
# ----------
# We make up 10,000 valid zip codes, and write one of them. ``only()`` gives the code if
# the set has just one member, and None otherwise.

zip_codes = rng.integers(10, size=(10_000, 5))
valid_zip = OneOf(zip_codes)
plausible = reader.predict_batch(handwrite(zip_codes[0])).where(valid_zip)
print(plausible)
print(f"\nWritten: {zip_codes[0]}. Accepted: {plausible.only()}.")

# %%
# Many letters and cards
# ----------------------
# A card number has 16 digits, and is valid if it passes the Luhn check.


def luhn(digits):
    doubled = 2 * digits[-2::-2]
    return (digits[::-2].sum() + (doubled // 10 + doubled % 10).sum()) % 10 == 0


cards = np.array([c for c in rng.integers(10, size=(3000, 16)) if luhn(c)][:150])
in_use = set(map(tuple, zip_codes))
jobs = {
    "Zip codes": (zip_codes[:1000], valid_zip, lambda code: tuple(code) in in_use),
    "Card numbers": (cards, Satisfies(luhn), luhn),
}


def shares(readings, codes):
    """Return the percentages of all codes that were accepted, and that were misread."""
    pairs = zip(readings, codes, strict=True)
    is_wrong = [(read != code).any() for read, code in pairs if read is not None]
    return 100 * len(is_wrong) / len(codes), 100 * sum(is_wrong) / len(codes)


# %%
# We compare with taking each item's most probable digit, and with accepting that reading
# only if it is valid.

levels = {"Zip codes": [0.02, 0.05, 0.1, 0.2], "Card numbers": [0.05, 0.1, 0.2]}
results = {}
for job, (codes, valid, is_valid) in jobs.items():
    images, ids = handwrite(codes), np.arange(codes.size) // codes.shape[1]
    rows = results[job] = {}
    for alpha in levels[job]:
        sets = reader.predict_batches(images, ids, alpha=alpha, where=valid)
        rows[f"only(), alpha = {alpha}"] = shares([s.only() for s in sets.values()], codes)
    likeliest = reader.predict(images).reshape(codes.shape)
    rows["most probable digits"] = shares(likeliest, codes)
    rows["the same, if valid"] = shares(
        [c if is_valid(c) else None for c in likeliest], codes
    )
    print(f"{job:26}accepted  misread")
    for name, (accepted, misread) in rows.items():
        print(f"  {name:24}{accepted:7.1f}%{misread:8.1f}%")

# %%

figure, axes = plt.subplots(2, 2, figsize=(7.5, 5.5), sharex="col", layout="constrained")
for (job, rows), column in zip(results.items(), axes.T, strict=True):
    alphas = np.array(levels[job])
    for (*ours, plain, checked), ax in zip(
        np.transpose([*rows.values()]), column, strict=True
    ):
        ax.plot(alphas, ours, "o-", label="only()")
        ax.axhline(plain, c="C1", label="most probable digits")
        ax.axhline(checked, c="C2", linestyle=":", label="the same, if valid")
    column[1].plot(alphas, 100 * alphas, "--", c="grey", label="the guarantee")
    column[0].set(title=job, ylabel="accepted (%)", ylim=(-3, 103))
    column[1].set(xlabel="alpha", ylabel="misread (% of all codes)", xticks=alphas)
figure.legend(*column[1].get_legend_handles_labels(), loc="outside lower center", ncol=4)
plt.show()

# %%
# The misread share of ``only()`` stays below alpha, and usually far below. A small alpha
# accepts little, because the set must then keep rival readings. Checking the most probable
# reading also does well here, but it has no dial and no guarantee: its errors grow with
# the model's, and with the share of all codes that are valid.
