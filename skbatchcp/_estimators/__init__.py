"""The fronts: estimators, plain functions and Pipelines."""
