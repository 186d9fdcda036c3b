"""The Pipelines and searches around an estimator, and what they learn from its rows."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, RobustScaler, StandardScaler

from .._utils.errors import warn
from .._utils.words import names_text
from .model import tags_of

_SCALERS = (StandardScaler, MinMaxScaler, MaxAbsScaler, RobustScaler)
SEARCH_SPACES = ("param_grid", "param_distributions", "search_spaces")
# Accuracy does not depend on these options, or sees only noise from the last two.
_UNSCORED = {"alpha", "combiner", "conformity_score", "method", "n_permutations", "of"}
_UNSCORED |= {"side", "calibration", "pool"}


@dataclass
class Nesting:
    """An estimator, with the steps that precede it and the searches that refitted it."""

    estimator: Any
    steps: list[Any] = field(default_factory=list)
    #: Each search, with the prefix of the estimator's own parameters in it.
    searches: list[tuple[Any, str]] = field(default_factory=list)
    #: During `fit`, the local variables of each caller by its id, the outermost first.
    calls: dict[int, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Any) -> Nesting:
        """Unwrap any nesting of Pipelines, fitted searches and frozen estimators."""
        if isinstance(model, Pipeline):
            nesting = cls.of(model.steps[-1][1])
            nesting.steps[:0] = _flat(model.steps[:-1])
        elif isinstance(model, FrozenEstimator):
            nesting = cls.of(model.estimator)
        elif hasattr(model, "best_estimator_"):
            nesting = cls.of(model.best_estimator_)
            nesting.searches.insert(0, (model, _prefix(model.best_estimator_)))
        else:
            nesting = cls(model)
        return nesting

    @classmethod
    def of_callers(cls, estimator: Any) -> Nesting:
        """Find the Pipelines and searches that are fitting this very estimator now.

        scikit-learn has no hook for that, so this reads the call stack. Nothing else may.
        """
        nesting, frame = cls(estimator), inspect.currentframe()
        while frame := frame and frame.f_back:
            caller = frame.f_locals.get("self") if frame.f_code.co_name == "fit" else None
            if caller is not estimator and (found := cls.of(caller)).estimator is estimator:
                calls = {id(caller): dict(frame.f_locals)} | nesting.calls
                nesting = replace(found, calls=calls)
        return nesting

    def outer_argument(self, name: str) -> Any:
        """Return `X` or `groups` as the outermost caller got it, or None.

        Steps change `X` and may drop its index, and a search keeps `groups` for its folds.
        """
        found = ((call.get("params", {}) | call).get(name) for call in self.calls.values())
        return next((value for value in found if value is not None), None)

    def transform(self, X: Any) -> Any:
        for step in self.steps:
            # Resamplers do nothing at prediction.
            if hasattr(step, "transform"):
                X = step.transform(X)
        return X

    @property
    def scaler(self) -> Any:
        """The last step if it is a column scaler that can be undone, and else None."""
        last = self.steps[-1] if self.steps else None
        return last if type(last) in _SCALERS and not getattr(last, "clip", False) else None

    def leak(self, undoes_scaler: bool) -> str:
        """Say what has learnt from all rows of `fit`, or return "" if nothing has."""
        for step in self.steps[:-1] if undoes_scaler else self.steps:
            if _learns(step):
                return f"the Pipeline fitted its step {type(step).__name__} on all rows"
        for search, prefix in self.searches:
            if names := [n for n in _varied(search) if not _own_option(n, prefix)]:
                return f"{type(search).__name__} tuned {names_text(names, 3)} on all rows"
        return ""

    @property
    def is_tuned(self) -> bool:
        return any(_varied(search) for search, _ in self.searches)

    def warn_if_blind(self, has_own_score: bool) -> None:
        """Warn if a search compares values of options that its score cannot tell apart."""
        for search, prefix in self.searches:
            names = {_own_option(name, prefix) for name in _varied(search)} & _UNSCORED
            scoring = getattr(search, "scoring", None)
            results = self.calls.get(id(search), {}).get("results", {})
            is_ignorant = not has_own_score if scoring is None else _is_sklearns(scoring)
            if names and (is_ignorant or _all_tie(scoring, results)):
                warn(
                    f"This search scores predictions, which do not depend on "
                    f"{names_text(sorted(names))}. Its choice among those values is "
                    "arbitrary. Pass scoring=batch_scorers(batch_size) and "
                    "refit=smallest_with_coverage(0.9), from skbatchcp.model_selection.",
                    UserWarning,
                )


def _flat(named_steps: list[Any]) -> list[Any]:
    """Return the steps that do something, with those of nested Pipelines in their place."""
    steps = [step for _, step in named_steps if step not in (None, "passthrough")]
    nested = (_flat(step.steps) if isinstance(step, Pipeline) else [step] for step in steps)
    return list(chain.from_iterable(nested))


def _prefix(model: Any) -> str:
    if isinstance(model, Pipeline):
        return f"{model.steps[-1][0]}__{_prefix(model[-1])}"
    is_search = hasattr(model, "best_estimator_")
    return f"estimator__{_prefix(model.best_estimator_)}" if is_search else ""


def _learns(step: Any) -> bool:
    """Assume that a step learns from its rows unless it is known not to.

    Even an unsupervised step, such as a scaler, loses coverage if it has seen the
    calibration rows.
    """
    if step is None or isinstance(step, str | FrozenEstimator):
        return False
    if isinstance(step, Pipeline):
        return any(_learns(part) for _, part in step.steps)
    if isinstance(step, FeatureUnion):
        return any(_learns(part) for _, part in step.transformer_list)
    if isinstance(step, ColumnTransformer):
        return any(_learns(part) for _, part, _ in step.transformers_)
    tags = tags_of(step)
    return tags is None or tags.requires_fit or not hasattr(step, "transform")


def _varied(search: Any) -> list[str]:
    """Return the parameters that have more than one value among a search's candidates."""
    space: Any = next(
        filter(None, (getattr(search, name, None) for name in SEARCH_SPACES)), {}
    )
    grids = space if isinstance(space, list | tuple) else [space]
    if not space or not all(isinstance(grid, Mapping) for grid in grids):
        return list(getattr(search, "best_params_", ()))

    def is_fixed(name: str) -> bool:
        lists: list[Any] = [grid.get(name) for grid in grids]
        if not all(isinstance(one, Sequence | np.ndarray) for one in lists):
            return False  # It is a distribution, or some grid leaves it at its default.
        first, *others = chain.from_iterable(lists)
        return all(one is first or (np.isscalar(one) and one == first) for one in others)

    return [name for name in dict.fromkeys(chain(*grids)) if not is_fixed(name)]


def _own_option(name: str, prefix: str) -> str:
    """Return the estimator's option that a parameter of a search sets, or ""."""
    option = name.removeprefix(prefix).partition("__")[0]
    return option if name.startswith(prefix) and option != "estimator" else ""


def _is_sklearns(scoring: Any) -> bool:
    """Tell whether all scorers are scikit-learn's, which see only the predictions."""
    if isinstance(scoring, Mapping):
        return all(map(_is_sklearns, scoring.values()))
    is_named = isinstance(scoring, str | list | tuple | set)
    return is_named or type(scoring).__module__.startswith("sklearn.")


def _all_tie(scoring: Any, results: dict[str, Any]) -> bool:
    """Tell whether a user's own scorer gave every candidate the same score."""
    is_ours = type(scoring).__module__.startswith("skbatchcp.")
    return not is_ours and np.ptp(results.get("mean_test_score", [0, 1])) == 0
