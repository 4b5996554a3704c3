"""Policies: the networks that give RL-ROE its correction. Subclass `Policy` or `HistoryPolicy` for your own."""

from estimators.policies.base import Dimensions, HistoryPolicy, Policy
from estimators.policies.check import check_policy

__all__ = ["Dimensions", "HistoryPolicy", "Policy", "check_policy"]
