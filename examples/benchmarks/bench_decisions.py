"""From sets to decisions: lists of valid codes, check digits and many classes."""

import warnings
from functools import partial

import numpy as np
from harness import Row, benchmark, measured, seconds
from mail import calibrated_probabilities, luhn, mail_and_codes, with_check_digit

from skbatchcp import BatchConformalClassifier, WorkLimitWarning
from skbatchcp.constraints import OneOf, Satisfies

ALPHABET = np.array(list("0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"))


def _reader(calibration, combiner="lrt"):
    reader = BatchConformalClassifier("precomputed", combiner=combiner, random_state=0)
    return reader.fit(*calibration)


def _sort_mail(combiner, scale):
    n_codes = 2000 * scale
    calibration, proba, codes = mail_and_codes(n_codes)
    valid, ids, answers = OneOf(codes), np.arange(len(proba)) // 5, []

    def work():
        sets = _reader(calibration, combiner).predict_batches(proba, ids, where=valid)
        answers[:] = [s.only() for s in sets.values()]

    def by_hand():
        listed = {tuple(map(int, code)) for code in codes}
        for s in _reader(calibration, combiner).predict_batches(proba, ids).values():
            listed.intersection(map(tuple, s.vectors().tolist()))

    took, peak = measured(work)
    name, listing = "listing and filtering", seconds(by_hand, 1)
    note = f"accepts {np.mean([answer is not None for answer in answers]):.0%}"
    return Row(
        f"each of {n_codes} codes", took / n_codes, peak, name, listing / n_codes, note
    )


@benchmark("about 1 ms")
def sort_mail_lrt(scale):
    return _sort_mail("lrt", scale)


@benchmark("0.2 ms")
def sort_mail_simes(scale):
    return _sort_mail("simes", scale)


@benchmark("3 s and 500 MB; a query does not grow with the list")
def long_list(scale):
    rng, n_codes = np.random.default_rng(0), 1_000_000 * scale
    texts = (
        ALPHABET[rng.integers(36, size=(n_codes, 10), dtype=np.uint8)]
        .view("U10")
        .ravel()
        .tolist()
    )
    ours = measured(partial(OneOf, texts), 1)
    y_cal, y = np.arange(36 * 300) % 36, ALPHABET.searchsorted(list("".join(texts[:200])))
    proba = calibrated_probabilities(np.append(y_cal, y), 36, 0.99, rng)
    reader = _reader((proba[: len(y_cal)], ALPHABET[y_cal]), "simes")
    sets = reader.predict_batches(proba[len(y_cal) :], np.arange(2000) // 10).values()
    queries = [
        5 * seconds(lambda valid=valid: [s.where(valid).only() for s in sets])
        for valid in (OneOf(texts[:10_000]), OneOf(texts))
    ]
    note = "a query: {:.2f} ms in 10,000 codes, {:.2f} ms in all".format(*queries)
    return Row(
        f"{n_codes} strings", *ours, "sorted()", seconds(partial(sorted, texts), 1), note
    )


def _slowest_and_mean(question, sets):
    with warnings.catch_warnings():
        warnings.simplefilter("error", WorkLimitWarning)
        times = [seconds(partial(question, s), 1) for s in sets]
    return max(times), np.mean(times)


@benchmark("50 ms on average, always settled")
def card_numbers(scale):
    cards = with_check_digit(np.random.default_rng(0).integers(10, size=(200 * scale, 15)))
    calibration, proba, _ = mail_and_codes(digits=cards)
    ids, times = np.arange(cards.size) // 16, {}
    for combiner in ("lrt", "simes"):
        sets = _reader(calibration, combiner).predict_batches(
            proba, ids, where=Satisfies(luhn)
        )
        times[combiner] = _slowest_and_mean(lambda s: s.only(), sets.values())
    (slowest, mean), peak = times["lrt"], measured(lambda: None)[1]
    note = f"slowest: {slowest:.2f} s"
    return Row(f"each of {len(cards)} cards", mean, peak, "Simes", times["simes"][1], note)


@benchmark("each answers within the work limit")
def many_classes(scale):
    rng, sets = np.random.default_rng(0), []
    for n_classes, n_items in ((20, 10), (26, 8), (36, 8), (36, 10)):
        for accuracy in (0.75, 0.82, 0.9):
            y_cal = np.arange(50 * n_classes) % n_classes
            y = np.append(y_cal, rng.integers(n_classes, size=5 * scale * n_items))
            proba = calibrated_probabilities(y, n_classes, accuracy, rng)
            ids = np.arange(len(y) - len(y_cal)) // n_items
            reader = _reader((proba[: len(y_cal)], y_cal))
            sets += reader.predict_batches(proba[len(y_cal) :], ids).values()
    only = _slowest_and_mean(lambda s: s.only(), sets)
    top = _slowest_and_mean(lambda s: s.top(3, by="probability"), sets)
    estimate = _slowest_and_mean(lambda s: s.estimate_log10_size(), sets)
    note = f"slowest estimate {estimate[0]:.2f} s, top {top[0]:.2f} s, only {only[0]:.2f} s"
    peak = measured(lambda: None)[1]
    return Row(f"estimate, {len(sets)} sets", estimate[1], peak, "top(3)", top[1], note)
