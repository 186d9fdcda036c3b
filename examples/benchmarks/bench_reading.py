"""Reading bags of codes. `real_codes.py` has the shares accepted, on real data."""

import re
from functools import partial

import numpy as np
from harness import Row, benchmark, measured, seconds
from mail import luhn, mail_and_codes, with_check_digit
from scipy.special import softmax

from skbatchcp import BatchConformalClassifier, CodeReader
from skbatchcp.constraints import Matches, OneOf, Satisfies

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


def _frames(n_codes, n_columns, rng):
    """Return the truths and the probabilities of five digits among 20 frames."""
    digits = rng.integers(10, size=(n_codes, 5))
    matrices = []
    for code in digits:
        logits = 2 * rng.standard_normal((20, n_columns), dtype=np.float32)
        logits[:, 11:] -= 8
        path = np.zeros(20, dtype=int)
        path[2::4] = code + 1
        logits[np.arange(20), path] += 10
        matrices.append(softmax(logits, axis=1))
    return ["".join(map(str, code)) for code in digits], matrices


def _ctc(n_codes, n_columns):
    truths, matrices = _frames(n_codes, n_columns, np.random.default_rng(0))
    classes = ["", *"0123456789", *map(chr, range(0x4E00, 0x4E00 + n_columns - 11))]
    reader = CodeReader("ctc", classes=classes).fit(matrices[:500], truths[:500])
    return measured(lambda: reader.read(matrices)), classes, matrices


@benchmark("0.5 ms a code, and faster than pyctcdecode, which needs NumPy 1")
def ctc_of_digits(scale):
    ours, classes, matrices = _ctc(2000 * scale, 11)
    size, note = (
        f"{len(matrices)} codes of 20 frames",
        f"{1e3 * ours[0] / len(matrices):.2f} ms a code",
    )
    try:
        from pyctcdecode import build_ctcdecoder
    except ImportError:
        return Row(size, *ours, "pyctcdecode is not installed", np.nan, note)
    decoder = build_ctcdecoder(classes)
    peer = seconds(
        lambda: [decoder.decode_beams(one, beam_width=32) for one in matrices[:500]]
    )
    return Row(size, *ours, "pyctcdecode (scaled)", peer * len(matrices) / 500, note)


@benchmark("2 ms a code, with no second copy of the bag")
def ctc_of_many_columns(scale):
    ours, _, matrices = _ctc(500 * scale, 6625)
    greedy = seconds(lambda: [one.argmax(axis=1) for one in matrices])
    megabytes = sum(one.nbytes for one in matrices) / 1e6
    note = f"{1e3 * ours[0] / len(matrices):.2f} ms a code; the bag has {megabytes:,.0f} MB"
    return Row(f"{len(matrices)} codes, K=6625", *ours, "argmax alone", greedy, note)


@benchmark("10 s and 1.5 GB for a million")
def texts_with_a_pattern(scale):
    rng, where = np.random.default_rng(0), Matches(r"\d+\.\d\d")
    texts = [f"{amount:.2f}" for amount in rng.exponential(300, 100_000 * scale)]
    pairs = list(zip(texts, rng.random(len(texts)).tolist(), strict=True))
    truths = [text if score > 0.1 else "0" for text, score in pairs[:3000]]
    reader = CodeReader("text", where=where).fit(pairs[:3000], truths)
    ours = measured(lambda: reader.read(pairs).to_frame(), 1)
    pattern = re.compile(r"\d+\.\d\d")
    plain = seconds(lambda: list(map(pattern.fullmatch, texts)))
    return Row(f"{len(texts)} texts, to a table", *ours, "the pattern alone", plain)
