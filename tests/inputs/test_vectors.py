import re
import warnings

import numpy as np
import pytest

from skbatchcp import batch_set
from skbatchcp.constraints import Allowed, Satisfies
from skbatchcp.metrics import batch_coverage_score, bounds_coverage_score

from ..everyday import COLUMNS, PROBA_CAL, TABLES, Y_CAL, clearly, fitted, quiet
from ..optional import pl

SET = fitted().predict_batch(clearly("0471"))
TRUTH = [0, 4, 7, 1]


@pytest.mark.parametrize(
    "y",
    ["0471", " 0471\r\n", b"0471", np.str_("0471")],
)
def test_a_string_is_a_vector(y):
    assert y in SET
    assert SET.pvalue(y) == SET.pvalue(TRUTH) > 0.1
    assert SET.count_bounds().covers(y)
    assert batch_coverage_score([y, "9999"], [SET, SET]) == 0.5
    assert bounds_coverage_score([y], [SET.count_bounds()]) == 1


def test_numbers_are_refused_for_classes_that_are_text():
    s = batch_set(PROBA_CAL, Y_CAL.astype(str), clearly("0471"))
    assert batch_coverage_score(["0471", list("0471")], [s, s]) == 1
    for y in (TRUTH, ["0", "4", "7", "1\r"], ["0.0", "4", "7", "1"]):
        with pytest.raises(ValueError, match="type and form of the classes"):
            batch_coverage_score([y], [s])


@pytest.mark.parametrize(
    "make",
    [*COLUMNS.values(), iter, *(lambda v, m=m: m({"zip": v}) for m in TABLES.values())],
)
def test_many_strings(make):
    expected = SET.pvalues([TRUTH, [9, 4, 7, 1]])
    assert (SET.pvalues(make(["0471", "9471"])) == expected).all()
    assert batch_coverage_score(make(["0471", "9471"]), [SET, SET]) == 0.5


def test_a_square_polars_table_of_truths_is_read_by_rows():
    truths = pl.DataFrame(np.tile(TRUTH, (4, 1)), orient="row")
    assert batch_coverage_score(truths, [SET] * 4) == 1


@pytest.mark.parametrize("y", [list("0471"), [0, None, 7, 1], 471, "471"])
def test_truths_that_cannot_be_matched_are_refused_and_the_batch_named(y):
    with pytest.raises(ValueError, match="In the batch 'b'"):
        batch_coverage_score({"a": TRUTH, "b": y}, {"a": SET, "b": SET})


def test_allowed_takes_characters():
    wide = fitted(alpha=0.001).predict_batch(clearly("04"))
    found = wide.where(Allowed(["019", "4\n"])).vectors().tolist()
    assert sorted(found) == [[0, 4], [1, 4], [9, 4]]
    with pytest.raises(ValueError, match="does not know: 'A'"):
        wide.where(Allowed(["0A", None]))


def spelt(y):
    return "".join(map(str, y))


def test_a_match_is_true_and_none_names_bool():
    assert SET.where(Satisfies(lambda y: re.match("04", spelt(y)))).size == 1
    with pytest.raises(ValueError, match=r"bool\(\.\.\.\)"):
        SET.where(Satisfies(lambda y: re.match("99", spelt(y)))).only()


@pytest.mark.parametrize(
    "question",
    [
        lambda s: s.only() is None,
        lambda s: s.is_empty,
        lambda s: s.size == 0,
        lambda s: not len(s.vectors()),
        lambda s: not s.item_sets().any(),
        lambda s: TRUTH not in s,
        lambda s: s.count_bounds().is_empty,
        lambda s: "empty" in str(s),
    ],
)
def test_a_check_that_nothing_passes_warns_and_a_sound_one_does_not(question):
    with pytest.warns(UserWarning, match="No vector that was tried.*join"):
        assert question(SET.where(Satisfies(lambda code: isinstance(code, str))))
    with quiet():
        warnings.filterwarnings("ignore", "No counts are plausible")
        assert question(SET.where(Satisfies(lambda y: y.sum() % 10 == 0)))
