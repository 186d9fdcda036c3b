"""Read zip codes, count digits and audit, on scikit-learn's images of handwriting."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split

from skbatchcp import BoundsEstimator, CodeReader

images, digits = load_digits(return_X_y=True)
model = LogisticRegression(max_iter=1000)

# The shuffled digits, five at a time, are zip codes. The last 100 are the day's mail.
X, X_mail, y, y_mail = train_test_split(
    images / 16, digits, train_size=1295, test_size=500, random_state=0
)
reader = CodeReader(model, alpha=0.05, random_state=0).fit(X, y, np.arange(1295) // 5)
codes = reader.read(X_mail, np.arange(500) // 5)
is_wrong = (np.array(codes.codes) != y_mail.reshape(100, 5)).any(axis=1)
print(f"{codes}\n\nAccepted codes that are wrong: {is_wrong[codes.is_accepted].sum()}.\n")

# In their own order, the later digits are by other writers than the early ones.
odd = [1, 3, 5, 7, 9]
counter = BoundsEstimator(model, method="auto", of={"odd": odd}, random_state=0)
counter.fit(images[:900] / 16, digits[:900])
later, truth = images[900:] / 16, digits[900:]
print(counter.predict_bounds(later), end="\n\n")

sample = np.random.default_rng(0).choice(len(later), 200, replace=False)
print(counter.predict_bounds(later, audit={item: truth[item] for item in sample}))
print(f"\nIn truth, {np.isin(truth, odd).sum()} of the {len(truth)} later digits are odd.")
