"""The parsing of a model's output for an audit: probabilities or predicted labels."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from ..._inputs.columns import are_positions, readings_of
from ..._inputs.labels import (
    Vocabulary,
    as_cell,
    check_classes,
    check_labels,
    is_blank,
    is_missing,
    label_array,
    typed_form,
)
from ..._inputs.probabilities import check_proba, is_by_code
from ..._inputs.rows import column_names, count_rows
from ..._utils.arrays import Array
from ..._utils.errors import SetTooLargeError
from ..._utils.words import names_text
from .sample import Predictions

_MAX_CELLS = 200_000_000


def parse_predictions(
    proba: Any,
    classes: Any,
    sampled: Sequence[Any] = (),
    named: Sequence[Any] = (),
    is_planned: bool = False,
) -> tuple[Predictions, Array, bool]:
    """Return the predictions, the classes, and whether those had to be inferred.

    `sampled` are an audit's labels, and `named` those in `of`. A plan's classes come from
    neither, and it takes empty text to be a missing prediction.
    """
    if not count_rows(proba):
        raise ValueError(
            "proba must have the probabilities or the predicted label of each item, and at "
            f"least one; got {proba!r:.60}."
        )
    if classes is not None:
        classes = _at_least_two(check_classes(classes), "classes has")
    # The most common spelling of a label comes first, and represents the others.
    sampled = [label for label, _ in Counter(sampled).most_common() if not is_blank(label)]
    if not is_matrix(proba):
        column = label_array(proba).ravel()
        if column.dtype == object and {list, np.ndarray} & set(map(type, column)):
            column = np.frompyfunc(as_cell, 1, 1)(column)
        if (positive := _as_probabilities(column)) is None:
            labels, places = distinct_predictions(column)
            if is_planned:
                labels = [None if is_blank(label) else label for label in labels]
            if is_inferred := classes is None:
                classes = _classes_of_labels(labels, sampled, () if is_planned else named)
            columns = predicted_columns(labels, classes, "proba")[places]
            return Predictions.of(len(classes), columns), classes, is_inferred
        proba = np.column_stack([1 - positive, positive])
        if classes is None and set(map(typed_form, [*sampled, *named])) <= {0, 1}:
            are_truths = any(isinstance(typed_form(label), bool) for label in sampled)
            classes = np.arange(2).astype(bool if are_truths else int)
    if classes is None:
        classes = _classes_of_table(proba, sampled or list(named))
    if is_inferred := classes is None:
        classes = _classes_of_matrix(proba, sampled, named)
    values = check_proba(proba, classes, "proba")
    return Predictions.of(len(classes), values), classes, is_inferred


def is_matrix(proba: Any) -> bool:
    """Whether this has several columns, and so is not one label for each item."""
    if is_by_code(proba):
        return True
    if hasattr(proba, "shape"):
        return len(proba.shape) == 2 and proba.shape[1] > 1
    return (count_rows(proba[0]) or 0) > 1 if isinstance(proba, list | tuple) else False


def distinct_predictions(values: Array) -> tuple[list[Any], Array]:
    """Return the distinct values and (m,) indices into them.

    A missing value is returned as None.
    """
    if values.dtype == object:
        numbers: dict[Any, int] = {}
        places = np.array([numbers.setdefault(v, len(numbers)) for v in values.tolist()])
        return [None if is_missing(value) else value for value in numbers], places
    distinct, places = np.unique(values, return_inverse=True)
    return [None if is_missing(value) else value for value in distinct.tolist()], places


def predicted_columns(labels: list[Any], classes: Array, name: str) -> Array:
    """Return the column of each predicted label, or -1 for a missing one."""
    vocabulary = Vocabulary(classes.tolist())
    found = [[] if label is None else vocabulary.places(label) for label in labels]
    pairs = zip(labels, found, strict=True)
    if odd := [label for label, at in pairs if len(at) != 1 and not is_blank(label)]:
        raise ValueError(
            f"{name} predicts {names_text(odd, 5)}, but the classes are "
            f"{names_text(vocabulary.values)}. Keep those items, and replace such "
            "predictions by None, which only widens the bounds."
        )
    return np.array([at[0] if len(at) == 1 else -1 for at in found])


def one_hot(column: Any, classes: Array, name: str) -> Array:
    """Convert n predicted labels to (n, K) indicators.

    A missing one gets a row of zeros.
    """
    values = label_array([] if is_matrix(column) else column).ravel()
    if not len(values) or _as_probabilities(values) is not None:
        raise ValueError(
            f"{name} must have a predicted label for each row, or else both proba_cal and "
            "proba_new must be matrices. For the probability p of the second of two "
            "classes, pass np.column_stack([1 - p, p])."
        )
    labels, places = distinct_predictions(values)
    if len(places) * len(classes) > _MAX_CELLS:
        raise SetTooLargeError(
            f"{name} has {len(places):,} labels of {len(classes):,} classes, and the limit "
            f"on their product is {_MAX_CELLS:,}. Use audit_bounds."
        )
    columns = predicted_columns(labels, classes, name)[places]
    return columns[:, None] == np.arange(len(classes))


def _as_probabilities(column: Array) -> Array | None:
    """Return a column of numbers from 0 to 1 that are not all whole, and else None."""
    if column.dtype == object:
        if not any(
            issubclass(kind, float | np.floating) for kind in set(map(type, column))
        ):
            return None
        values = [np.nan if is_blank(value) else value for value in column.tolist()]
        if not all(issubclass(kind, Real) for kind in set(map(type, values))):
            return None
        column = np.array(values, dtype=float)
    if column.dtype.kind != "f" or (column < 0).any() or (column > 1).any():
        return None
    return column.astype(float) if ((column > 0) & (column < 1)).any() else None


def _classes_of_labels(
    predicted: list[Any], sampled: list[Any], named: Sequence[Any]
) -> Array:
    """Return the (K,) sorted classes, where the predictions are labels."""
    if predicted := [label for label in predicted if label is not None]:
        try:
            predicted = check_labels(np.array(predicted, dtype=object), "proba").tolist()
        except ValueError as error:
            raise ValueError(
                "proba must be probabilities, in a matrix or in one column from 0 to 1, or "
                "else predicted labels that are all text or all whole numbers."
            ) from error
    classes = _with_new_labels([*predicted, *named], sampled)
    _refuse_twins(classes, set(named) - set(predicted))
    return _at_least_two(_sorted_labels(classes), "The labels show")


def _classes_of_table(proba: Any, labels: list[Any]) -> Array | None:
    """Return the classes that a table's columns name, if they do."""
    names = column_names(proba)
    if names is None or (
        are_positions(names) and not (labels and set(labels) <= set(names))
    ):
        return None
    for reading in readings_of(names, [], "proba"):
        if labels and all(map(Vocabulary(reading).places, labels)):
            names = reading
            break
    if labels and not any(isinstance(label, str) for label in labels):
        with suppress(ValueError):  # Files, polars and Arrow turn names into text.
            return check_classes([int(n) if isinstance(n, str) else n for n in names])
    return check_classes(names)


def _classes_of_matrix(proba: Any, sampled: list[Any], named: Sequence[Any]) -> Array:
    """Return the (K,) classes of a matrix whose columns have no names."""
    n_columns = len(proba[0]) if isinstance(proba, list | tuple) else proba.shape[1]
    if not sampled or is_by_code(proba):
        return np.arange(n_columns)
    classes = list(dict.fromkeys([*named, *sampled]))
    if len(classes) != n_columns:
        classes = _with_new_labels(named, sampled)
    if len(classes) != n_columns:
        raise ValueError(
            f"proba stands for {n_columns} columns, and the audit shows the labels "
            f"{names_text(classes)}, which cannot name them. Pass classes= with the class "
            "of each column. If a label is a filler for 'not labelled', blank it."
        )
    _refuse_twins(classes, set())
    return _sorted_labels(classes)


def _with_new_labels(fixed: Sequence[Any], sampled: list[Any]) -> list[Any]:
    """Add one spelling of each sampled label that matches none of the fixed ones."""
    vocabulary = Vocabulary(dict.fromkeys(fixed))
    new = {typed_form(one): one for one in reversed(sampled) if not vocabulary.places(one)}
    return [*vocabulary.values, *new.values()]


def _refuse_twins(classes: list[Any], named: set[Any]) -> None:
    """Refuse inferred classes that may be spellings of one, except single letters."""
    for places in Vocabulary(classes).by_form.values():
        twins = [classes[at] for at in places]
        if len(twins) > 1 and any(len(str(one)) > 1 or one in named for one in twins):
            raise ValueError(
                f"{names_text(twins)} may be one class or several. Pass classes= with each "
                "class once."
            )


def _sorted_labels(labels: list[Any]) -> Array:
    """Return distinct labels as a sorted array. They must be all text or all numbers."""
    if len({isinstance(label, str) for label in labels}) > 1:
        raise ValueError(
            f"The labels mix text and numbers: {names_text(labels, 8)}. Give the "
            "predictions and the true labels the same type, and blank any filler for 'not "
            "labelled'."
        )
    return np.array(sorted(labels))


def _at_least_two(classes: Array, source: str) -> Array:
    """Return the (K,) classes, or raise an error if there are fewer than two."""
    if len(classes) < 2:
        raise ValueError(
            f"{source} a single class, {names_text(classes.tolist())}. A rare class is "
            "often in neither the predictions nor the sample, so pass classes= with all of "
            "them."
        )
    return classes
