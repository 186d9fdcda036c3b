"""Training copies of the wrapped model on some of the rows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError

from .._inputs.rows import count_rows, take_columns, take_rows
from .._utils.arrays import Array
from .._utils.errors import warn
from .._utils.words import names_text
from .._utils.workers import Workers
from .copies import TrainingSketch
from .model import (
    TrainedModel,
    check_has_proba,
    classes_of,
    has_frozen_part,
    private_copy,
    tags_of,
    untrained_copy,
)

# Words in the names of parameters that are not about the rows of X, whatever their length.
_VALIDATION_WORDS = {"eval", "evals", "val", "valid", "validation", "test", "holdout"}
_NOT_BY_ROW = {
    "callbacks",
    "cat_features",
    "categorical_feature",
    "classes",
    "coef_init",
    "feature_name",
    "feature_weights",
    "intercept_init",
    "text_features",
}


class _RowsError(IndexError, ValueError):
    """A parameter of the model names rows that the model does not get."""


@dataclass
class Trainer:
    """A model with the data and the parameters of `fit`.

    `hint` is the advice to give if the training rows lack a class.
    """

    model: Any
    X: Any
    y: Array
    params: dict[str, Any]
    hint: str
    #: A hash of each row, if the rows can be read.
    hashes: Array | None = None

    def train(self, rows: Array, quietly: bool = False) -> TrainedModel:
        """Train a clone of the model on these row numbers."""
        labels, seen = np.unique(self.y), np.unique(self.y[rows])
        left_out = labels[~np.isin(labels, seen)].tolist()
        cause = f"The split left no training rows of {names_text(left_out, 5)}"
        X, columns = self._training_input(rows)
        params = {
            name: take_rows(value, rows) if self._is_by_row(name, value) else value
            for name, value in self.params.items()
        }
        model = untrained_copy(self.model)
        try:
            model.fit(X, self.y[rows], **params)
        except NotFittedError as error:
            raise NotFittedError(
                "fit trains a clone of the wrapped model, and cloning resets its parts "
                "that were already fitted. Wrap each such part in FrozenEstimator, or else "
                f"the whole trained model. The model said: {error}"
            ) from error
        except (IndexError, ValueError) as error:
            if left_out and isinstance(error, ValueError):
                raise ValueError(f"{cause}. {self.hint} The model said: {error}") from error
            if isinstance(error, IndexError) and len(rows) < len(self.y):
                raise _RowsError(
                    f"The wrapped model sees only the {len(rows):,} training rows of the "
                    f"{len(self.y):,}, so parameters that name rows, such as fixed folds, "
                    "do not fit. Give it a splitter such as KFold, or train it yourself on "
                    f"other rows and wrap it in FrozenEstimator. The model said: {error}"
                ) from error
            raise
        check_has_proba(model)
        own = classes_of(model, seen)
        non_classes = []
        # If a model lists labels that it never saw, `encode` reports that later.
        if set(own.tolist()) < set(seen.tolist()):
            non_classes = seen[~np.isin(seen, own)].tolist()
            labels = labels[~np.isin(labels, non_classes)]
        if left_out and not quietly:
            warn(
                f"{cause}, so the model gives that probability 0. "
                f"This costs no coverage. {self.hint}"
            )
        if not quietly and set(non_classes) - {-1, "-1"}:
            warn(
                f"The model does not list {names_text(non_classes, 5)} among its classes, "
                "so those rows do not calibrate. No item of a batch may have such a label."
            )
        model = private_copy(model) if has_frozen_part(model) else model
        classes = own if len(own) >= len(labels) else labels
        sketch = None if self.hashes is None else TrainingSketch.of(self.hashes[rows])
        return TrainedModel(model, own, classes, columns, non_classes, sketch)

    def out_of_fold(
        self, folds: list[tuple[Array, Array]], classes: Array, workers: Workers
    ) -> Array:
        """Return (n, K) probabilities, each row from the model that did not see it."""
        parts = workers.map(partial(self._of_fold, classes), folds, threads=False)
        return np.concatenate(parts)[np.concatenate([test for _, test in folds]).argsort()]

    def _of_fold(self, classes: Array, fold: tuple[Array, Array]) -> Array:
        """Train on one fold's training rows, and return its (n_test, K) probabilities."""
        trained = replace(self.train(fold[0], quietly=True), classes=classes)
        return trained.proba(take_rows(self.X, fold[1]))

    def _training_input(self, rows: Array) -> tuple[Any, Array | None]:
        """Select the training rows. For a precomputed kernel, select those columns too."""
        X, n_rows = take_rows(self.X, rows), len(self.y)
        if not _is_pairwise(self.model):
            return X, None
        if np.shape(self.X) != (n_rows, n_rows):
            raise ValueError(
                f"A precomputed kernel must be a square matrix; got shape "
                f"{np.shape(self.X)}. Pass the kernel between all the rows."
            )
        return take_columns(X, rows), np.isin(np.arange(n_rows), rows)

    def _is_by_row(self, name: str, value: Any) -> bool:
        own_name = name.rpartition("__")[2].lower()
        is_validation = bool(_VALIDATION_WORDS & set(own_name.split("_")))
        return (
            count_rows(value) == len(self.y)
            and not is_validation
            and own_name not in _NOT_BY_ROW
        )


def warn_about_unused(params: dict[str, Any], is_ready: bool, is_grouped: bool) -> None:
    """Warn about parameters of `fit` that do not have the effect that users expect."""
    given = [name for name, value in params.items() if value is not None]
    if not is_grouped and any(name.rpartition("__")[2] == "groups" for name in given):
        warn(
            "groups= goes to the model alone: the split and the calibration ignore it. If "
            "the rows of a group depend on each other, the guarantee is void. Pass "
            "calibration_groups= as well."
        )
    if is_ready and given:
        warn(
            f"A frozen or precomputed estimator is not trained, so fit ignores "
            f"{names_text(given)}; calibration is never weighted. Leave them out."
        )


def _is_pairwise(model: Any) -> bool:
    tags = tags_of(model)
    return tags is not None and bool(tags.input_tags.pairwise)
