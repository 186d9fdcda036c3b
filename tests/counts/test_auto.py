import numpy as np
import pytest

from ..cases import as_pairs, simulated


@pytest.mark.parametrize(
    ("sizes", "m", "options", "method"),
    [
        ([10] * 2, 5, {}, "shortcut"),
        ([60] * 2, 14, {}, "shortcut"),
        ([20] * 2, 10, {}, "rank"),
        ([400] * 2, 500, {"calibration": "full"}, "shortcut"),
        ([60] * 3, 5, {"combiner": "lrt"}, "exact"),
        ([60] * 3, 14, {"combiner": "lrt"}, "rank"),
        ([400] * 2, 14, {}, "shortcut"),
        ([400] * 2, 15, {}, "betting"),
        ([400] * 2, 30, {"combiner": "lrt"}, "betting"),
        ([400] * 2, 500, {"combiner": "simes"}, "shortcut"),
        ([400, 49], 500, {}, "rank"),
        ([400, 50], 500, {}, "betting"),
        ([21] * 77, 500, {"of": [0]}, "betting"),
        ([100] * 49, 21, {"of": {"a": range(20)}}, "shortcut"),
        ([100] * 12, 99, {}, "rank"),
        ([100] * 12, 100, {}, "betting"),
        ([100] * 12, 100, {"side": "upper"}, "rank"),
        ([30] * 4, 20, {"of": {"a": [0, 1]}}, "betting"),
        ([20] * 4, 20, {"of": {"a": [0, 1, 2]}}, "rank"),
        ([30, 30, 30, 9], 20, {"of": {"a": [0, 1]}}, "rank"),
        ([10] * 201, 20, {"of": {"a": [0, 1]}}, "rank"),
    ],
)
def test_the_choice_follows_the_options_and_sizes_alone(sizes, m, options, method):
    y = np.arange(m) % len(sizes)
    for signal, known in ((0, None), (5, dict(enumerate(y[:-1])))):
        case = simulated(sizes, y, signal)
        bounds = case.bounds("auto", known=known, **options)
        assert bounds.method == method
        assert as_pairs(bounds) == as_pairs(case.bounds(method, known=known, **options))
