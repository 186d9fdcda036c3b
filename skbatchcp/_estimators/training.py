"""Training copies of the wrapped model on some of the rows."""

import inspect
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._inputs.rows import count_rows, take_rows
from .._utils.arrays import Array
from .._utils.words import names_text
from .._utils.workers import Workers
from .model import (
    Rescaler,
    TrainedModel,
    check_has_proba,
    classes_of,
    has_frozen_part,
    private_copy,
    tags_of,
    untrained_copy,
)
from .split import Folds


@dataclass
class Trainer:
    """A model with the data and the parameters of `fit`."""

    model: Any
    X: Any
    y: Array
    params: dict[str, Any]
    #: The outer scaler that has transformed `X`, which each copy fits again by itself.
    scaler: Any = None

    def train(self, rows: Array, classes: Array | None = None) -> TrainedModel:
        """Train a clone of the model on these rows. `classes` defaults to those of `y`."""
        labels, seen = np.unique(self.y), np.unique(self.y[rows])
        trained = TrainedModel(None, seen, labels)
        X = take_rows(self.X, rows)
        if is_pairwise(self.model):
            if np.shape(self.X) != (len(self.y),) * 2:
                raise ValueError(
                    f"A precomputed kernel must be a square matrix; got shape "
                    f"{np.shape(self.X)}. Pass the kernel between all the rows."
                )
            trained.kernel_columns = np.isin(np.arange(len(self.y)), rows)
        elif self.scaler is not None:
            trained.rescaler = Rescaler.fitted(self.scaler, X)
        X = trained.input(X)
        try:
            model = self._fit(X, self.y[rows], rows)
        except ValueError:
            # XGBoost takes only labels that count from 0, and the split has left a gap.
            is_numbered = labels.tolist() == list(range(len(labels)))
            if not is_numbered or seen[-1] == len(seen) - 1:
                raise
            model = self._fit(X, seen.searchsorted(self.y[rows]), rows)
            trained.is_renumbered = True
        check_has_proba(model)
        trained.model = private_copy(model) if has_frozen_part(model) else model
        own = seen if trained.is_renumbered else classes_of(model, seen)
        # If a model lists labels that it never saw, `encode` reports that later.
        if set(own.tolist()) < set(seen.tolist()):
            trained.non_classes = _unlabelled(seen[~np.isin(seen, own)].tolist())
            labels = labels[~np.isin(labels, trained.non_classes)]
        if classes is None:
            classes = own if len(own) >= len(labels) else labels
        trained.model_classes, trained.classes = own, classes
        if n_unseen := len(classes) - len(own):
            # A probability of 0 would cost so much that no vector could be ruled out.
            trained.unseen_proba = 1 / (len(rows) + n_unseen)
        return trained

    def out_of_fold(self, folds: Folds, classes: Array, workers: Workers) -> Array:
        """Return (n, K) probabilities, each row from the model that did not see it."""
        parts = workers.map(partial(self._of_fold, classes), folds, threads=False)
        return np.concatenate(parts)[np.concatenate([test for _, test in folds]).argsort()]

    def _of_fold(self, classes: Array, fold: tuple[Array, Array]) -> Array:
        return self.train(fold[0], classes).proba(take_rows(self.X, fold[1]))

    def _fit(self, X: Any, y: Array, rows: Array) -> Any:
        """Fit a clone. As in scikit-learn, a parameter as long as `y` is cut too."""
        params = {
            name: take_rows(value, rows) if count_rows(value) == len(self.y) else value
            for name, value in self.params.items()
        }
        model = untrained_copy(self.model)
        try:
            model.fit(X, y, **params)
        except NotFittedError as error:
            raise NotFittedError(
                "fit trains a clone of the wrapped model, and cloning resets its parts "
                "that were already fitted. Wrap each such part in FrozenEstimator, or else "
                f"the whole trained model. The model said: {error}"
            ) from error
        except (IndexError, ValueError) as error:
            if len(rows) == len(self.y):
                raise
            raise ValueError(
                f"{error}\nThe wrapped model got only the {len(rows):,} training rows of "
                f"the {len(self.y):,}. If it needs more rows of a class, add some or lower "
                "calibration_size. If it has fixed folds, give it a splitter such as KFold."
            ) from error
        return model


def _unlabelled(labels: list[Any]) -> list[Any]:
    """Check that the labels which a model does not list are its mark for "unlabelled"."""
    if set(labels) - {-1, "-1"}:
        raise ValueError(
            f"The model was trained on {names_text(labels, 5)}, but its classes_ do not "
            "list them, so no set could contain them. Use a model that lists every class, "
            "or mark unlabelled rows with -1."
        )
    return labels


def is_pairwise(model: Any) -> bool:
    tags = tags_of(model)
    return tags is not None and bool(tags.input_tags.pairwise)


def takes_groups(model: Any) -> bool:
    """Tell whether `groups` means something to a model's `fit`, as to a search's."""
    has_keywords = inspect.getfullargspec(model.fit).varkw is not None
    if type(model).__module__.startswith("sklearn.") or isinstance(model, Pipeline):
        has_keywords = hasattr(getattr(model, "cv", None), "split")
    return has_keywords or has_fit_parameter(model, "groups")
