"""Scoring any `Estimator` on test data."""

from estimators.evaluation.loop import Conditions, Evaluation, Trial, evaluate

__all__ = ["Conditions", "Evaluation", "Trial", "evaluate"]
