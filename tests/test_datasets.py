import numpy as np
import pytest

from skbatchcp.datasets import assemble_codes, make_gaussian_classes


def test_the_papers_centres():
    X, y = make_gaussian_classes([4000] * 3, 2.5, random_state=0)
    for k, centre in enumerate([(0, 0), (2.5, 0), (2.5, 2.5)]):
        assert X[y == k].mean(axis=0) == pytest.approx(centre, abs=0.07)
        assert np.cov(X[y == k].T) == pytest.approx(np.eye(2), abs=0.1)


@pytest.mark.parametrize(
    ("counts", "snr"), [(5, 1), ([1, -1], 1), ([1.5], 1), ([1], np.nan)]
)
def test_bad_input(counts, snr):
    with pytest.raises(ValueError, match=r"counts|snr"):
        make_gaussian_classes(counts, snr)


def test_assembled_rows_spell_the_codes_and_none_is_used_twice():
    y = np.arange(60) % 3
    codes = ["012", "00", [2, 1], "012\n"]
    rows, ids = assemble_codes(y, codes, random_state=0)
    assert y[rows].tolist() == [0, 1, 2, 0, 0, 2, 1, 0, 1, 2]
    assert len(set(rows)) == 10
    assert ids.tolist() == [0, 0, 0, 1, 1, 2, 2, 3, 3, 3]
    assert (assemble_codes(y, codes, random_state=0)[0] == rows).all()
    assert (assemble_codes(y, codes, random_state=1)[0] != rows).any()


@pytest.mark.parametrize(
    ("codes", "message"),
    [
        (["01", "11", "10", "00"], "label 1 run out.*first 2 of the 4 codes"),
        (["01", "02"], "position 1.*does not know: '2'"),
        ([1, 10], "lose their leading zeros"),
        (["0", ""], "position 1.*empty"),
        ("01", "must list one string"),
    ],
)
def test_codes_that_cannot_be_assembled_are_refused(codes, message):
    with pytest.raises(ValueError, match=message):
        assemble_codes([0, 1] * 3, codes)
