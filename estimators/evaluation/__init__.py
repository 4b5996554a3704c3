"""Scoring any estimator on test data."""

from estimators.evaluation.loop import Conditions, Evaluation, Trial, evaluate
from estimators.evaluation.running import Scored, WholeRecord

__all__ = ["Conditions", "Evaluation", "Scored", "Trial", "WholeRecord", "evaluate"]
