"""The wrapped model's own score."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


def weighted_score(model: Any, X: Any, y: Any, sample_weight: Any) -> float:
    """A search's `score` takes no weights, but its scorer does."""
    if isinstance(model, FrozenEstimator):
        return weighted_score(model.estimator, X, y, sample_weight)
    if isinstance(model, Pipeline):
        *steps, last = (step for _, step in model.steps)
        return weighted_score(last, transformed(steps, X), y, sample_weight)
    if not hasattr(model, "best_estimator_") or not hasattr(model, "scorer_"):
        return model.score(X, y, sample_weight=sample_weight)
    if model.scoring is None:
        return weighted_score(model.best_estimator_, X, y, sample_weight)
    scorer = (
        model.scorer_[model.refit] if isinstance(model.scorer_, dict) else model.scorer_
    )
    score = scorer(model.best_estimator_, X, y, sample_weight=sample_weight)
    return score[model.refit] if isinstance(score, dict) else score


def transformed(steps: list[Any], X: Any) -> Any:
    for step in steps:
        # "passthrough" and resamplers do nothing at prediction.
        if hasattr(step, "transform"):
            X = step.transform(X)
    return X
