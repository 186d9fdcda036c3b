import io

import numpy as np
import pytest

from skbatchcp import (
    BatchConformalClassifier,
    BoundsEstimator,
    CalibrationWarning,
    batch_set,
    conformal_pvalues,
)

from ..cases import probabilities
from ..everyday import PROBA_CAL, TABLES, Y_CAL, clearly, fitted, quiet
from ..optional import pd, pl

NAMES = np.array(list("abcdefghij"))
DOORS = {
    "function": batch_set,
    "estimator": lambda cal, y, new: (
        BatchConformalClassifier("precomputed").fit(cal, y).predict_batch(new)
    ),
}
every_door = pytest.mark.parametrize("door", DOORS.values(), ids=DOORS)


@every_door
def test_columns_in_another_order_warn(door):
    with pytest.warns(CalibrationWarning, match="0% .* chance.*order of the columns"):
        door(PROBA_CAL[:, ::-1], Y_CAL, clearly("01"))


def test_a_model_that_always_predicts_the_common_class_is_quiet():
    y = (np.arange(400) % 10 == 0).astype(int)
    proba = 0.7 * np.array([1, 0]) + 0.3 * probabilities(y, 2, 2, np.random.default_rng(0))
    with quiet():
        assert conformal_pvalues(proba, y, proba).shape == (400, 2)


@every_door
@pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
def test_a_missing_or_spare_column_of_the_batch_is_named(door, make):
    columns = dict(zip(NAMES.tolist(), PROBA_CAL.T, strict=True))
    fewer = {name: column for name, column in columns.items() if name != "c"}
    with pytest.raises(ValueError, match=r"^(The batch|X).*lacks the column 'c'"):
        door(make(columns), NAMES[Y_CAL], make(fewer))
    with pytest.raises(ValueError, match="column 'weight', which is no class"):
        door(make(columns), NAMES[Y_CAL], make(columns | {"weight": PROBA_CAL[:, 0]}))


@every_door
@pytest.mark.parametrize("labels", [NAMES, np.arange(10)])
def test_the_index_of_a_csv_file_is_named(door, labels):
    text = pd.DataFrame(PROBA_CAL, columns=labels).to_csv()
    table = pd.read_csv(io.StringIO(text))
    for cal in (table, PROBA_CAL):
        with pytest.raises(ValueError, match=r"'Unnamed: 0'.*index_col=0"):
            door(cal, labels[Y_CAL], table[:2])
    for cal in (pl.read_csv(io.StringIO(text)), table.to_numpy()):
        with pytest.raises(ValueError, match="index"):
            door(cal, labels[Y_CAL], cal)


@every_door
@pytest.mark.parametrize("dtype", [float, "Float64"])
def test_a_top_k_table_is_told_to_fill_with_zeros(door, dtype):
    top = pd.DataFrame(np.where(PROBA_CAL > 0.01, PROBA_CAL, np.nan)).astype(dtype)
    with pytest.raises(ValueError, match=r"top-k.*fillna\(0\)"):
        door(top, Y_CAL, top[:2])


@every_door
@pytest.mark.parametrize("as_given", [np.array, list, np.ndarray.tolist])
def test_three_dimensions_are_told_to_reshape(door, as_given):
    by_code = as_given(PROBA_CAL.reshape(-1, 4, 10))
    for call in (
        lambda: door(by_code, Y_CAL.reshape(-1, 4), PROBA_CAL),
        lambda: door(PROBA_CAL, Y_CAL, by_code),
        lambda: fitted(BoundsEstimator).predict_batches(by_code, np.arange(800) // 4),
    ):
        with pytest.raises(ValueError, match=r"3-D.*reshape\(-1, n_classes\)"):
            call()
