import numpy as np
import pytest

from skbatchcp import batch_set
from skbatchcp.constraints import Allowed, Known, OneOf, Satisfies

from ..cases import simulated
from ..everyday import clearly, fitted
from ..models import NAMES

CASE = simulated([60] * 3, [0, 1, 2], signal=0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Known({0: 7}), "does not know: 7.*known classes are 0, 1, 2"),
        (lambda: Known({3: 0}), "out of range.*from 0 to 2"),
        (lambda: Known({-1: 0}), "out of range.*from 0"),
        (lambda: Known([0, 1, 2]), "takes a dict"),
        (lambda: Known({0: [1, 2]}), "use Allowed"),
        (lambda: Allowed([[0], None]), "length 2.*3 items"),
        (lambda: Allowed([[0], None, [5]]), "does not know: 5"),
        (lambda: Allowed([0, 1, 2]), "list of labels, or None"),
        (lambda: Allowed(np.ones((3, 3), bool)), "not a mask"),
        (lambda: OneOf(["01", "0122"]), "no vector of length 3.*2, 4"),
        (lambda: OneOf(["019"]), "does not know: '9'"),
        (lambda: OneOf([12, 120]), "leading zeros"),
        (lambda: OneOf(np.array([12, 120])), "leading zeros"),
        (lambda: OneOf("012"), "Put one vector in a list"),
        (lambda: OneOf([]), "no vectors"),
        (lambda: Satisfies(lambda y: 1 / 0), "raised ZeroDivisionError.*True or False"),
        (lambda: Satisfies(lambda y: y.sum() % 10), "not a truth value"),
        (lambda: Satisfies(lambda y: y > 0), "not a truth value"),
        (lambda: Satisfies(lambda y: None), "not a truth value"),
        (lambda: Satisfies(["012"]), "use OneOf"),
        (lambda: ["012"], "Wrap a list of codes in OneOf"),
    ],
)
def test_errors_name_the_cause_and_the_hint(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CASE.set().where(make()).only()


def test_labels_of_several_characters_need_lists():
    s = batch_set(CASE.proba_cal, NAMES[CASE.y_cal], CASE.proba_new, alpha=0.001)
    with pytest.raises(ValueError, match=r"several characters.*list of labels"):
        s.where(OneOf(["ant"]))
    assert s.where(OneOf([NAMES, NAMES, ["ant"]])).only().tolist() == NAMES.tolist()


def test_bad_questions():
    with pytest.raises(ValueError, match="'pvalue', 'probability'"):
        CASE.set().top(1, by="cost")
    with pytest.raises(ValueError, match=r"shape \(N, 3\)"):
        CASE.set().pvalues([0, 1, 2])


def test_many_known_labels_are_summarised():
    assert repr(Known(dict.fromkeys(range(4), 1))) == "Known(4 items)"


def test_a_check_that_rejects_everything_is_probed_once_for_each_length():
    calls = []
    check = Satisfies(lambda y: bool(calls.append(y)))
    n_calls = []
    for _ in range(2):
        calls.clear()
        with pytest.warns(UserWarning, match="No vector that was tried"):
            assert fitted().predict_batch(clearly("123")).where(check).size == 0
        n_calls.append(len(calls))
    assert n_calls[1] < n_calls[0]
