"""The share of real codes that a reader accepts at alpha 0.01, beside its rivals.

    python examples/benchmarks/real_codes.py FOLDER [--trials 100]

The folder holds:

- usps_probabilities.npz, with `proba` and `y`: USPS digits (LeCun et al., 1989), read by a
  support vector machine that did not see them.
- zipcodes.csv, with `zipcode` and `population`: US Census Bureau, 2013 American Community
  Survey, from the R package choroplethrZip.
- words.npz, with `proba`, `y` and `word`, and words_lexicon.txt.gz: handwritten letters
  collected by Rob Kassel (1995) and prepared by Ben Taskar, read by a neural network.

"Hindsight" is the threshold on the exact confidence that accepts most of all the bags with
1% wrong, given their true labels. "Exact" is the reader's rule with every code scored.
"Own rates" are the 10th and 90th percentile of single calibrations' shares of errors.
"""

import argparse
import gzip
import string
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import logit, logsumexp
from scipy.stats import false_discovery_control
from threadpoolctl import threadpool_limits

from skbatchcp import BatchConformalClassifier, CodeReader
from skbatchcp.constraints import OneOf

ALPHA = 0.01
BAG = 2000


@dataclass
class Codes:
    """A pool of codes, from which each trial draws its calibration and its bag."""

    name: str
    classes: str
    proba: list
    truths: list
    valid: list | None
    weights: np.ndarray | None = None

    @property
    def where(self):
        return self.valid and OneOf(self.valid, self.weights)


def zip_codes(folder, n_codes, rng):
    table = pd.read_csv(folder / "zipcodes.csv", dtype={"zipcode": str})
    valid, people = table["zipcode"].tolist(), table["population"].to_numpy()
    truths = rng.choice(valid, n_codes, p=people / people.sum()).tolist()
    data = np.load(folder / "usps_probabilities.npz")
    digits = np.array([list(code) for code in truths], dtype=int)
    rows = np.zeros_like(digits)
    for digit in range(10):
        is_digit = digits == digit
        rows[is_digit] = rng.choice(np.flatnonzero(data["y"] == digit), is_digit.sum())
    shared = string.digits, list(data["proba"][rows]), truths
    return [
        Codes("zip codes, no list", *shared, None),
        Codes("with the list", *shared, valid),
        Codes("with weights", *shared, valid, people),
    ]


def words(folder):
    data = np.load(folder / "words.npz")
    cuts = np.flatnonzero(np.diff(data["word"])) + 1
    letters = np.array(list(string.ascii_lowercase))[data["y"]]
    truths = ["".join(word) for word in np.split(letters, cuts)]
    with gzip.open(folder / "words_lexicon.txt.gz", "rt") as file:
        lexicon = file.read().split()
    proba = np.split(data["proba"], cuts)
    return Codes("words", string.ascii_lowercase, proba, truths, lexicon)


def exact_decoding(codes):
    """Score every valid code. Return the confidences, and which readings are wrong."""
    if codes.valid is None:
        return exact_decoding_with_no_list(codes)
    valid = np.array(codes.valid)
    weights = np.ones(len(valid)) if codes.weights is None else codes.weights
    by_length = {}
    for length in set(map(len, codes.truths)):
        is_kept = (np.char.str_len(valid) == length) & (weights > 0)
        columns = [list(map(codes.classes.index, code)) for code in valid[is_kept]]
        by_length[length] = (
            valid[is_kept],
            np.array(columns).T.copy(),
            np.log(weights[is_kept]),
        )
    confidences, is_wrong = [], []
    for proba, truth in zip(codes.proba, codes.truths, strict=True):
        texts, columns, log_weights = by_length[len(truth)]
        logs = np.log(proba.astype(float).clip(1e-30))
        scores = log_weights + sum(map(np.take, logs, columns))
        best = scores.argmax()
        confidences.append(scores[best] - logsumexp(np.delete(scores, best)))
        is_wrong.append(texts[best] != truth)
    return np.array(confidences), np.array(is_wrong)


def exact_decoding_with_no_list(codes):
    proba = np.array(codes.proba, dtype=float)
    chances = (proba.max(axis=2) / proba.sum(axis=2)).prod(axis=1)
    truths = np.array([list(code) for code in codes.truths], dtype=int)
    return logit(chances), (proba.argmax(axis=2) != truths).any(axis=1)


def with_hindsight(confidences, is_wrong):
    errors = is_wrong[np.argsort(-confidences)].cumsum()
    n_accepted = np.arange(1, len(errors) + 1)
    return n_accepted[errors <= ALPHA * n_accepted].max(initial=0) / len(errors)


def trial(codes, where, exact, calibration, bag):
    reader = CodeReader("precomputed", alpha=ALPHA, where=where, classes=codes.classes)
    reader.fit(
        [codes.proba[i] for i in calibration], [codes.truths[i] for i in calibration]
    )
    start = time.perf_counter()
    readings = reader.read([codes.proba[i] for i in bag])
    seconds = (time.perf_counter() - start) / len(bag)
    is_wrong = readings.to_frame()["code"].to_numpy() != np.array(codes.truths)[bag]
    accepted = readings.is_accepted
    confidences, is_misread = exact
    misread = confidences[calibration][is_misread[calibration]]
    pvalues = (1 + (misread >= confidences[bag, None]).sum(axis=1)) / (len(calibration) + 1)
    is_exactly_accepted = false_discovery_control(pvalues) <= ALPHA
    # The whole pool shows this calibration's own rate, without the noise of one bag.
    least = confidences[bag][is_exactly_accepted].min(initial=np.inf)
    own_rate = is_misread[confidences >= least].sum() / max((confidences >= least).sum(), 1)
    errors = is_wrong[accepted].sum() / max(accepted.sum(), 1)
    return accepted.mean(), errors, is_exactly_accepted.mean(), seconds, own_rate


def by_only(codes, where, calibration, bag):
    """Return the share that `only()` accepts, calibrated on the same codes' characters."""
    classifier = BatchConformalClassifier("precomputed", alpha=ALPHA, combiner="lrt")
    proba = np.vstack([codes.proba[i] for i in calibration])
    labels = list("".join(codes.truths[i] for i in calibration))
    classifier.set_params(random_state=0).fit(
        pd.DataFrame(proba, columns=list(codes.classes)), labels
    )
    ids = np.repeat(bag, [len(codes.truths[i]) for i in bag])
    proba = np.vstack([codes.proba[i] for i in bag])
    start = time.perf_counter()
    sets = classifier.predict_batches(proba, ids, where=where or [])
    share = np.mean([one.only() is not None for one in sets.values()])
    return share, (time.perf_counter() - start) / len(bag)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--trials", type=int, default=100)
    args = parser.parse_args()
    rng = np.random.default_rng(0)
    for codes in [*zip_codes(args.folder, 100_000, rng), words(args.folder)]:
        where, exact = codes.where, exact_decoding(codes)
        for size in (600, 2000):
            orders = [rng.permutation(len(codes.truths)) for _ in range(args.trials)]
            found = [trial(codes, where, exact, at[:size], at[-BAG:]) for at in orders]
            share, errors, exact_share, seconds, _ = np.mean(found, axis=0)
            low, high = np.quantile(found, [0.1, 0.9], axis=0)[:, -1]
            noise = np.std(found, axis=0)[1] / np.sqrt(args.trials)
            print(
                f"{codes.name:<19}{size:>5} codes: accepts {share:.3f} (exact "
                f"{exact_share:.3f}), wrong {errors:.2%} +- {noise:.2%}, "
                f"{1e3 * seconds:.3f} ms; own rates {low:.1%} to {high:.1%}"
            )
        share, seconds = by_only(codes, where, orders[0][:2000], orders[0][-200:])
        print(
            f"{'':<19}hindsight accepts {with_hindsight(*exact):.3f}; only() accepts "
            f"{share:.3f}, {1e3 * seconds:.2f} ms",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        main()
