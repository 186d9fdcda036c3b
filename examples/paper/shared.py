"""What the reproduction scripts share: options, data, and tables beside the paper's.

The paper is Gazin, Heller, Roquain and Solari, "Powerful batch conformal prediction for
classification" (AISTATS 2025, PMLR 258:3250-3258). The figures quoted in these scripts
are theirs.
"""

import argparse
import warnings
from itertools import product

import numpy as np
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression

from skbatchcp import CalibrationWarning, conformal_pvalues, count_bounds
from skbatchcp.datasets import make_gaussian_classes

SNRS = (1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5)


def parser(description):
    options = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    options.add_argument("--full", action="store_true", help="as many runs as the paper")
    options.add_argument("--jobs", type=int, default=-1, help="joblib workers")
    return options


def replicate(trial, n_runs, jobs, *setting, key=0):
    """Stack `trial(rng, *setting)` over independent, seeded runs."""

    def run(number):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CalibrationWarning)
            return trial(np.random.default_rng([key, number]), *setting)

    return np.array(Parallel(jobs)(map(delayed(run), range(n_runs))), dtype=float)


def gaussian_trial(rng, snr, counts):
    """Return `(proba_cal, y_cal, proba_new)` and the truth, with 400 rows of each class.

    The paper does not name its classifier. This is a logistic regression, trained on a
    sample like the calibration rows.
    """
    sizes = [400] * len(counts)
    model = LogisticRegression().fit(*make_gaussian_classes(sizes, snr, random_state=rng))
    X_cal, y_cal = make_gaussian_classes(sizes, snr, random_state=rng)
    X_new, y_new = make_gaussian_classes(counts, snr, random_state=rng)
    return (model.predict_proba(X_cal), y_cal, model.predict_proba(X_new)), y_new


def oracle_simes(data, truth):
    """List the set at alpha = 0.1 that knows how many labels of each vector are right.

    It needs the truth, so it is a yardstick and not a method. A vector with no right
    label gets the value 0. P-values have the denominator 401.
    """
    ranks = np.rint(401 * conformal_pvalues(*data)).astype(int)
    m, K = ranks.shape
    vectors = np.array(list(product(range(K), repeat=m)))
    ordered = np.sort(ranks[np.arange(m), vectors], axis=1)
    n_right = (vectors == truth).sum(axis=1, keepdims=True)
    return vectors[(10 * n_right * ordered > 401 * np.arange(1, m + 1)).all(axis=1)]


class Table:
    """Means with standard errors, beside the paper's figures where it has them.

    A star marks a gap above three standard errors of the difference, after allowing for
    the paper's rounding. The paper's own error is taken to be ours at its number of runs.
    """

    def __init__(self, title, columns, paper_runs=None, decimals=2):
        self.paper_runs, self.decimals = paper_runs, decimals
        print(f"\n{title}\nours (standard error)" + (" | paper" if paper_runs else ""))
        print(f"{'':14}" + "".join(f"{name:>25}" for name in columns))

    def row(self, name, samples, paper=()):
        """`samples` has a column for each method; `paper` has its figures as printed."""
        cells, quoted = [], paper.split() if paper else []
        for at, values in enumerate(np.transpose(samples)):
            mean, spread = values.mean(), values.std(ddof=1)
            digits = self.decimals
            cell = f"{mean:.{digits}f} ({spread / len(values) ** 0.5:.{digits}f})"
            if at < len(quoted):
                if np.isin(values, (0, 1)).all():  # A sample of all hits has no spread.
                    share = (mean + float(quoted[at])) / 2
                    spread = (share * (1 - share)) ** 0.5
                error = spread * (1 / len(values) + 1 / self.paper_runs) ** 0.5
                rounding = 0.5 * 10.0 ** -len(quoted[at].partition(".")[2])
                is_far = abs(mean - float(quoted[at])) - rounding > 3 * error
                cell += f" | {quoted[at]}{'*' if is_far else ' '}"
            cells.append(f"{cell:>25}")
        print(f"{name!s:14}" + "".join(cells), flush=True)


def bounds_or_best(data, **options):
    """Return the lower and upper bounds. An empty set has the counts of its best vector."""
    bounds = count_bounds(*data, **options)
    if not bounds.is_empty:
        return bounds.lower, bounds.upper
    counts = np.bincount(
        conformal_pvalues(*data).argmax(axis=1), minlength=len(bounds.lower)
    )
    return counts, counts
