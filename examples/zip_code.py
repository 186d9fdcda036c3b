"""Train on scikit-learn's digits, read a five-digit code and print the plausible codes."""

from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skbatchcp import BatchConformalClassifier

X, y = load_digits(return_X_y=True)
X, X_new, y, y_new = train_test_split(X, y, test_size=100, random_state=0)
model = make_pipeline(StandardScaler(), LogisticRegression())
clf = BatchConformalClassifier(model, alpha=0.1, random_state=0).fit(X, y)

images, written = X_new[-10:-5], y_new[-10:-5]
codes = clf.predict_batch(images)
print(codes)
print(f"\nThe code was {''.join(map(str, written))}. In the set: {written in codes}")
