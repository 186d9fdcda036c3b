"""A digit reader, and the containers in which people hold their data."""

import warnings
from contextlib import contextmanager

import numpy as np

from skbatchcp import BatchConformalClassifier

from .cases import probabilities
from .optional import pa, pd, pl

Y_CAL = np.arange(800) % 10
PROBA_CAL = probabilities(Y_CAL, 10, 5, np.random.default_rng(0))

COLUMNS = {
    "list": list,
    "numpy": lambda values: np.array(values, dtype=object),
    "pandas": pd.Series,
    "polars": pl.Series,
    "arrow": pa.array,
    "chunked": lambda values: pa.chunked_array([values]),
}
TABLES = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}


def fitted(kind=BatchConformalClassifier, **options):
    return kind("precomputed", random_state=0, **options).fit(PROBA_CAL, Y_CAL)


def clearly(digits, n_classes=10):
    """Probabilities that leave one reading."""
    digits = [int(digit) for digit in digits]
    return probabilities(digits, n_classes, 12, np.random.default_rng(1))


def torn(code, rival):
    """Probabilities of two codes that are equally plausible."""
    return (clearly(code) + clearly(rival)) / 2


def words(result):
    return " ".join(str(result).split())


def views(result):
    """Return the report, the HTML and the plot's title, each on one line."""
    texts = str(result), result._repr_html_(), result.plot().get_title()
    return [" ".join(text.split()) for text in texts]


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield
