"""
Reading a zip code
==================

Five handwritten digits make one code. The set holds the whole code with probability at
least 90%.
"""

import matplotlib.pyplot as plt
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbatchcp import BatchConformalClassifier

X, y = load_digits(return_X_y=True)
X, X_new, y, y_new = train_test_split(X, y, test_size=100, random_state=0)
images, written = X_new[-10:-5], y_new[-10:-5]

_, axes = plt.subplots(1, 5, figsize=(6.4, 1.8), layout="constrained")
for ax, image, digit in zip(axes, images, written, strict=True):
    ax.imshow(image.reshape(8, 8), cmap="gray_r")
    ax.set(title=digit, xticks=[], yticks=[])

# %%
# The whole Pipeline goes inside, so that no fitted step sees the calibration rows.

model = make_pipeline(StandardScaler(), LogisticRegression())
clf = BatchConformalClassifier(model, alpha=0.1, random_state=0).fit(X, y)
codes = clf.predict_batch(images)
codes

# %%
# The map shows each digit's p-values. The marked labels hold for all digits together.

codes.plot()
plt.show()

# %%
# Another combiner needs no refit. In real use, choose one before seeing the batch.

for combiner in ("bonferroni", "simes", "lrt"):
    codes = clf.predict_batch(images, combiner=combiner)
    print(f"{combiner:10} size {codes.size}, holds the true code: {written in codes}")
