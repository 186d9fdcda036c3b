"""Reading bags of codes. `real_codes.py` has the shares accepted, on real data."""

from functools import partial

import numpy as np
from harness import Row, benchmark, measured, seconds
from mail import luhn, mail_and_codes, with_check_digit

from skbatchcp import BatchConformalClassifier, CodeReader
from skbatchcp.constraints import OneOf, Satisfies

N_CALIBRATION = 2000


def _row(digits, where, n_by_only):
    """Time a bag of these codes for each of them, beside `only()` on a part of it."""
    calibration, proba, _ = mail_and_codes(digits=digits)
    proba = proba.reshape(*digits.shape, 10)
    reader = CodeReader("precomputed", where=where)
    reader.fit(proba[:N_CALIBRATION], digits[:N_CALIBRATION])
    bag = proba[N_CALIBRATION:]
    took, peak = measured(partial(reader.read, bag), 1)
    classifier = BatchConformalClassifier("precomputed", combiner="lrt", alpha=0.01)
    classifier.set_params(random_state=0).fit(*calibration)

    def by_only():
        ids = np.arange(n_by_only).repeat(digits.shape[1])
        sets = classifier.predict_batches(np.vstack(bag[:n_by_only]), ids, where=where)
        return [one.only() for one in sets.values()]

    baseline = seconds(by_only, 1) / n_by_only
    return Row(f"each of {len(bag)} codes", took / len(bag), peak, "only()", baseline)


def _zip_codes(n_codes):
    codes = mail_and_codes(1)[2]
    digits = np.array([list(code) for code in codes], dtype=np.int8)
    mail = np.random.default_rng(1).choice(digits, N_CALIBRATION + n_codes)
    return _row(mail, OneOf(codes), 3000)


@benchmark("15 times faster than only()")
def read_zip_codes(scale):
    return _zip_codes(100_000 * scale)


@benchmark("2 ms")
def read_cards(scale):
    numbers = np.random.default_rng(0).integers(10, size=(N_CALIBRATION + 2000 * scale, 15))
    return _row(with_check_digit(numbers), Satisfies(luhn), 20)
