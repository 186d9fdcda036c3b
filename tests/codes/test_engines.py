"""Texts, n-best lists and CTC frames, as engines emit them."""

import io
import math
import pickle
from collections import Counter
from itertools import combinations, groupby, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax
from sklearn.base import clone

from skbatchcp import CodeReader, DriftWarning, SetTooLargeError
from skbatchcp._codes.candidates import pick
from skbatchcp._codes.ctc import Frames
from skbatchcp._codes.texts import Texts
from skbatchcp.constraints import Allowed, Known, Matches, OneOf, Satisfies

from ..everyday import TABLES, clearly, fitted, quiet, views
from ..optional import pa, pd, pl

CLASSES = ["", "0", "1", "2"]
SEEDS = st.integers(0, 2**32)


def emitted(n_codes, rng, signal=5.0):
    """Return the truths, and the output in each form, of an engine with seven frames."""
    digits = rng.integers(3, size=(n_codes, 3))
    paths = np.zeros((n_codes, 7), dtype=int)
    paths[:, 1::2] = digits + 1
    logits = signal * np.eye(4)[paths] + 1.3 * rng.standard_normal((n_codes, 7, 4))
    beams = Frames.of(CLASSES).candidates(list(logits))
    lists = [sorted(beam, key=lambda pair: -pair[1])[:5] for beam in beams]
    pairs = [(best[0][0], math.exp(best[0][1])) for best in lists]
    truths = ["".join(map(str, code)) for code in digits]
    return truths, {"pairs": pairs, "lists": lists, "ctc": logits}


TRUTHS, OUTPUTS = emitted(300, np.random.default_rng(0))
PAIRS, LISTS, LOGITS = OUTPUTS.values()


def reader(form, **options):
    kind = (
        {"estimator": "ctc", "classes": CLASSES} if form == "ctc" else {"estimator": "text"}
    )
    return CodeReader(**kind | {"alpha": 0.1} | options)


def answers(readings):
    return readings.to_frame().to_numpy().tolist()


def read(form, X, **options):
    return answers(reader(form, **options).fit(X, TRUTHS).read(X))


def by_every_path(proba, classes):
    masses = Counter()
    for path in product(range(len(classes)), repeat=len(proba)):
        texts = [classes[column] for column in path]
        if None not in texts:
            spelt = "".join(text for text, _ in groupby(texts))
            masses[spelt] += proba[np.arange(len(proba)), path].prod()
    return masses


@given(SEEDS, st.sampled_from([["", "a", "b"], ["a", "", "a", None, "bc", ""]]))
def test_the_beam_equals_the_sum_over_every_path(seed, classes):
    rng = np.random.default_rng(seed)
    codes = [rng.dirichlet([0.5] * len(classes), n) for n in rng.integers(1, 5, size=3)]
    for proba, found in zip(codes, Frames.of(classes).candidates(codes), strict=True):
        masses = {text: math.exp(score) for text, score in found}
        assert masses == pytest.approx(dict(by_every_path(proba, classes)), rel=1e-9)


def plain_beam(proba, n_symbols):
    beam = {(): (1.0, 0.0)}
    for row in proba:
        likeliest = 1 + np.argsort(-row[1:])[:n_symbols]
        ends = Counter(), Counter()
        for prefix, (blank, other) in beam.items():
            ends[0][prefix] += (blank + other) * row[0]
            for symbol in likeliest.tolist():
                repeats = prefix[-1:] == (symbol,)
                ends[1][prefix] += repeats * other * row[symbol]
                ends[1][(*prefix, symbol)] += (blank + other * (not repeats)) * row[symbol]
        best = (ends[0] + ends[1]).most_common(32)
        beam = {prefix: (ends[0][prefix], ends[1][prefix]) for prefix, _ in best}
    return {"".join(chr(96 + s) for s in prefix): sum(two) for prefix, two in beam.items()}


@given(SEEDS, st.sampled_from([4, 20]))
def test_a_beam_that_prunes_equals_a_plain_one_whatever_is_searched_with_it(seed, width):
    rng = np.random.default_rng(seed)
    form = Frames.of(["", *map(chr, range(97, 97 + width))])
    codes = [rng.dirichlet([0.3] * (width + 1), n) for n in (9, 3, 12)]
    together = form.candidates(codes)
    assert together == [form.candidates([code])[0] for code in codes]
    masses = {text: math.exp(score) for text, score in together[0]}
    assert masses == pytest.approx(plain_beam(codes[0], 12), rel=1e-9)


def test_a_long_code_does_not_underflow():
    ((text, score), *_) = sorted(
        Frames.of(CLASSES).candidates(
            [np.tile([[0.1, 0.3, 0, 0], [0.3, 0, 0, 0]], (900, 1))]
        )[0],
        key=lambda pair: -pair[1],
    )
    assert len(text) > 600
    assert -3000 < score < -1000


def test_a_list_s_confidence_is_its_odds_against_valid_rivals_and_the_floor():
    weights = {"a": 1, "b": 4, "x": 0}
    listed = [("a", -1), ("b", -3), ("x", 0), ("a", -2), ("", -6)]
    odds = logsumexp([-1, -2]) - logsumexp([-3 + math.log(4), -6 + 0.5])
    assert pick(listed, weights.get, 0.5) == ("a", pytest.approx(odds))
    assert pick([("a", -1)], weights.get, 0) == ("a", 9)
    assert pick([("x", -1)], weights.get, 0) == ("", -math.inf)
    assert pick([("b", 1e-9), ("a", 0)], len, 0)[0] == "a"


@pytest.mark.parametrize("form", OUTPUTS)
@pytest.mark.filterwarnings("ignore")
def test_over_every_split_of_a_pool_at_most_alpha_of_the_accepted_are_wrong(form):
    truths, outputs = emitted(9, np.random.default_rng(1), signal=3.3)
    entries, shares = [None, *outputs[form][1:]], []
    for bag in map(list, combinations(range(9), 3)):
        old = [at for at in range(9) if at not in bag]
        trained = reader(form, alpha=0.4, where=Matches("...?"))
        trained.fit([entries[at] for at in old], [truths[at] for at in old])
        frame = trained.read([entries[at] for at in bag]).to_frame()
        is_wrong = (frame["code"] != [truths[at] for at in bag])[frame["is_accepted"]]
        shares.append(is_wrong.sum() / max(1, len(is_wrong)))
    assert 0 < np.mean(shares) <= 0.4


def test_every_container_gives_the_same_answers():
    texts, scores = map(list, zip(*PAIRS, strict=True))
    tables = [make({"b": texts, "a": scores}) for make in TABLES.values()]
    wrapped = [[f" {text}\n".encode(), str(score)] for text, score in PAIRS]
    pairs = [*tables, wrapped, np.array(PAIRS), np.array(PAIRS, object), pd.Series(PAIRS)]
    assert all(read("pairs", X) == read("pairs", PAIRS) for X in pairs)
    as_maps = pa.array(LISTS, pa.map_(pa.string(), pa.float64()))
    chances = [{text: math.exp(score) for text, score in best} for best in LISTS]
    shifted = [
        [(text, score - at) for text, score in best] for at, best in enumerate(LISTS)
    ]
    lists = [as_maps, chances, shifted, np.array(LISTS, object), pd.DataFrame({"n": LISTS})]
    assert all(read("lists", X) == read("lists", LISTS) for X in lists)
    proba = softmax(LOGITS, axis=2)
    padded = np.pad(proba, ((0, 0), (0, 3), (0, 0)))
    mixed = [one[None] if at % 2 else np.log(one) for at, one in enumerate(proba)]
    frames = [proba, padded, mixed, proba.tolist(), pl.Series(proba.tolist())]
    assert all(read("ctc", X) == read("ctc", LOGITS) for X in frames)


def test_a_pattern_a_list_and_its_weights_each_help():
    valid = Counter(TRUTHS)
    shares = [
        np.mean([row[1] for row in read("ctc", LOGITS, where=where, alpha=0.02)])
        for where in (None, Matches("[0-2]{3}"), OneOf(valid, list(valid.values())))
    ]
    assert shares[0] + 0.1 < min(shares[1:])
    torn = [[("000", -1.0), ("111", -1.5)]]
    for weights, expected in ((None, "000"), ([1, 2], "111")):
        trained = reader("lists", where=OneOf(["000", "111"], weights)).fit(LISTS, TRUTHS)
        assert answers(trained.read(torn, check_input=False))[0][0] == expected


@pytest.mark.parametrize(
    "where",
    [
        Matches("1.."),
        Allowed([[1], None, "012"]),
        [Known({0: 1}), Matches("...")],
        OneOf([(1, *rest) for rest in product(range(3), repeat=2)]),
        Satisfies(lambda y: len(y) == 3 and y[0] == "1"),
    ],
    ids=repr,
)
def test_every_constraint_works_on_the_characters(where):
    with quiet():
        codes = [row[0] for row in read("pairs", PAIRS, where=where)]
    assert codes == [t if len(t) == 3 and t[0] == "1" else None for t, _ in PAIRS]


def test_matches_serves_sets_and_characters_and_pickles():
    where = pickle.loads(pickle.dumps(Matches(r"9\d|\d7")))
    assert (
        fitted(alpha=0.001, combiner="simes").predict_batch(clearly("12")).where(where).size
        == 19
    )
    trained = CodeReader("precomputed", classes=range(10), where=where, alpha=0.5)
    trained.fit([clearly("97")] * 10, ["97"] * 10)
    assert answers(trained.read([clearly("95"), clearly("951")]))[1][0] is None
    for pattern, message in (
        (["a", "b"], "with a bar"),
        ("(", "not a valid regular expression"),
    ):
        with pytest.raises(ValueError, match=message):
            Matches(pattern)


@pytest.mark.parametrize("form", OUTPUTS)
def test_empty_entries_count_in_calibration_and_are_deferred(form):
    empties = [
        None,
        [],
        np.nan,
        "",
        np.full((7, 4), np.nan) if form == "ctc" else (None, None),
    ]
    X = [*empties, *OUTPUTS[form][5:]]
    readings = reader(form).fit(X, TRUTHS).read(X)
    assert readings.codes[:5] == [None] * 5
    assert not readings.is_accepted[:5].any()
    assert "300 calibration codes" in str(readings)
    assert not reader(form).fit(X, TRUTHS).read(empties).is_accepted.any()
    with pytest.warns(UserWarning, match="No calibration code has a valid reading"):
        assert not reader(form).fit([None] * 300, TRUTHS).read(X).is_accepted.any()


def test_rounded_scores_tie_in_any_precision():
    pairs = [("a", 0.1)] * 200
    trained = reader("pairs").fit(pairs, ["a", "b"] * 100)
    readings = trained.read([("a", np.float32(0.1))] * 100)
    assert not readings.is_accepted.any()
    assert readings.drift_pvalue == 1


@pytest.mark.parametrize("form", OUTPUTS)
def test_clones_pickles_workers_and_fresh_codes_work(form, monkeypatch):
    X, trained = OUTPUTS[form], reader(form, where=Matches("..."))
    expected = answers(trained.fit(X, TRUTHS).read(X))
    assert answers(pickle.loads(pickle.dumps(trained)).read(X)) == expected
    monkeypatch.setattr(Frames if form == "ctc" else Texts, "n_at_once", 50)
    shared = clone(trained).set_params(n_jobs=2).conformalize(X, TRUTHS)
    assert answers(shared.read(X, np.arange(300))) == expected
    truths, worse = emitted(300, np.random.default_rng(1), signal=3.5)
    with pytest.warns(DriftWarning):
        readings = trained.read(worse[form])
    assert all("in doubt" in view for view in views(pickle.loads(pickle.dumps(readings))))
    assert trained.conformalize(worse[form], truths).read(worse[form]).drift_pvalue == 1


def test_an_engine_s_text_stays_text():
    trained = reader("pairs", where=Matches(r"<b>\$\\bad\{\$|...")).fit(PAIRS, TRUTHS)
    readings = trained.read([(r"<b>$\bad{$", 1.0)], ["<i>"])
    assert readings.to_frame()["code"].tolist() == [r"<b>$\bad{$"]
    assert "<b>" not in readings._repr_html_()
    assert "<i>" not in readings._repr_html_()
    readings.plot().figure.savefig(io.BytesIO())


def test_losses_warn():
    losses = [(text, -score) for text, score in PAIRS]
    for X in (losses, [[(text, -score) for text, score in best] for best in LISTS]):
        with pytest.warns(UserWarning, match="scores seem to fall"):
            reader("pairs").fit(X, TRUTHS)


@pytest.mark.parametrize(
    ("form", "X", "options", "message"),
    [
        (
            "pairs",
            [(int(text or 0), score) for text, score in PAIRS],
            {},
            "dtype=str",
        ),
        ("pairs", pd.DataFrame(PAIRS).iloc[:, ::-1], {}, "a text and then its score"),
        ("pairs", TRUTHS, {}, r"a \(text, score\) pair.*alone"),
        ("pairs", [{"text": "1", "score": 1}] * 300, {}, "any other fields"),
        ("pairs", LOGITS, {}, "Matrices suit 'ctc'"),
        ("pairs", [LISTS[0], *PAIRS[1:]], {}, "position 1: Pairs and lists do not mix"),
        ("pairs", PAIRS, {"classes": "012"}, "Leave classes=None"),
        ("pairs", PAIRS[1:], {}, "299 rows and y has 300"),
        ("pairs", [[("a", 0.0)] * 1001] * 300, {}, "limit is 1,000"),
        ("ctc", LOGITS, {"classes": ["blank", *"012"]}, "put it first"),
        ("ctc", LOGITS, {"classes": ["<blank>", *"01", ""]}, "has no name"),
        ("ctc", LOGITS, {"classes": None}, "needs classes="),
        ("ctc", LOGITS, {"classes": ["", *"01"]}, "the blank among them.*put it first"),
        ("ctc", LOGITS.swapaxes(0, 1), {}, "first axis, as PyTorch"),
        ("ctc", PAIRS, {}, r"CodeReader\('text'\)"),
        ("ctc", np.broadcast_to(0.0, (300, 5001, 4)), {}, "limit is 5,000"),
        ("ctc", LOGITS, {"classes": [""] * 200_001}, "limit is 200,000"),
    ],
)
def test_bad_output_names_its_cause_and_leaves_the_reader_as_it_was(
    form, X, options, message
):
    trained = reader(form).fit(OUTPUTS[form], TRUTHS)
    with pytest.raises(
        SetTooLargeError if "limit" in message else ValueError, match=message
    ):
        trained.set_params(**options).fit(X, TRUTHS)
    assert answers(trained.read(OUTPUTS[form])) == read(form, OUTPUTS[form])


def test_a_bag_and_the_truths_must_be_laid_out_as_asked():
    with pytest.raises(ValueError, match="do not mix"):
        reader("pairs").fit(PAIRS, TRUTHS).read(LISTS)
    with pytest.raises(ValueError, match="first axis"):
        reader("ctc").fit(LOGITS, TRUTHS).read(LOGITS.swapaxes(0, 1))
    with pytest.raises(ValueError, match="first axis"):
        reader("ctc").fit(LOGITS, TRUTHS).read(LOGITS.swapaxes(0, 1), range(300))
    for y in (np.array(TRUTHS, int), pd.DataFrame({"y": np.array(TRUTHS, float)})):
        with pytest.raises(ValueError, match="lose their leading zeros"):
            reader("pairs").fit(PAIRS, y)


SCORES = [score for _, score in PAIRS]


@pytest.mark.parametrize("y", [TRUTHS, np.arange(300) % 2])
@pytest.mark.parametrize(
    "X",
    [PAIRS, LISTS, TRUTHS, SCORES, np.c_[SCORES], pd.DataFrame(PAIRS), pl.Series(SCORES)],
)
def test_precomputed_names_the_form_for_texts_and_confidences(X, y):
    with pytest.raises(ValueError, match=r"CodeReader\('text'\)"):
        CodeReader("precomputed").fit(X, y)


@pytest.mark.parametrize("classes", [None, "012", CLASSES])
@pytest.mark.parametrize("X", [LOGITS, softmax(LOGITS, axis=2)])
@pytest.mark.filterwarnings("error:.*ctc")
def test_precomputed_names_the_form_for_frames(X, classes):
    with pytest.raises((ValueError, UserWarning), match=r"CodeReader\('ctc'"):
        CodeReader("precomputed", classes=classes).fit(X, TRUTHS)
