import numpy as np
import pytest

from skbatchcp._utils.arrays import at_labels, distinct_rows

from ..everyday import clearly


@pytest.mark.parametrize(
    "rows",
    [
        [[0, 1], [1, -1], [0, 1]],
        [[0.1, 0.5], [0.6, 0], [0.1, 0.5]],
        [[2**62, 0], [0, 2**62], [2**62, 0]],
    ],
)
def test_only_equal_rows_are_grouped(rows):
    first, groups = distinct_rows(np.array(rows))
    assert len(first) == 2
    assert groups[0] == groups[2] != groups[1]


def test_values_are_looked_up_in_a_table_of_either_memory_order():
    vectors = np.array([[1, 2, 3], [9, 0, 4]])
    expected = clearly("123")[range(3), vectors]
    assert np.array_equal(at_labels(clearly("123"), vectors), expected)
    assert np.array_equal(at_labels(np.asfortranarray(clearly("123")), vectors), expected)
